"""The [model] table of a `Draw`. Every model wears at the rate exp(a + its terms), on the clock t / hour."""

PLAIN = ("wiener", "gamma", "inverse-gaussian", "tweedie")
MODELS = (*PLAIN, "clock", "exposure", "gauge", "random-rate", "path")
EVERYDAY = ("random-drift", "random-drift", "exact-tweedie", "mixed", "mixed", "curved-mixed")  # the first 3 take steps
LIFE_LAWS = ("weibull", "lognormal", "loglogistic", "exponential")
WITHOUT_MEAN = ("path", "random-rate", "random-drift", "mixed", "curved-mixed", "loglogistic")  # it may be infinite
TIME = "(t/hour)"


def family_of(draw) -> str:
    if draw.everyday and draw.kind == "life-test":
        return draw.pick(*LIFE_LAWS) if draw.limit or draw.chance(0.7) else draw.pick("gamma", "random-drift", "mixed")
    if draw.destructive:
        return draw.pick("mixed", "mixed", "mixed", "gamma", "wiener")
    if draw.any_life:
        return "weibull" if draw.limit or draw.chance(0.5) else draw.pick(*(m for m in MODELS if m != "gauge"))
    if draw.kind == "life-test":
        return "path" if draw.chance(0.05) and not draw.limit else draw.pick(*MODELS[:3])
    if draw.limit in ("parameters", "stresses", "inspections", "free times"):
        return draw.pick(*PLAIN)
    if draw.everyday:
        return draw.pick(*EVERYDAY[: 3 if draw.kind == "step-stress" else None])
    return draw.pick(*PLAIN, *MODELS[: -1 if draw.kind == "step-stress" else None])


def model_of(draw) -> dict:
    family = draw.family
    rate = _exp(draw, "a", *draw.terms)
    plain_life = draw.kind == "life-test" and not (draw.any_life or draw.everyday)
    known = draw.constants if draw.chance(0.2) or plain_life or family == "exponential" else draw.parameters
    known["phi"] = draw.between(0.2, 1.2)
    if family in ("clock", "exposure", "random-rate", "path"):
        draw.pick(draw.parameters, draw.parameters, draw.constants)["q"] = draw.between(0.5, 1.5)
    model = {"family": family, "drift": rate, "dispersion": "phi", "clock": TIME, "threshold": draw.pick(6, 12, 30)}
    if family in LIFE_LAWS:
        scale = f"phi*exp(-0.3*{draw.symbols[0]})" if draw.count and draw.chance(0.3) else "phi"
        life = {"family": family, "location": f"log({model['threshold']}*hour/{rate})"}
        return life if family == "exponential" else life | {"scale": scale}
    if family == "tweedie":
        return model | {"power": draw.pick(-1, 1.4, 2.5)}
    if family == "exact-tweedie":
        clock = draw.pick(TIME, f"{TIME}^0.6")
        return model | {"family": "tweedie", "power": draw.pick(1.2, 1.5, 1.8), "information": "exact", "clock": clock}
    if family == "clock":
        return model | {"family": draw.pick(*MODELS[:3]), "clock": f"{TIME}^q"}
    if family == "exposure":
        return model | {"family": "gamma", "drift": "exp(a)", "clock": f"({TIME}*{_exp(draw, *draw.terms)})^q"}
    if family == "gauge":
        return model | _gauge(draw)
    if family == "random-rate":
        draw.parameters["delta"] = draw.between(4, 12)
        random = {"rate": {"distribution": "gamma", "shape": "delta", "rate": "5*phi"}}
        return {"family": "gamma", "clock": f"{rate}*{TIME}^q", "threshold": 12, "random": random}
    if family == "random-drift":
        return model | _random_drift(draw)
    if family == "path":
        return _general_path(draw)
    if family in ("mixed", "curved-mixed"):
        return _mixed_effects(draw, rate, model["threshold"])
    return model


def _exp(draw, *terms: str) -> str:
    if draw.spelling.rewritten and terms:
        return "(" + "*".join(f"exp({term})" for term in reversed(terms)) + ")"
    return f"exp({' + '.join(terms) or 0})"


def _normal(mean: str | float, deviation: str) -> dict:
    return {"distribution": "normal", "mean": mean, "sd": deviation}


def _gauge(draw) -> dict:
    draw.pick(draw.parameters, draw.constants)["noise"] = draw.between(0.02, 1)
    return {"family": "wiener", "measurement_variance": "noise", "noisy_baseline": draw.chance(0.3)}


def _random_drift(draw) -> dict:
    draw.pick(draw.parameters, draw.constants)["tau"] = draw.between(0.05, 0.35)
    keys = _gauge(draw) if draw.kind != "life-test" and draw.chance(0.3) else {"family": "wiener"}
    keys |= {"drift": f"own*{_exp(draw, *draw.terms)}", "random": {"own": _normal("exp(a)", "tau*exp(a)")}}
    return keys | {"clock": draw.pick(TIME, TIME, f"{TIME}^0.7")}


def _general_path(draw) -> dict:
    law = draw.pick(
        {"distribution": "exponential", "mean": "exp(a)*phi"},
        {"distribution": "lognormal", "mu": "a", "sigma": "phi"},
    )
    draw.constants["phi"] = draw.parameters.pop("phi", None) or draw.constants["phi"]
    draw.constants["noise"] = draw.between(1e-6, 1)
    path = f"beta*{_exp(draw, *draw.terms)}*{TIME}^q"
    return {"family": "general-path", "path": path, "measurement_variance": "noise", "threshold": 12} | {
        "random": {"beta": law}
    }


def _mixed_effects(draw, rate: str, distance: float) -> dict:
    """A random start of the deviation phi and, where there is data enough, a random pace."""
    few_parameters = draw.destructive or draw.kind == "life-test" or draw.limit == "parameters"
    uncertain = draw.constants if few_parameters else draw.pick(draw.parameters, draw.constants)
    uncertain["first"] = 20.0
    random = {"own_start": _normal("first", "phi")}
    pace = rate
    if draw.family == "curved-mixed" or draw.chance(0.5):
        uncertain["tau"] = draw.between(0.05, 0.3)
        random["own_pace"] = _normal(0, "tau")
        pace += "*exp(own_pace)" if draw.family == "curved-mixed" else "*(1 + own_pace)"
        if draw.chance(0.5):
            draw.pick(uncertain, draw.constants)["rho"] = draw.pick(-0.6, 0.0, 0.4)
            random["own_pace"]["correlation"] = {"own_start": "rho"}
    sign, fails, threshold = draw.pick(("+", "above", 20 + distance), ("-", "below", 20 - distance))
    path = f"own_start {sign} {pace}*{draw.pick(TIME, TIME, f'sqrt{TIME}')}"
    model = {"family": "mixed-effects", "path": path, "threshold": threshold, "fails": fails, "random": random}
    if draw.kind == "life-test" or (draw.destructive and draw.chance(0.7)):
        return model
    draw.pick(uncertain, draw.constants)["noise"] = draw.between(0.02, 1)
    return model | {"measurement_variance": "noise"}
