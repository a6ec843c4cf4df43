"""How the time to a proof grows with the budget, the listed settings, the parameters and the steps.

It prints Markdown. Usage: python benchmarks/growth.py [SECONDS]
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import measure

import adtopt
from adtopt.formulations.reading.read import revised

TERMS = ["x", "y", "x*y", "x^2", "y^2", "x^2*y", "x*y^2", "x^2*y^2"]


def variants() -> Iterator[tuple[str, str, dict]]:
    """(what grows, the bundled problem, its changes)."""
    for budget in (8_000, 24_000, 80_000):
        yield f"A budget of {budget:,}", "chambers-9", {"cost.budget": budget}
    for rows, columns in ((5, 5), (7, 7), (10, 10), (25, 10)):
        x, y = np.linspace(0.3, 1, rows).round(4).tolist(), np.linspace(0.2, 1, columns).round(4).tolist()
        yield f"{rows * columns} settings", "chambers-9", {"stress.x.values": x, "stress.y.values": y}
    for count in (2, 4, 6, 8):
        drift = " + ".join(["a0", *(f"a{i}*{term}" for i, term in enumerate(TERMS[:count], start=1))])
        parameters = {"a0": 0, **{f"a{i}": 2 / i for i in range(1, count + 1)}, "lambda": 1}
        changes = {"model.drift": f"exp({drift})", "parameters": parameters, "design.groups": count + 1}
        yield f"{count + 2} parameters, {count + 1} groups", "chambers-9", changes
    for count in (2, 3, 4, 5):
        steps = [{"temperature": level} for level in np.linspace(60, 110, count).tolist()]
        yield f"{count} steps", "step-stress-wiener", {"design.steps": steps}


if __name__ == "__main__":
    limit = sys.argv[1] if len(sys.argv) > 1 else "20"
    print("| Size | Varied from | Solving (s) | Gap | Boxes | Memory (MB) |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for label, name, changes in variants():
            path = Path(folder, "problem.json")
            path.write_text(json.dumps(revised(adtopt.load(name), changes).document))
            result, _, _, megabytes = measure("-m", "adtopt", "solve", path, "--time-limit", limit, "--json")
            gap = "closed" if result["status"] == "optimal" else f"{100 * result['gap']:.2g}%"
            cells = [
                f"{result['seconds']['solve']:.1f}",
                gap,
                f"{result['certificate']['nodes']:,}",
                f"{megabytes:.0f}",
            ]
            print("|", " | ".join([label, f"`{name}`", *cells]), "|", flush=True)
