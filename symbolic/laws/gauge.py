"""The Wiener process read with gauge noise.

Noise ties neighbouring increments together. The innovations (what each increment adds to those before it) are
independent again, so the information is a sum over inspections, with no matrix to invert.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import sympy as sp

from adtopt.symbolic.clock import log_derivative
from adtopt.symbolic.laws.law import Requirement
from adtopt.symbolic.laws.reader import MEASUREMENT_VARIANCE, Key, ModelReader
from adtopt.symbolic.laws.wiener import Wiener
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, add, multiply
from adtopt.symbolic.terms import Step, Term


class Innovation(NamedTuple):
    values: Values  # of all names, with the clock's advance
    count: Value
    precision: Value
    variance: Value
    share: Value  # of it, that is carried into the next
    of_mean: Sequence[Value]
    of_log_variance: Sequence[Value]
    of_share: Sequence[Value]


@dataclass(frozen=True, kw_only=True)
class _SeenApart(Wiener):
    """The true increments, and apart from them the increments of the noise.

    The readings are a function of these, so they cannot hold more information. Each error of the gauge gives
    ∇log r ∇log r' / 2. A noisy baseline is one error more than there are increments. If ∇log r is the same for all
    errors, their n differences still give only n times that. Otherwise every error counts twice, and so the first
    stands in for the baseline too.
    """

    measurement_variance: sp.Expr
    noisy_baseline: bool

    @cached_property
    def symbolic_terms(self) -> list[Term]:
        gradient = [log_derivative(self.measurement_variance, p) for p in self.parameters]
        may_vary = sp.Tuple(*gradient).free_symbols - set(self.parameters)
        weight = sp.S.One if self.noisy_baseline and may_vary else sp.S.Half
        return [*super().symbolic_terms, Term(weight, gradient)]


@dataclass(frozen=True, kw_only=True)
class NoisyWiener(Wiener):
    measurement_variance: sp.Expr
    noisy_baseline: bool = False

    keys: ClassVar[Mapping[str, Key]] = {
        **Wiener.keys,
        "measurement_variance": MEASUREMENT_VARIANCE,
        "noisy_baseline": Key(bool, "Whether the reading at time 0 is noisy too"),
    }
    selected_by: ClassVar[tuple[str, ...]] = ("measurement_variance",)
    gauge_keys = ("measurement_variance", "noisy_baseline")
    joint_density = "increments with gauge noise"

    @classmethod
    def read(cls, reader: ModelReader) -> dict[str, Any]:
        return {
            **super().read(reader),
            "measurement_variance": reader.formula("measurement_variance"),
            "noisy_baseline": bool(reader.table.noisy_baseline),
        }

    @property
    def additive(self) -> bool:
        return False

    @cached_property
    def additive_bound(self) -> Wiener | None:
        return self.seen_apart()

    def seen_apart(self) -> Wiener | None:
        """None where a kinked clock may stand still: a process has no terms there, but readings tell of the noise."""
        given = {item.name: getattr(self, item.name) for item in fields(_SeenApart)}
        return _SeenApart(**given) if self.clock.smooth else None

    @property
    def sequential(self) -> bool:
        return True

    @cached_property
    def _state(self) -> list[sp.Symbol]:
        """The variance of the true level given the readings so far, its gradient, and the carried mean gradient."""
        return [sp.Symbol(f"_state{i}", real=True) for i in range(1 + 2 * len(self.names))]

    @cached_property
    def _initial(self) -> Program:
        variance = self.measurement_variance if self.noisy_baseline else sp.S(0)
        return Program([variance, *(variance.diff(p) for p in self.parameters), *(0 for _ in self.names)])

    @cached_property
    def _filter(self) -> Program:
        """One inspection: the innovation has the variance S, and the share κ = noise / S of it is carried on."""
        p = len(self.names)
        noise = self.measurement_variance
        level = self._state[0]
        level_gradient = self._state[1 : p + 1]
        carried = self._state[p + 1 :]
        added = self.dispersion * self.delta
        variance = level + added + noise
        share = noise / variance
        mean = [a + b for a, b in zip(self.whole_gradient(self.drift), carried, strict=True)]
        of_noise = [noise.diff(parameter) for parameter in self.parameters]
        of_level = [a + added * b for a, b in zip(level_gradient, self.log_gradient(added), strict=True)]
        log_variance = [(a + b) / variance for a, b in zip(of_level, of_noise, strict=True)]
        of_share = [(b * (1 - share) - a * share) / variance for a, b in zip(of_level, of_noise, strict=True)]
        next_gradient = [a * share**2 + b * (1 - share) ** 2 for a, b in zip(of_level, of_noise, strict=True)]
        state = [noise * (1 - share), *next_gradient, *(share * entry for entry in mean)]
        return Program([1 / variance, variance, share, *mean, *log_variance, *of_share, *state])

    def innovations(self, steps: Sequence[Step], algebra: Algebra) -> Iterator[Innovation]:
        p = len(self.names)
        state = self._initial(steps[0].values, algebra)
        for step, start in self.starts(steps, algebra):
            for increment in step.increments:
                values = {s.name: value for s, value in zip(self._state, state, strict=True)}
                values |= self.advanced(step.values, start, increment, algebra)
                precision, variance, share, *rest = map(algebra.shared, self._filter(values, algebra))
                count = increment.count
                following = rest[3 * p :]
                if step is not steps[-1]:  # an inspection that does not take place must leave the filter as it was
                    following = [_either(count, new, old, algebra) for new, old in zip(following, state, strict=True)]
                    share = _either(count, share, 1.0, algebra)
                yield Innovation(
                    values, count, precision, variance, share, rest[:p], rest[p : 2 * p], rest[2 * p : 3 * p]
                )
                state = following

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        innovations = list(self.innovations(steps, algebra))
        terms = []
        for one in innovations:
            terms.append(Term(multiply(one.count, one.precision), one.of_mean))
            terms.append(Term(multiply(one.count, 0.5), one.of_log_variance))
        later: Value = 0.0  # how much an error in κ here shows in the innovations that follow
        for one in reversed(innovations):
            terms.append(Term(multiply(one.count, one.variance, later), one.of_share))
            later = algebra.shared(add(multiply(one.count, one.precision), multiply(one.share**2, later)))
        return terms

    def requirements(self) -> list[Requirement]:
        noise = Requirement("model.measurement_variance", self.measurement_variance, "a variance must be positive")
        return [*super().requirements(), noise]

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        information = self.normal_information("diag(v) + r P", r"\operatorname{diag}(v) + r P", self.noise_pattern)
        return [information, *self.increment_formulas(), *self.noise_formulas()]

    @property
    def noise_pattern(self) -> str:
        corner = "" if self.noisy_baseline else ", but 1 as its first entry"
        return f", and P is tridiagonal with the rows (-1, 2, -1){corner}"

    def noise_formulas(self) -> list[tuple[str, sp.Expr]]:
        noise = self.measurement_variance
        return [
            ("Variance r of the noise", noise),
            ("Gradient of r", sp.Matrix([noise.diff(p) for p in self.parameters])),
        ]


def _either(switch: Value, on: Value, off: Value, algebra: Algebra) -> Value:
    return algebra.shared(add(multiply(switch, on), multiply(add(1.0, multiply(-1.0, switch)), off)))
