"""`adtopt solve` on bundled problems, each as a whole command, against its target for time and memory.

It prints Markdown, and exits with 1 if a target is missed. Given problem files, it times `adtopt fit` on those instead.
Usage: python benchmarks/commands.py [FILE ...]
"""

import statistics
import sys
from pathlib import Path

from measure import measure

IMPORTS = "import sympy, pyomo.environ, highspy, cyipopt, scipy.optimize"
MEGABYTES = 500
FIT_SECONDS = 20
TARGETS = [  # (seconds for the whole command, problems)
    (5, "seal-ageing connector-budget connector-capped connector-e connector-weights gamma-intervals"),
    (5, "inverse-gaussian-interior wiener-interior wiener-free-levels"),
    (10, "interaction-gamma interaction-steep interaction-wiener rounded-corner three-stress chambers-9 chambers-25"),
    (10, "lamps-mixed crack-growth random-drift bond-destructive bond-destructive-units steps-tweedie-exact"),
    (10, "bond-weibull bond-weibull-range readouts-lognormal"),
    (10, "seals-few-failures seals-withdrawn seals-second-stage seals-within seals-allowed-times drug-stability"),
    (15, "gauge-short-test gauge-long-test life-test-budget life-test-cheapest led-pilot-plan"),
    (15, "resistor-2000 resistor-3500 resistor-5000 resistor-8000 led-schedule-a led-schedule-d"),
    (15, "step-stress-wiener step-stress-two step-stress-three"),
    (30, "led-fit sensitivity robust-average robust-worst compromise"),
]


def time_fits(files: list[str]) -> int:
    missed = 0
    print("| Problem | Command (s) | Target (s) | Memory (MB) |\n" + "|---" * 4 + "|")
    for file in files:
        _, seconds, _, megabytes = measure("-m", "adtopt", "fit", file, "--json")
        missed += seconds > FIT_SECONDS or megabytes > MEGABYTES
        print(f"| `{Path(file).stem}` | {seconds:.1f} | {FIT_SECONDS} | {megabytes:.0f} |", flush=True)
    return int(missed > 0)


def time_solves() -> int:
    missed = 0
    print("| Problem | Status | Gap | Solving (s) | Command (s) | Target (s) | Memory (MB) |\n" + "|---" * 7 + "|")
    for target, names in TARGETS:
        for name in names.split():
            result, seconds, _, megabytes = measure("-m", "adtopt", "solve", name, "--json")
            missed += seconds > target or megabytes > MEGABYTES
            cells = [f"`{name}`", result["status"], f"{result['gap']:.1e}", f"{result['seconds']['solve']:.2f}"]
            print("|", " | ".join([*cells, f"{seconds:.1f}", str(target), f"{megabytes:.0f}"]), "|", flush=True)
    pairs = [
        (measure("-c", IMPORTS).seconds, measure("-m", "adtopt", "solve", "connector-budget", "--json").seconds)
        for _ in range(5)
    ]
    imports, command = map(statistics.median, zip(*pairs, strict=True))
    print(f"\nImports {imports:.2f} s, `connector-budget` {command:.2f} s: a ratio of {command / imports:.2f}.")
    return int(missed > 0 or command > 2 * imports)


if __name__ == "__main__":
    sys.exit(time_fits(sys.argv[1:]) if sys.argv[1:] else time_solves())
