"""The one way in which jobs are spread: over local processes, or over a Dask cluster."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


_CONNECT_SECONDS = 10.0


class UnreachableError(Exception):
    """The cluster cannot be reached, or a worker is lost."""


def _cores() -> int:
    """Those that this process may use, which in a container can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker() -> None:
    """Ctrl-C is for the caller, which then ends the workers. They unwind, and so end any process of their own."""
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))


def _guarded(function: Callable[[Job], Outcome], job: Job) -> Outcome:
    try:
        return function(job)
    except SystemExit:  # the pool would report it and take the next job
        os._exit(1)


@dataclass(frozen=True)
class Executor:
    """On the Dask cluster at the address `scheduler`, or else on `workers` processes (default: one per core)."""

    workers: int | None = None
    scheduler: str | None = None

    def run(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome]]:
        """Yield (index of the job, outcome) as jobs end. The function, the jobs and the outcomes must pickle."""
        if self.scheduler is not None:
            yield from self._on_cluster(function, jobs)
            return
        workers = min(self.workers or _cores(), len(jobs))
        if workers <= 1:
            yield from enumerate(map(function, jobs))
            return
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
        try:
            futures = {pool.submit(_guarded, function, job): index for index, job in enumerate(jobs)}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenProcessPool:
            raise UnreachableError(
                "a worker process ended without an answer. It may have run out of memory; or a script lacks the line "
                '`if __name__ == "__main__":` above its call. One worker needs no further process'
            ) from None
        finally:
            for process in list(pool._processes.values()):  # `terminate_workers` comes only with Python 3.14
                process.terminate()
            pool.shutdown(cancel_futures=True)

    def _on_cluster(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome]]:
        import distributed

        try:
            client = distributed.Client(self.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise UnreachableError(f"no Dask scheduler answers at {self.scheduler!r}") from None
        with client:
            try:
                client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
            except TimeoutError:
                raise UnreachableError(f"the Dask scheduler at {self.scheduler!r} has no workers") from None
            futures = {client.submit(function, job, pure=False): index for index, job in enumerate(jobs)}
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
