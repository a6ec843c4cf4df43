"""Formulas as text and as LaTeX. A user's name is only ever written letter by letter."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from adtopt.symbolic import notation
from adtopt.symbolic.notation import Name

_DIGITS = 7
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|chi|psi"
    "|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_COMMANDS = {"\\": "textbackslash", "^": "textasciicircum", "~": "textasciitilde", "<": "textless", ">": "textgreater"}
_FUNCTIONS = {  # class: (text, LaTeX, meaning), with @ for the arguments and # for the index of a derivative
    "Increase": ("Delta[@]", r"\Delta\left[@\right]", "Delta[.] is the increase between two inspections."),
    "Total": ("Sum[@]", r"\sum\left[@\right]", "Sum[.] runs over a unit's increments."),
    "Average": ("Mean[@]", r"\operatorname{Mean}\left[@\right]", "Mean[.] is taken over the random coefficient."),
    "ShareAbove": ("P(@ >= 0)", r"P\left(@ \ge 0\right)", "P is the share of units, by numerical integration."),
    "AtFailure": (
        "Mean[@ | T = t]",
        r"\operatorname{Mean}\left[@ \mid T = t\right]",
        "Mean[. | T = t] is taken over the units that fail just at the time t.",
    ),
    "Phi": ("Phi(@)", r"\Phi\left(@\right)", "Phi is the standard normal distribution function."),
    "NormalDensity": ("Phi'(@)", r"\Phi'\left(@\right)", "Phi is the standard normal distribution function."),
    "polygamma": ("psi'(@)", r"\psi'\left(@\right)", "psi' is the trigamma function."),
    "JumpWeight": (
        "c(@)",
        r"c\left(@\right)",
        "c(L, d) = E[(L + y - (1 + s) E[N | y])^2], where y is a sum of N gamma jumps of the shape s = (2 - d)/(d - 1) "
        "and the scale 1, and N is Poisson with the mean L.",
    ),
    "UpperGamma": (
        "Q#(@)",
        r"Q#\left(@\right)",
        "Q(a, x) is the regularised upper incomplete gamma function; a subscript i is its derivative in argument i.",
    ),
    "UpperBeta": (
        "B#(@)",
        r"B#\left(@\right)",
        "B(a, b, x) is the probability that a beta-prime variable with the shapes a and b exceeds x; a subscript i "
        "is its derivative in argument i.",
    ),
    "Magnitude": ("abs(@)", r"\left|@\right|", ""),
    "Maximum": ("max(@)", r"\max\left(@\right)", ""),
    "Minimum": ("min(@)", r"\min\left(@\right)", ""),
    "UnitStep": ("H(@)", r"H\left(@\right)", "H is the unit step: 0 below zero and 1 above."),
}


def escaped(text: str) -> str:
    """Plain text in LaTeX."""
    return re.sub(
        r"[\\^~<>#$%&_{}]",
        lambda m: rf"\{_COMMANDS[m[0]]}{{}}" if m[0] in _COMMANDS else "\\" + m[0],
        " ".join(text.split()),
    )


def _word(word: str) -> str:
    if len(word) == 1 and (found := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(word, ""))):
        spelt = found[2].replace("LAMDA", "LAMBDA").lower()
        spelt = spelt if found[1] == "SMALL" else spelt.title()
        word = spelt if _GREEK.fullmatch(spelt) else word
    if _GREEK.fullmatch(word):
        return "\\" + word
    return word if word.isascii() and (len(word) == 1 or word.isdigit()) else rf"\textit{{{escaped(word)}}}"


def latex_name(name: str) -> str:
    """Greek for a Greek letter's name, with trailing digits or the part after one _ as a subscript."""
    found = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))", name)
    return f"{_word(found[1])}_{{{_word(found[2] or found[3])}}}" if found else _word(name)


def _call(printer: Any, function: sp.Expr, column: int) -> str:
    arguments = function.args
    index = ""
    if isinstance(function, notation.Tail | sp.polygamma):
        index = f"_{arguments[0]}" if arguments[0] else ""
        arguments = arguments[1:]
    pattern = _FUNCTIONS[type(function).__name__][column].replace("#", index)
    return pattern.replace("@", ", ".join(map(printer._print, arguments)))


class _Text(StrPrinter):
    def _print(self, expr: Any, **settings: Any) -> str:
        return _call(self, expr, 0) if type(expr).__name__ in _FUNCTIONS else super()._print(expr, **settings)

    def _print_Float(self, number: sp.Float) -> str:
        return f"{float(number):.{_DIGITS}g}"

    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return symbol.name

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


class _Latex(LatexPrinter):
    def _print(self, expr: Any, **settings: Any) -> str:
        if type(expr).__name__ not in _FUNCTIONS:
            return super()._print(expr, **settings)
        timed = isinstance(expr, notation.Increase) and expr.args[0].is_Symbol
        call = r"\Delta t" if timed else _call(self, expr, 1)
        if not settings.get("exp"):
            return call
        if isinstance(expr, notation.Increase | notation.Total | notation.Average):  # or the power would read as inside
            call = rf"\left({call}\right)"
        return f"{{{call}}}^{{{settings['exp']}}}"

    def _helper_print_standard_power(self, expr: sp.Pow, template: str) -> str:
        """SymPy puts a float in braces alone, so that 2.5 × 3^x would read as 2.53^x, and (2e-5)^x as 2 × (1e-5)^x."""
        if not expr.base.is_Float:
            return super()._helper_print_standard_power(expr, template)
        return template % (rf"\left({self._print(expr.base)}\right)", self._print(expr.exp))

    def _print_Float(self, number: sp.Float) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{float(number):.{_DIGITS}g}")

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return symbol.latex if isinstance(symbol, notation.Verbal) else latex_name(symbol.name)


def as_plain(expression: sp.Expr) -> str:
    return _Text().doprint(expression).replace("**", "^")


def as_latex(expression: sp.Expr) -> str:
    return _Latex().doprint(expression)


def legend(expressions: Sequence[sp.Basic]) -> list[str]:
    """What the functions in the formulas mean."""
    used = {type(call).__name__ for expression in expressions for call in expression.atoms(sp.Function)}
    return list(dict.fromkeys(meaning for name, (_, _, meaning) in _FUNCTIONS.items() if name in used and meaning))


def _tidied(expression: sp.Expr) -> sp.Expr:
    """With whole floats as integers, and exponentials merged."""
    whole = {
        x: sp.Integer(round(x)) for x in expression.atoms(sp.Float) if 0.5 < abs(x) < 1e9 and abs(x - round(x)) < 1e-12
    }
    expression = expression.xreplace(whole)
    return expression.replace(lambda e: e.is_Mul, notation.merged)


def _is_trivial(definition: sp.Expr) -> bool:
    return len(list(islice(sp.preorder_traversal(definition), 6))) < 6 and not definition.atoms(sp.Function)


class Glossary:
    """Gives the named parts of a series of formulas labels that differ from each other and from the user's names."""

    def __init__(self, formulas: Sequence[sp.Basic], taken: Collection[str]) -> None:
        self._shown: dict[Name, sp.Expr] = {}
        self._definitions: dict[sp.Symbol, tuple[str, sp.Expr | None]] = {}
        first: dict[tuple[str, sp.Expr | None], sp.Symbol] = {}
        labels: dict[sp.Symbol, str] = {}

        def visit(formula: sp.Basic) -> sp.Basic:
            for name in notation.names_of(formula):
                if name in self._shown:
                    continue
                symbol = self._shown[name] = sp.Dummy(name.name)
                definition = None if name.definition is None else visit(name.definition)
                if not name.words and _is_trivial(definition):
                    self._shown[name] = definition
                elif (known := first.setdefault((name.words, definition), symbol)) is not symbol:
                    self._shown[name] = known
                else:
                    self._definitions[symbol] = (name.words, definition)
                    labels[symbol] = name.name
            return formula.xreplace(self._shown)

        for formula in formulas:
            visit(formula)
        self._labels: dict[sp.Symbol, sp.Symbol] = {}
        used = set(taken)
        for symbol, label in labels.items():
            number = int(label in used or list(labels.values()).count(label) > 1)
            while number and f"{label}{number}" in used:
                number += 1
            self._labels[symbol] = sp.Symbol(f"{label}{number or ''}")
            used.add(self._labels[symbol].name)

    def shown(self, formula: sp.Expr) -> sp.Expr:
        return _tidied(formula.xreplace(self._shown).xreplace(self._labels))

    def new_in(self, formula: sp.Basic) -> Iterator[tuple[sp.Symbol, str, sp.Expr | None]]:
        """(label, words, definition) for each name that the formula needs and no earlier call gave."""
        needed = formula.xreplace(self._shown).free_symbols
        for symbol in [symbol for symbol in self._definitions if symbol in needed]:
            if symbol in self._definitions:
                words, definition = self._definitions.pop(symbol)
                yield self._labels[symbol], words, None if definition is None else self.shown(definition)
                if definition is not None:
                    yield from self.new_in(definition)
