"""Problem files: what they mean, and what is said about wrong ones."""

import json
import tomllib

import numpy as np
import pytest

import adtopt
from adtopt.cases.catalogue import bundled
from adtopt.formulations.reading.read import revised

BASE = bundled()["connector-budget"].read_text(encoding="utf-8")
DRIFT = 'drift = "exp(a + b*x)"'


def load(tmp_path, content):
    path = tmp_path / "wrong.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return adtopt.load(path)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("budget =", "budgett =", ["cost", "'budgett'", "did you mean 'budget'"]),
        ("a + b*x", "a + slope*x", ["model.drift", "unknown name 'slope'"]),
        ("exp(a + b*x)", "__import__('os').getcwd()", ["model.drift", "unknown function"]),
        ("exp(a + b*x)", "exp(a + b*x) + 9^9^9^9", ["model.drift", "exponent"]),
        ("exp(a + b*x)", "(" * 5000 + "a" + ")" * 5000, ["model.drift", "limit"]),
        ("exp(a + b*x)", "exp(a + b*x)*t", ["model.drift", "put t in the clock"]),
        ("exp(a + b*x)", "a + b*x", ["model.drift", "at x = 0.46", "positive"]),
        ("exp(a + b*x)", "exp(a + x)", ["parameters.b", "[constants]"]),
        (DRIFT, "", ["model.drift is missing"]),
        (DRIFT, "drift = exp(a + b*x)", ["line", "in quotes"]),
        (DRIFT, "drift = “exp(a + b*x)”", ["line", "straight quotes"]),
        (DRIFT, DRIFT + '\nclock = "-t"', ["model.clock", "rise"]),
        (DRIFT, DRIFT + '\nclock = "log(t)"', ["model.clock", "t = 0"]),
        (DRIFT, DRIFT + '\nclock = "t - t^2/1000"', ["model.clock", "fall", "design.duration"]),
        (DRIFT, DRIFT + "\nmeasurement_variance = 1", ["model.measurement_variance", "wiener"]),
        ('"tweedie"', '"tweedy"', ["model.family", "did you mean 'tweedie'"]),
        ("p = 0.1", "p = 10", ["objective.p = 10", "write 0.1"]),
        ("p = 0.1", "p = .1", ["line", "digit before"]),
        ("p = 0.1", "p = 0,1", ["line", "with a point"]),
        ("p = 0.1", "", ["objective.p", "quantile"]),
        ("power = 1.4", "power = 0.5", ["model.power = 0.5"]),
        ("threshold = 30", "", ["model.threshold is missing"]),
        ("threshold = 30", "threshold = -30", ["model.threshold is -30"]),
        ("lambda = 2.2", "lambda = -2.2", ["model.dispersion", "positive"]),
        ("lambda = 2.2", "lambda = 2.2\nx = 1", ["'x' is declared twice"]),
        ("a = -1.95", "a = nan", ["parameters.a = nan"]),
        ("a = -1.95", 'a = "-1.95"', ["parameters.a", "without quotes"]),
        ("{ x = 1 }", "{ x = 1.5 }", ["design.groups[1].x = 1.5", "0.46 to 1"]),
        ("{ x = 1 }", "{ X = 1 }", ["design.groups[1]", "did you mean 'x'"]),
        ("interval = 4", "interval = 0", ["design.interval", "positive"]),
        ("interval = 4", "interval = { min = 4, max = 2 }", ["design.interval", "above the largest"]),
        ("interval = 4", "interval = { min = 1, max = 1e308, step = 1e-9 }", ["design.interval", "1e+308"]),
        ("interval = 4", "units = 2.5", ["design.units = 2.5", "whole"]),
        ("interval = 4", "times = [4, 2]", ["design.times must rise"]),
        ("interval = 4", 'spacing = "free"', ["min_gap"]),
        ("interval = 4", 'kind = "life-test"\ninspect_at_zero = true\ninterval = 4', ["inspect_at_zero", "life test"]),
        ("interval = 4", "choose = { a = { min = -3, max = -1 } }", ["design.choose.a", "target depends"]),
        ("unit = 53", "unit = -53", ["cost.unit", "negative"]),
        ("[cost]", "[uncertainty]\nc = { sd = 1 }\n[cost]", ["'c' is no parameter"]),
        ("[cost]", "[uncertainty]\nlambda = { sd = 2 }\n[cost]", ["scenario", "model.dispersion"]),
        ("[cost]", "```\n[cost]", ["remove the lines"]),
        (BASE, "", ["empty"]),
        (BASE, "a = " + "[" * 5000, ["nested"]),
        (BASE, "#" * 1_000_001, ["limit of 1 MB"]),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_a_wrong_file_is_told_why(tmp_path, old, new, words):
    assert old in BASE
    with pytest.raises(adtopt.InputError) as error:
        load(tmp_path, BASE.replace(old, new))
    message = str(error.value)
    assert [word for word in ["wrong.toml", *words] if word not in message] == [], message
    assert len(message.replace(str(tmp_path), "")) < 300


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings(tmp_path, encoding, line_end):
    text = BASE.replace("Connector", "Größe at 65 °C")
    assert load(tmp_path, text.replace("\n", line_end).encode(encoding)).document == tomllib.loads(text)


@pytest.mark.parametrize(
    ("word", "encoding"), [("Разъём", "cp1251"), ("连接器", "gbk"), ("커넥터", "cp949"), ("表", "cp932")]
)
def test_another_code_page_is_refused_except_in_comments(tmp_path, word, encoding):
    with pytest.raises(adtopt.InputError, match="UTF-8"):
        load(tmp_path, BASE.replace("Connector", word).encode(encoding))
    assert load(tmp_path, f"# {word}\n{BASE}".encode(encoding)).document == tomllib.loads(BASE)


def test_utf_8_with_a_stray_byte_is_refused(tmp_path):
    with pytest.raises(adtopt.InputError, match=r"line \d+ .*UTF-8"):
        load(tmp_path, BASE.replace("Connector", "Größe").encode() + b"# \xb0")


def test_json_and_any_letter_case(tmp_path):
    document = tomllib.loads(BASE.replace('"tweedie"', '"Tweedie"').replace('"V"', '"v"'))
    problem = load(tmp_path, json.dumps(document))
    assert (problem.model.family.name, problem.objective.criterion) == ("tweedie", "V")


def changed(name="connector-budget", **changes):
    return revised(adtopt.load(name), {key.replace("__", "."): value for key, value in changes.items()})


def test_a_clock_may_turn_back_after_the_test():
    assert not changed(model__clock="t - t^2/1000", design__duration={"max": 400}).model.clock.linear


@pytest.mark.parametrize(
    ("table", "grid"),
    [
        (4, [4]),
        ([8, 2, 8], [2, 8]),
        ({"max": 7, "step": 3}, [3, 6]),
        ({"min": 0.1, "max": 0.3, "step": 0.1}, [0.1, 0.2, 0.3]),
    ],
)
def test_ranges(table, grid):
    assert changed(design__interval=table).design.group_ranges[0].interval.grid().tolist() == grid


@pytest.mark.parametrize(
    ("scale", "unit", "transform"),
    [
        ("linear", "V", lambda s: s),
        ("log", "mA", np.log),
        ("arrhenius", "K", lambda s: 1 / s),
        ("arrhenius", "°C", lambda s: 1 / (s + 273.15)),
        ("arrhenius", "F", lambda s: 1 / ((s - 32) / 1.8 + 273.15)),
    ],
)
def test_standardised_stress(scale, unit, transform):
    problem = changed("connector-weights", stress__temperature__scale=scale, stress__temperature__unit=unit)
    (stress,) = problem.stresses
    use, middle, highest = map(transform, (stress.use, 77.0, stress.range.high))
    assert problem.values({"temperature": 77.0})["x"] == pytest.approx((middle - use) / (highest - use))


@pytest.mark.parametrize(
    ("doubt", "variance"), [({"sd": 0.3}, 0.09), ({"min": 1.23, "max": 2.43}, 0.12), ({"values": [1.33, 2.33]}, 0.25)]
)
@pytest.mark.parametrize("others", [{}, {"a": {"sd": 0.1}, "lambda": {"min": 2, "max": 3}}])
def test_scenarios_have_the_stated_moments(doubt, variance, others):
    scenarios = changed(uncertainty={"b": doubt, "robust": "average", **others}).scenarios
    moments = [sum(s.weight * (s.parameters["b"] - 1.83) ** k for s in scenarios) for k in range(3)]
    assert moments == pytest.approx([1, 0, variance], abs=1e-12)


@pytest.mark.parametrize("doubted", [1, 2, 3, 4, 7])
def test_a_worst_case_reaches_both_ends_of_each_range(doubted):
    names = [f"p{i}" for i in range(doubted)]
    document = {
        "model": {"family": "wiener", "drift": "+".join(names), "dispersion": 1},
        "parameters": dict.fromkeys(names, 2),
        "uncertainty": {"robust": "worst"} | {name: {"min": 1, "max": 3} for name in names},
    }
    values = np.array([list(scenario.parameters.values()) for scenario in adtopt.load(document).scenarios])
    assert (values.min(axis=0).tolist(), values.max(axis=0).tolist()) == ([1] * doubted, [3] * doubted)
    assert doubted > 5 or len({tuple(row) for row in values if 2 not in row and set(row) <= {1, 3}}) == 2**doubted
