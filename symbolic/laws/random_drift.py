"""The Wiener process whose drift is normal over the units, as in Peng and Tseng (2009).

A unit's drift is `drift` + `deviation` × its own standard normal score, which it keeps through all steps. So its
increments have the covariance of the process without that score, plus u u', where u = deviation × the clock's advance.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, cast

import sympy as sp

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.laws.degradation import Namer
from adtopt.symbolic.laws.families import normal_cdf
from adtopt.symbolic.laws.gauge import NoisyWiener
from adtopt.symbolic.laws.law import History, Requirement
from adtopt.symbolic.laws.normal_coefficients import NormalCoefficients
from adtopt.symbolic.laws.process import Process
from adtopt.symbolic.laws.reader import RANDOM, Key, ModelReader
from adtopt.symbolic.laws.wiener import Wiener
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.mills import LogMills
from adtopt.symbolic.notation import merged
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, add, multiply
from adtopt.symbolic.rank_one import LoadedInnovation, RankOne
from adtopt.symbolic.special import LogPhi
from adtopt.symbolic.standard_life import SHAPES, Z
from adtopt.symbolic.terms import Increment, Step, Term

_MATCHED_DEVIATION = sp.Symbol("_deviation", real=True)


def _as_one_increment(step: Step, algebra: Algebra) -> Step:
    gap = add(*(algebra.total(multiply(one.count, one.gap)) for one in step.increments))
    return replace(step, increments=[Increment(step.increments[0].start, algebra.shared(gap))])


@dataclass(frozen=True, kw_only=True)
class _KnownScore(Wiener):
    """Each unit's score is seen beside its readings, which cannot lose information.

    The increments' mean then has the gradient ∇m + score × ∇u. The score's mean square of 1 adds ∇u ∇u' / variance.
    """

    without_score: Process  # additive, and with no less information than the readings of a unit whose score is 0
    deviation: sp.Expr

    @cached_property
    def symbolic_terms(self) -> list[Term]:
        size, direction = self.mean_gradient(self.deviation)
        return [*self.without_score.symbolic_terms, Term(merged(size**2 / self.delta / self.dispersion), direction)]


@dataclass(frozen=True, kw_only=True)
class RandomDrift(Wiener):
    """`drift` is the mean over the units."""

    coefficient: NormalCoefficients
    deviation: sp.Expr  # of the drift; it is negative where that falls with the coefficient

    keys: ClassVar[Mapping[str, Key]] = {**Wiener.keys, "random": RANDOM}
    selected_by: ClassVar[tuple[str, ...]] = ("random",)
    joint_density = "increments with a random drift"

    @classmethod
    def read(cls, reader: ModelReader) -> dict[str, Any]:
        coefficient = NormalCoefficients.read(reader, most=1)
        (own,) = coefficient.symbols
        given = super().read(replace(reader, names={*reader.names, own.name}))
        drift = given.pop("drift")
        for key, formula in given.items():
            if isinstance(formula, sp.Expr) and formula.has(own):
                key = key.removesuffix("_formula")
                raise InputError(f"model.{key} holds {own}, but only the drift of a Wiener process can be random")
        slope = drift.diff(own)
        if slope == 0:
            raise InputError(f"model.random.{own} is not in model.drift; put it there, or leave it out")
        if slope.has(own):
            raise InputError(
                f"model.drift must be linear in {own}, such as {own} * exp(b*x), since the readings are not normal "
                'otherwise; family = "mixed-effects" takes other paths'
            )
        mean = drift.xreplace(coefficient.at_means)
        return given | {"drift": mean, "deviation": slope * coefficient.deviations[0], "coefficient": coefficient}

    def requirements(self) -> list[Requirement]:
        return [*super().requirements(), *self.coefficient.requirements()]

    @property
    def additive(self) -> bool:
        return False

    @cached_property
    def additive_bound(self) -> Wiener | None:
        without_score = self._bound_without_score()
        given = {item.name: getattr(self, item.name) for item in fields(Wiener)}
        return without_score and _KnownScore(**given, without_score=without_score, deviation=self.deviation)

    def _bound_without_score(self) -> Wiener | None:
        return Wiener(**{item.name: getattr(self, item.name) for item in fields(Wiener)})

    @cached_property
    def loading(self) -> Program:
        """Of an increment: u, and then its gradient."""
        return Program([self.deviation * self.delta, *self.whole_gradient(self.deviation)])

    @cached_property
    def _loaded(self) -> Program:
        """Of an increment, in a unit that takes up the clock's advance and the exponentials, which then cancel.

        It takes up no power of a stress, since that may be 0 where the mean is not.
        """
        exponentials = (factor for factor in sp.Mul.make_args(self.deviation) if isinstance(factor, sp.exp))
        unit = merged(sp.Mul(*exponentials) * self.delta)
        of_mean = self.whole_gradient(self.drift, unit)
        of_loading = self.whole_gradient(self.deviation, unit)
        variance = self.dispersion * self.delta
        loading = merged(self.deviation * self.delta / unit)
        return Program([merged(unit**2 / variance), loading, *of_mean, *of_loading, *self.log_gradient(variance)])

    def _loaded_innovations(self, steps: Sequence[Step], algebra: Algebra) -> Iterator[LoadedInnovation]:
        p = len(self.names)
        for step, start in self.starts(steps, algebra):
            for increment in step.increments:
                values, count = self.counted(self.advanced(step.values, start, increment, algebra), increment.count)
                precision, loading, *rest = map(algebra.shared, self._loaded(values, algebra))
                yield LoadedInnovation(count, precision, rest[:p], loading, rest[p : 2 * p], rest[2 * p :])

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        if not self._only_ends_matter(steps):
            return RankOne(list(self._loaded_innovations(steps, algebra)), algebra).terms()
        ends = list(self._loaded_innovations([_as_one_increment(step, algebra) for step in steps], algebra))
        terms = RankOne(ends, algebra).terms()
        for step, end in zip(steps, ends, strict=True):
            between = add(-1.0, *(algebra.total(increment.count) for increment in step.increments))
            terms.append(Term(multiply(0.5, between), end.of_log_variance))
        return terms

    def _only_ends_matter(self, steps: Sequence[Step]) -> bool:
        """Whether the parameters change the variances of all increments of a step by one factor.

        Given the step's ends, its other readings are a Brownian bridge, which is free of the drift. Each of them then
        tells only of that factor, wherever it lies.
        """
        clock = self.clock
        known_shape = clock.smooth and not clock.shape.has(*self.parameters)
        return not self.sequential and (clock.linear or (known_shape and len(steps) == 1))

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        return [
            self.normal_information("diag(v) + u u'", r"\operatorname{diag}(v) + u u^\top"),
            *self.increment_formulas(),
            *self._loading_formulas(),
        ]

    def _loading_formulas(self) -> list[tuple[str, sp.Expr]]:
        size, direction = self.mean_gradient(self.deviation)
        return [
            ("Deviation u of an increment's mean between the units", self.readable(self.deviation * self.delta)),
            ("Gradient of u", sp.Matrix([merged(self.readable(size * entry)) for entry in direction])),
        ]

    # The lifetime

    @property
    def mean_life_obstacle(self) -> str | None:
        return "with a normal random drift some units never fail, so the mean life is infinite"

    @cached_property
    def matched(self) -> Process:
        """The deviation of the level between the units is matched too."""
        return replace(cast(RandomDrift, super().matched), deviation=_MATCHED_DEVIATION)

    def matched_values(self, history: History, algebra: Algebra = NUMPY) -> Values:
        deviation = self.accumulated(self.deviation, history, algebra)
        return {**super().matched_values(history, algebra), _MATCHED_DEVIATION.name: deviation}

    def _passage(self, mu: sp.Expr, tau: sp.Expr, phi: sp.Expr, clock: sp.Expr, omega: sp.Expr) -> sp.Expr:
        """The formula of `_lifetime` for numbers.

        There exp(c) Φ(−w) overflows, and its logarithms cancel. It equals Φ'(z) × Mills' ratio at w. In z and w as they
        are written here, no derivative cancels at late times, where F levels off below 1.
        """
        of_rate = sp.sqrt(tau**2 + phi / clock)
        distance = omega / sp.sqrt(tau**2 * clock**2 + phi * clock)
        z = mu / of_rate - distance
        if self.normal_lifetime:
            return normal_cdf(z)
        w = (mu + 2 * tau**2 * omega / phi) / of_rate + distance
        return normal_cdf(z) + sp.exp(LogMills(w) - z**2 / 2) / sp.sqrt(2 * sp.pi)

    def _derive_lifetime(self) -> Lifetime:
        if self.threshold is None:
            return super()._derive_lifetime()
        probability = self._passage(self.drift, self.deviation, self.dispersion, self.clock.reading, self.threshold)
        return Lifetime(probability, self.parameters)

    def _lifetime(self, threshold: sp.Expr, name: Namer) -> Lifetime:
        parts = {"mu": self.drift, "phi": self.dispersion, "Lambda": self.clock.reading, "omega": threshold}
        mu, phi, clock, omega = map(name, parts, parts.values())
        square = name("nu", self.deviation**2)
        of_level = sp.sqrt(square * clock**2 + phi * clock)
        probability = normal_cdf((mu * clock - omega) / of_level)
        if not self.normal_lifetime:
            mirrored = (2 * square * omega * clock / phi + mu * clock + omega) / of_level
            probability += sp.exp(2 * mu * omega / phi + 2 * square * omega**2 / phi**2 + LogPhi(-mirrored))
        return Lifetime(probability, self.parameters)

    def _standard_form(self) -> tuple[sp.Expr, sp.Expr, tuple[sp.Expr, ...]]:
        """The second shape is the drift's coefficient of variation."""
        _, mean, shapes = super()._standard_form()
        probability = self._passage(sp.S(1), SHAPES[1], sp.exp(SHAPES[0]), sp.exp(Z), sp.S(1))
        return probability, mean, (*shapes, merged(self.deviation / self.drift))


@dataclass(frozen=True, kw_only=True)
class NoisyRandomDrift(RandomDrift, NoisyWiener):
    keys: ClassVar[Mapping[str, Key]] = {**NoisyWiener.keys, **RandomDrift.keys}
    selected_by = (*RandomDrift.selected_by, *NoisyWiener.selected_by)
    joint_density = "increments with a random drift and gauge noise"

    def _bound_without_score(self) -> Wiener | None:
        return self.seen_apart()

    def _loaded_innovations(self, steps: Sequence[Step], algebra: Algebra) -> Iterator[LoadedInnovation]:
        """The loading and its gradient go through the filter as the mean does."""
        carried: list[Value] = [0.0] * (1 + len(self.names))
        for one in self.innovations(steps, algebra):
            pairs = zip(self.loading(one.values, algebra), carried, strict=True)
            filtered = [algebra.shared(add(multiply(one.count, own), earlier)) for own, earlier in pairs]
            carried = [multiply(one.share, entry) for entry in filtered]
            loading, *of_loading = filtered
            link = [algebra.shared(multiply(one.variance, entry)) for entry in one.of_share]
            yield LoadedInnovation(
                one.count, one.precision, one.of_mean, loading, of_loading, one.of_log_variance, one.share, link
            )

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        information = self.normal_information(
            "diag(v) + u u' + r P", r"\operatorname{diag}(v) + u u^\top + r P", self.noise_pattern
        )
        return [information, *self.increment_formulas(), *self._loading_formulas(), *self.noise_formulas()]
