"""Time and memory of `adtopt fit` on a million readings, and of `adtopt simulate` on the LED plan.

Each is measured as a whole command, in its own process. It exits with 1 if one takes over 60 s or 2 GB.
Usage: python benchmarks/estimation.py [NAME ...]
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import measure

UNITS, INSPECTIONS = 20_000, 50
SECONDS, MEGABYTES = 60, 2000
TRUTH = {"a": -0.5, "b": 1.2, "q": 0.8}
PROCESS = {"drift": "exp(a + b*x)", "dispersion": "phi", "clock": "t^q"}
RATE = {"rate": {"distribution": "gamma", "shape": "delta", "rate": "gamma"}}
COEFFICIENT = {"beta": {"distribution": "exponential", "mean": "exp(a)"}}
PATH = {"path": "beta * exp(b*x) * t^q", "measurement_variance": 0.04, "random": COEFFICIENT}
MODELS = {  # name: the model, and its parameters beyond those of TRUTH
    "wiener": ({"family": "wiener", **PROCESS}, ["phi"]),
    "gauge-noise": ({"family": "wiener", **PROCESS, "measurement_variance": "r"}, ["phi", "r"]),
    "random-rate-steps": ({"family": "gamma", "clock": "exp(a + b*x) * t^q", "random": RATE}, ["delta", "gamma"]),
    "general-path": ({"family": "general-path", **PATH}, []),
}
LED_PLAN = {
    "groups": [
        {"current": current, "units": units, "times": [10, 40.358, 131.13, 296.02, 400]}
        for current, units in ((30, 9), (50, 15))
    ]
}


def write_table(name: str, path: Path) -> None:
    """Uneven times, in shuffled rows."""
    generator, (a, b, q) = np.random.default_rng(0), TRUTH.values()
    gaps = generator.uniform(20, 40, (UNITS, INSPECTIONS))
    times, unit = gaps.cumsum(axis=1), np.arange(UNITS)[:, None] + np.zeros(gaps.shape)
    x, noise = 0.2 + 0.8 * (unit % 2), generator.standard_normal(gaps.shape)
    if name == "random-rate-steps":
        x = np.where(np.arange(INSPECTIONS) < INSPECTIONS / 2, 0.2, 1.0) + np.zeros(gaps.shape)
        shapes = np.diff(np.cumsum(gaps * np.exp((a + b * x) / q), axis=1) ** q, prepend=0)
        level = generator.gamma(shapes).cumsum(axis=1) / generator.gamma(6, 0.5, (UNITS, 1))
    elif name == "general-path":
        level = generator.exponential(np.exp(a), (UNITS, 1)) * np.exp(b * x) * times**q + 0.2 * noise
    else:
        wander = generator.normal(0, np.sqrt(0.1 * np.diff(times**q, prepend=0))).cumsum(axis=1)
        level = np.exp(a + b * x) * times**q + wander + 0.5 * noise * (name == "gauge-noise")
    rows = generator.permutation(np.column_stack([column.ravel() for column in (unit, x, times, level)]))
    np.savetxt(path, rows, fmt="%.10g", delimiter=",", header="unit,x,time,degradation", comments="")


def measured(name: str, *arguments: str | Path) -> tuple[dict, bool]:
    """The command's result, and whether it kept to the limits."""
    result, seconds, cpu, megabytes = measure("-m", "adtopt", *arguments, "--json")
    load = os.getloadavg()[0]
    print(f"{name:18} {seconds:5.1f} s  {cpu:5.1f} s of CPU  {megabytes:5.0f} MB  load {load:.1f}", flush=True)
    return result, seconds < SECONDS and megabytes < MEGABYTES


def fit(name: str, folder: Path) -> bool:
    model, others = MODELS[name]
    start = {"a": 0, "b": 0, "q": 1} | dict.fromkeys(others, 1)
    problem = {"model": model, "parameters": start, "stress": {"x": {"use": 0, "min": 0.2, "max": 1}}}
    (folder / "problem.json").write_text(json.dumps(problem))
    write_table(name, folder / "table.csv")
    result, kept = measured(name, "fit", folder / "problem.json", "--data", folder / "table.csv")
    errors = {
        key: abs(result["parameters"][key] - true) / result["standard_errors"][key] for key, true in TRUTH.items()
    }
    print(f"{'':18} a, b and q lie within {max(errors.values()):.1f} standard errors of the truth")
    return kept and max(errors.values()) < 4


def simulate(folder: Path) -> bool:
    (folder / "plan.json").write_text(json.dumps(LED_PLAN))
    options = "--plan", folder / "plan.json", "--runs", "10000", "--workers", "2"
    result, kept = measured("simulate", "simulate", "led-schedule-d", *options)
    print(f"{'':18} {result['failed_runs']} of {result['runs']} fits failed")
    return kept


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        names = sys.argv[1:] or [*MODELS, "simulate"]
        outcomes = [simulate(Path(scratch)) if name == "simulate" else fit(name, Path(scratch)) for name in names]
    sys.exit(not all(outcomes))
