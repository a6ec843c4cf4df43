"""The printed formulas are read back as a person would, and must give the numbers that the product uses."""

import json
import re
import tomllib

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special, stats

import adtopt
from adtopt.cases.catalogue import bundled
from adtopt.cli import main
from adtopt.formulations.problem.information import assembled
from adtopt.symbolic.formula import FUNCTIONS, parse
from adtopt.symbolic.program import evaluate
from adtopt.symbolic.terms import Increment, Step

START, END = 30.0, 70.0


def with_slopes(name, function, count):
    def slope(i):
        def call(*x):
            step = np.eye(count)[i] * x[i] * 1e-6
            return (function(*(x + step)) - function(*(x - step))) / (2 * step[i])

        return call

    return {name: (function, count)} | {f"{name}_{i + 1}": (slope(i), count) for i in range(count)}


SPECIAL = {
    "phi": (stats.norm.cdf, 1),
    "phiprime": (stats.norm.pdf, 1),
    "psiprime": (lambda k: special.polygamma(1, k), 1),
    **with_slopes("q", special.gammaincc, 2),
    **with_slopes("b", lambda a, b, x: stats.betaprime.sf(x, a, b), 3),
}


class Reader:
    """Evaluates printed formulas, for a unit with one increment from START to END."""

    def __init__(self, answer, values):
        displays = [*answer["information"], *answer["gradient"]]
        self.definitions = {d["name"]: d for display in displays for d in display["definitions"]}
        self.values = values

    def __call__(self, text, **known):
        if isinstance(text, list):
            return np.array([self(entry, **known) for entry in text])
        text = re.sub(r"Delta\[(.*?)\]", lambda m: f"({self(m[1], t=END) - self(m[1], t=START)!r})", text)
        text = re.sub(r"Sum\[(.*?)\]", r"(\1)", text).replace("'", "prime")
        values = self.values | known
        for name in set(re.findall(r"\w+", text)) & self.definitions.keys() - values.keys():
            values[name] = self.named(name, known)
        functions = FUNCTIONS | {
            name: (lambda *x, f=f: sp.Float(f(*(float(evaluate(a, values)) for a in x))), count)
            for name, (f, count) in SPECIAL.items()
        }
        return float(evaluate(parse(text, values, "formula", functions=functions), values))

    def named(self, name, known):
        text = self.definitions[name]["text"]
        if self.definitions[name]["words"] == "the root of":
            return optimize.brentq(lambda z: self(text, **known, **{name: z}), -30, 30)
        return self(text, **known)


def case(name, model=None, **objective):
    document = tomllib.loads(bundled()[name].read_text(encoding="utf-8"))
    document["model"] |= model or {}
    return adtopt.load(document | ({"objective": {"criterion": "V", **objective}} if objective else {}))


LOGNORMAL = {"random": {"beta": {"distribution": "lognormal", "mu": "log(lambda)", "sigma": "alpha"}}}
PROBLEMS = [
    ("connector-budget", {}),
    ("connector-budget", {"power": 3.3, "clock": "log(1 + b*t)^2*50", "threshold": "10*lambda"}),
    ("gamma-intervals", {}),
    ("inverse-gaussian-interior", {"dispersion": "100*phi*(1 + x)"}),
    ("led-schedule-d", {}),
    ("step-stress-wiener", {}),
    ("step-stress-two", {}),
    ("step-stress-two", {"lifetime": "normal"}),
]


@pytest.mark.parametrize(("name", "model"), PROBLEMS)
def test_the_printed_information_is_the_one_in_use(name, model):
    problem = case(name, model)
    answer, values = adtopt.derive(problem).to_dict(), problem.values({s.name: s.range.low for s in problem.stresses})
    printed = sum(Reader(answer, values)(display["text"]) for display in answer["information"])
    steps = [Step(values, [Increment(START, END - START)], END, END)]
    if not problem.observation.additive:  # the unit's own part would count from time 0
        steps = [Step(values, [], START, 1e-60), Step(values, [Increment(None, END - START)], END, END - START)]
    assert printed == pytest.approx(assembled(problem.model.terms(steps), np.eye(len(printed)))[..., 0], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        *PROBLEMS,
        ("gauge-short-test", {}),
        ("random-drift", {"dispersion": "30*s2*exp(b*x)"}),
        ("life-test-budget", {}),
        ("resistor-2000", {}),
        ("resistor-2000", LOGNORMAL),
    ],
)
def test_the_printed_gradient_is_the_one_in_use(name, model):
    problem = case(name, model, target="quantile", p=0.2)
    quantile = adtopt.derive(problem).to_dict()
    time = quantile["target"]["value"]
    reliability = adtopt.derive(case(name, model, target="reliability", time=time)).to_dict()
    for answer in (quantile, reliability):
        read = Reader(answer, problem.use_values())
        expected = list(answer["target"]["gradient"].values())
        assert read(answer["gradient"][-1]["text"], t=time) == pytest.approx(expected, rel=1e-5)
        (failure,) = (
            d for d in (*answer["information"], *answer["gradient"]) if d["caption"].startswith("Probability")
        )
        assert read(failure["text"], t=time) == pytest.approx(0.2, rel=1e-5)


def test_the_matrix_of_tung():
    (display,) = adtopt.derive("connector-budget").to_dict()["information"]
    assert display["text"] == [["w", "w*x", "0"], ["w*x", "w*x^2", "0"], ["0", "0", "1/(2*lambda^2)"]]
    assert [d["text"] for d in display["definitions"]] == ["lambda*Delta[t]*exp(0.6*a + 0.6*b*x)"]


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_case_fits_on_a_page(name):
    derivation = adtopt.derive(name)
    lines = str(derivation).split("\n")
    assert max(map(len, lines)) <= 110
    assert len(lines) < 100
    assert not re.search(r"(?<!\w)_|LogPhi|Dummy|Increase", str(derivation))


def test_the_users_words_stay_text_in_latex():
    document = {
        "title": r"100% \input{secret} & $x^2_#",
        "model": {"family": "wiener", "drift": "exp(input + w*a_b_c)", "dispersion": "xhat^2 + λ"},
        "parameters": {"input": 1, "w": 1, "xhat": 1},
        "constants": {"a_b_c": 1, "λ": 1},
    }
    latex = str(adtopt.derive(document, latex=True))
    assert r"100\% \textbackslash{}input\{secret\} \& \$x\textasciicircum{}2\_\#" in latex
    assert all(
        word in latex for word in (r"\textit{input}", r"\textit{xhat}", r"\textit{a\_b\_c}", r"\lambda", "w_{1} &=")
    )
    assert r"\input" not in latex


def test_the_command(capsys):
    assert main(["derive", "step-stress-wiener", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    (stress,) = answer["stresses"]
    at = [Reader(answer, {})(stress["text"], temperature=degrees) for degrees in (40.0, 110.0)]
    assert at == pytest.approx([0, 1], abs=1e-5)
    assert main(["derive", "step-stress-wiener", "--latex"]) == 0
    assert capsys.readouterr().out.strip() == answer["latex"]
