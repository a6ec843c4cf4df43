"""Time and memory of one command, in its own process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple


class Measured(NamedTuple):
    output: dict
    seconds: float
    cpu_seconds: float
    megabytes: float


def measure(*arguments: object) -> Measured:
    """Run Python with these arguments. What it prints, if anything, must be JSON."""
    begun = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - begun
        if code := os.waitstatus_to_exitcode(status):
            sys.exit(f"{' '.join(map(str, arguments))} ended with the exit code {code}")
        output.seek(0)
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Measured(json.loads(output.read() or "{}"), seconds, usage.ru_utime + usage.ru_stime, megabytes)
