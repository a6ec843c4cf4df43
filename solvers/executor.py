"""The one way in which jobs are spread: over local processes, or over a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from typing import TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


class UnreachableError(Exception):
    """The cluster cannot be reached."""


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
        workers = min(self.workers or os.cpu_count() or 1, len(jobs))
        if workers <= 1:
            yield from enumerate(map(function, jobs))
            return
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            futures = {pool.submit(function, job): index for index, job in enumerate(jobs)}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _on_cluster(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome]]:
        import distributed

        try:
            client = distributed.Client(self.scheduler, timeout=10)
        except (OSError, ValueError):
            raise UnreachableError(f"no Dask scheduler answers at {self.scheduler!r}") from None
        with client:
            futures = {client.submit(function, job, pure=False): index for index, job in enumerate(jobs)}
            for future in distributed.as_completed(futures):
                yield futures[future], future.result()
