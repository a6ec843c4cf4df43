"""The parser, against Python's own arithmetic."""

import math

import pytest
import sympy as sp

from adtopt import InputError
from adtopt.symbolic.formula import parse, parse_inequality, symbol
from adtopt.symbolic.program import evaluate

VALUES = {"t": 2.0, "a": 1.5, "b": -0.4, "lambda": 2.0, "E": 3.0, "I": 5.0, "σ": 0.1, "exp": 7.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*a - b/4", 4.1),
        ("-a^2", -2.25),
        ("2^3^2", 512),
        ("a**-2", 1 / 2.25),
        ("8/2/2 - 3 - 1", -2),
        ("lambda*E*I*σ", 3),
        ("1.5e-3 + .5 + 2.", 2.5015),
        ("EXP(a) + exp", math.exp(1.5) + 7),
        ("sqrt(abs(b)) * log(a)", 0.4**0.5 * math.log(1.5)),
        ("min(a, b, E, I, 0) + max(a, b, E)", 2.6),
        ("max(1, 2) + abs(-3)", 5),
        ("−a² × 2", -4.5),
        ("a +\n b", 1.1),
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_values(text, value, exact):
    assert evaluate(parse(text, VALUES, "key", exact=exact), VALUES) == pytest.approx(value)


@pytest.mark.parametrize("text", ["abs(log(a) - 1)", "abs(a^b - 2)", "max(a^2, 1, b)", "min(a, max(b, sqrt(a)), E)"])
@pytest.mark.parametrize("a", [0.5, 1.5, 30])
def test_derivatives_beside_a_kink(text, a):
    formula = parse(text, VALUES, "key")
    above, below = (evaluate(formula, VALUES | {"a": a + h}) for h in (1e-6, -1e-6))
    assert evaluate(formula.diff(symbol("a")), VALUES | {"a": a}) == pytest.approx((above - below) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "ends too early"),
        ("(a + b", "ends too early"),
        ("a + b)", "unexpected ')'"),
        ("2a", "write products with '*'"),
        ("1,5*a", "decimals with a point"),
        ("exp(1,5)", "takes 1"),
        ("max(a)", "two or more"),
        ("lamda", "did you mean 'lambda'"),
        ("sin(a)", "unknown function 'sin'"),
        ("__import__('os')", "unknown function"),
        ("a.real", "unexpected '.'"),
        ("a/(b - b)", "divides by zero"),
        ("log(0)", "not a real number"),
        ("sqrt(-1)*a", "not a real number"),
        ("(-8)^(1/3)", "not a real number"),
        ("1e999", "too large"),
        ("9^9^9^9", "exponent"),
        ("(9^999)^999", "too large"),
        ("exp(exp(exp(99)))", "too large"),
        ("exp(1e9*log(3))", "exponent"),
        ("((a^999)^999)^999", "exponent"),
        ("log(1 + (t - t^99)^99)", "degree"),
        ("(" * 100 + "a" + ")" * 100, "nested"),
        ("-" * 100 + "a", "nested"),
        ("a+" * 300 + "a", "limit is 500"),
        ("a+" * 2000 + "a", "limit is"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=r"^key = ") as error:
        parse(text, VALUES, "key")
    assert words in str(error.value)
    assert len(str(error.value)) < 250


def test_exact_decimals_are_fractions():
    assert parse("0.1*a", VALUES, "key", exact=True) == symbol("a") * sp.Rational(1, 10)


@pytest.mark.parametrize("text", ["a + b <= 2", "2 >= a + b", "a < 2 - b", "a + b ≤ 2"])
def test_inequalities(text):
    assert evaluate(parse_inequality(text, VALUES, "key"), VALUES) == pytest.approx(-0.9)


@pytest.mark.parametrize("text", ["a + b", "0 <= a <= 1", "a = 1"])
def test_anything_but_one_inequality_is_refused(text):
    with pytest.raises(InputError, match="one inequality"):
        parse_inequality(text, VALUES, "key")
