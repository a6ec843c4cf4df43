"""Models with known parameters, and data drawn from them with NumPy alone."""

import numpy as np
import pandas as pd

STRESS = {"x": {"use": 0, "min": 0.2, "max": 1}}
TIMES = np.array([1.0, 2.0, 4.0, 7.0, 9.0, 12.0])
SWITCH = 4.0  # under step stress, x goes from 0.2 to 1 at this time


def problem(model, parameters, **tables):
    return {"model": {"threshold": 20} | model, "parameters": parameters, "stress": STRESS, **tables}


def process(family, phi, **keys):
    model = {"family": family, "drift": "exp(a + b*x)", "dispersion": "phi", "clock": "t^q", **keys}
    return problem(model, {"a": -0.5, "b": 1.2, "phi": phi, "q": 0.8})


NOISY = problem(
    {"family": "wiener", "drift": "exp(a + b*x)", "dispersion": "phi", "clock": "t^q", "measurement_variance": "r"},
    {"a": -0.5, "b": 1.2, "phi": 0.1, "q": 0.8, "r": 0.15},
)
RANDOM_DRIFT = problem(
    {
        "family": "wiener",
        "drift": "own * exp(b*x)",
        "dispersion": "phi",
        "clock": "t^q",
        "random": {"own": {"distribution": "normal", "mean": "m", "sd": "tau"}},
    },
    {"m": 0.6, "tau": 0.15, "b": 1.2, "phi": 0.1, "q": 0.8},
)
NOISY_DRIFT = problem(RANDOM_DRIFT["model"] | {"measurement_variance": "r"}, RANDOM_DRIFT["parameters"] | {"r": 0.15})
RANDOM_RATE = problem(
    {
        "family": "gamma",
        "clock": "exp(a + b*x) * t^q",
        "random": {"rate": {"distribution": "gamma", "shape": "delta", "rate": "gamma"}},
    },
    {"a": 1.0, "b": 1.2, "q": 0.8, "delta": 6.0, "gamma": 2.0},
)
PATH = problem(
    {
        "family": "general-path",
        "path": "beta * exp(b*x) * t^q",
        "measurement_variance": 0.04,
        "random": {"beta": {"distribution": "exponential", "mean": "m"}},
    },
    {"m": 0.6, "b": 1.2, "q": 0.8},
)
MIXED = problem(
    {
        "family": "mixed-effects",
        "path": "start + beta * exp(b*x) * t^q",
        "measurement_variance": "r",
        "random": {
            "start": {"distribution": "normal", "mean": "a", "sd": "s0"},
            "beta": {"distribution": "normal", "mean": "m", "sd": "s1", "correlation": {"start": "rho"}},
        },
    },
    {"a": 1.0, "m": 0.6, "b": 1.2, "q": 0.8, "s0": 0.5, "s1": 0.09, "rho": 0.3, "r": 0.04},
)
WEIBULL = {
    "model": {"family": "weibull", "location": "a - b*x", "scale": "s"},
    "parameters": {"a": 3.0, "b": 1.2, "s": 0.6},
    "stress": STRESS,
}
EXAMPLES = {  # one for each member of LAWS
    "Wiener": process("wiener", 0.1),
    "NoisyWiener": NOISY,
    "RandomDrift": RANDOM_DRIFT,
    "NoisyRandomDrift": NOISY_DRIFT,
    "Gamma": process("gamma", 0.1),
    "RandomRate": RANDOM_RATE,
    "InverseGaussian": process("inverse-gaussian", 0.1),
    "Tweedie": process("tweedie", 0.002, power=1.5),
    "exact Tweedie": process("tweedie", 2.0, power=1.5, information="exact"),
    "GeneralPath": PATH,
    "MixedEffects": MIXED,
    "Weibull": WEIBULL,
    "Exponential": WEIBULL
    | {"model": {"family": "exponential", "location": "a - b*x"}, "parameters": {"a": 3, "b": 1}},
    "Lognormal": WEIBULL | {"model": WEIBULL["model"] | {"family": "lognormal"}},
    "LogLogistic": WEIBULL | {"model": WEIBULL["model"] | {"family": "log-logistic"}},
}


def layout(units, step=False):
    """Stress and time, with a row for each unit."""
    x = np.where(TIMES > SWITCH, 1.0, 0.2) if step else np.where(np.arange(units) % 2, 1.0, 0.2)[:, None]
    return np.broadcast_arrays(x, np.tile(TIMES, (units, 1)))


def frame(x, time, level):
    unit = np.repeat(np.arange(len(time)), time.shape[1])
    return pd.DataFrame({"unit": unit, "x": x.ravel(), "time": time.ravel(), "degradation": level.ravel()})


def exposure(x, time, a, b, q):
    """The clock exp(a + b x) t^q under cumulative exposure: time is summed at the pace of each stress."""
    return np.cumsum(np.diff(time, prepend=0) * np.exp((a + b * x) / q), axis=1) ** q


def readings(document, units, seed=0, step=False):
    generator, p, model = np.random.default_rng(seed), document["parameters"], document["model"]
    x, time = layout(units, step)
    noise = generator.standard_normal(time.shape)
    if "path" in model:
        beta = generator.exponential(p["m"], (units, 1))
        return frame(x, time, beta * np.exp(p["b"] * x) * time ** p["q"] + 0.2 * noise)
    if "tau" in p:
        delta = np.diff(time ** p["q"], prepend=0)
        drift = generator.normal(p["m"], p["tau"], (units, 1)) * np.exp(p["b"] * x)
        rises = generator.normal(drift * delta, np.sqrt(p["phi"] * delta))
        return frame(x, time, rises.cumsum(axis=1) + np.sqrt(p.get("r", 0)) * noise)
    if "random" in model:
        shapes = np.diff(exposure(x, time, p["a"], p["b"], p["q"]), prepend=0)
        rises = generator.gamma(shapes) / generator.gamma(p["delta"], 1 / p["gamma"], (units, 1))
        return frame(x, time, rises.cumsum(axis=1))
    drift, delta, phi = np.exp(p["a"] + p["b"] * x), np.diff(time ** p["q"], prepend=0), p["phi"]
    rises = {
        "wiener": lambda: generator.normal(drift * delta, np.sqrt(phi * delta)),
        "gamma": lambda: generator.gamma(delta / phi, drift * phi),
        "inverse-gaussian": lambda: generator.wald(drift * delta, delta**2 / phi),
        # A power of 1.5: a Poisson number of exponential jumps.
        "tweedie": lambda: generator.gamma(generator.poisson(2 * delta * drift**0.5 / phi), phi * drift**0.5 / 2),
    }[model["family"]]()
    return frame(x, time, rises.cumsum(axis=1) + np.sqrt(p.get("r", 0)) * noise)
