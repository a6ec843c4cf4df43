"""`adtopt solve` on bundled problems, each as a whole command, against its target for time and memory.

It prints Markdown, and exits with 1 if a target is missed. Usage: python benchmarks/commands.py
"""

import statistics
import sys

from measure import measure

IMPORTS = "import sympy, pyomo.environ, highspy, cyipopt, scipy.optimize"
MEGABYTES = 500
TARGETS = [  # (seconds for the whole command, problems)
    (5, "connector-budget connector-capped connector-e connector-weights gamma-intervals"),
    (5, "inverse-gaussian-interior wiener-interior wiener-free-levels"),
    (10, "interaction-gamma interaction-steep interaction-wiener rounded-corner three-stress chambers-9 chambers-25"),
    (15, "gauge-short-test gauge-long-test life-test-budget life-test-cheapest led-pilot-plan"),
    (15, "resistor-2000 resistor-3500 resistor-5000 resistor-8000 led-schedule-a led-schedule-d"),
    (15, "step-stress-wiener step-stress-two step-stress-three"),
    (30, "led-fit sensitivity robust-average robust-worst compromise"),
]


def main() -> int:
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
    sys.exit(main())
