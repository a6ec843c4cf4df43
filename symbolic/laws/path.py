"""General path models with one random coefficient: its moments over that coefficient, and its lifetime."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp

from adtopt.symbolic.averaging import Averaging, Moments
from adtopt.symbolic.clock import inverse
from adtopt.symbolic.coefficient import DISTRIBUTIONS, STANDARD, Coefficient
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.failure_boundary import FailureBoundary, critical_point
from adtopt.symbolic.formula import NAME, TIME, names_in, symbol
from adtopt.symbolic.kinks import Maximum, Minimum
from adtopt.symbolic.laws.degradation import Degradation, Namer
from adtopt.symbolic.laws.law import History, Requirement
from adtopt.symbolic.laws.reader import MEASUREMENT_VARIANCE, PATH, RANDOM, Key, ModelReader
from adtopt.symbolic.lifetime import Lifetime
from adtopt.symbolic.notation import Name, merged, with_plain_functions
from adtopt.symbolic.origin import Origin, origin_of
from adtopt.symbolic.program import Algebra, Program, Value, Values, evaluate, is_plain
from adtopt.symbolic.roots import Root
from adtopt.symbolic.standard_life import StandardLife, Z, standard_life
from adtopt.symbolic.terms import Probe

Inspection = tuple[Value | None, Value]  # its time (None: 0), and how often it counts

MIXED_EFFECTS = 'family = "mixed-effects"'  # the cure for what least squares cannot do
_NEAR_START = 0.1  # of model.start


@dataclass(frozen=True, kw_only=True)
class GeneralPath(Degradation):
    """Readings are path + noise."""

    path: sp.Expr
    coefficient: Coefficient
    measurement_variance: sp.Expr

    family_name = "general-path"
    keys: ClassVar[Mapping[str, Key]] = {
        "path": PATH,
        "measurement_variance": MEASUREMENT_VARIANCE,
        "random": RANDOM,
        **Degradation.keys,
    }
    refused_keys: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(
            ("drift", "dispersion", "clock", "power"), "a general path has no such key; write all of it in `path`"
        ),
        "noisy_baseline": "every reading of a general path is noisy; use design.inspect_at_zero",
        "fails": f"a general path rises; for a signal that falls set model.start, or use {MIXED_EFFECTS}",
    }

    @classmethod
    def read(cls, reader: ModelReader) -> dict[str, Any]:
        if reader.table.lifetime == "normal":
            raise InputError("model.lifetime = 'normal': the lifetime of a general path is exact; leave the key out")
        random = reader.table.random or {}
        if len(random) > 1 or any(table.distribution == "normal" for table in random.values()):
            raise InputError(
                f"model.random: a general path has exactly one random quantity, which is {' or '.join(DISTRIBUTIONS)}; "
                f"for normal ones, up to four, use {MIXED_EFFECTS}"
            )
        name, distribution, arguments = reader.random(DISTRIBUTIONS)
        if name in reader.names or name == TIME.name or not NAME.fullmatch(name):
            raise InputError(f"model.random.{name}: the random coefficient needs a name of its own")
        path = reader.formula("path", extra=(TIME.name, name))
        noise = reader.formula("measurement_variance")
        if name not in names_in(path):
            raise InputError(f"model.path does not hold its random coefficient {name!r}")
        if estimated := names_in(noise) & set(reader.parameters):
            raise InputError(
                f"model.measurement_variance: least squares does not estimate {min(estimated)!r}; make it a constant, "
                f"or use {MIXED_EFFECTS}"
            )
        coefficient = DISTRIBUTIONS[distribution](symbol(name), *arguments)
        return {**super().read(reader), "path": path, "coefficient": coefficient, "measurement_variance": noise}

    def for_one_problem(self) -> Self:
        """The quadrature rule of a nonlinear path belongs to one design region."""
        return self if self.linear else replace(self)

    @property
    def begins_at_zero(self) -> bool:
        return bool(self.origin.value == 0)

    @property
    def has_expressions(self) -> bool:
        """Its moments are accurate in every algebra, and not only for numbers."""
        return self.linear or self.averaging.region_level is not None

    @cached_property
    def linear(self) -> bool:
        """In the random coefficient."""
        return not self.path.diff(self.coefficient.symbol).has(self.coefficient.symbol)

    @cached_property
    def parts(self) -> tuple[sp.Expr, sp.Expr]:
        """The path whose weighted sum over the nodes is the mean, and the one whose scatter is the covariance."""
        beta = self.coefficient
        if self.linear:
            deviation = beta.mean * sp.sqrt(beta.variance / beta.mean**2)  # no abs of a mean that is positive
            return self.path.xreplace({beta.symbol: beta.mean}), self.path.diff(beta.symbol) * deviation
        return (self.path.xreplace({beta.symbol: beta.value}),) * 2

    @cached_property
    def origin(self) -> Origin:
        """Of the path, in the standardised coefficient."""
        return origin_of(self.path.xreplace({self.coefficient.symbol: self.coefficient.value}))

    def starts_finite(self, values: Values) -> np.ndarray:
        """Whether the path can be read at t = 0."""
        return np.asarray(evaluate(self.origin.holds, {**values, STANDARD.name: 0.0}) == 1)

    @cached_property
    def averaging(self) -> Averaging:
        """For a path that is not linear."""
        return Averaging(self.parts[0], self.parameters, self.coefficient.law)

    @cached_property
    def _programs(self) -> dict[bool, Program]:
        """For a linear path, keyed by whether the time is zero."""
        paths = {False: self.parts, True: tuple(origin_of(part).value for part in self.parts)}
        return {key: Program([b, a, *(a.diff(p) for p in self.parameters)]) for key, (a, b) in paths.items()}

    def moments(self, values: Values, time: np.ndarray, with_deviations: bool = True) -> Moments:
        """For numbers, with a row for each reading and a column for each set of values. Times may be 0."""
        values = {**values, TIME.name: time}
        if not self.linear:
            return self.averaging.numbers(values, with_deviations)
        pairs = zip(self._programs[True](values), self._programs[False](values), strict=True)
        deviation, mean, *gradient = (np.where(time == 0, early, late) for early, late in pairs)
        return Moments(mean, gradient, [deviation])

    def moments_at(self, values: Values, readings: Sequence[Inspection], algebra: Algebra) -> list[Moments]:
        """In any algebra."""
        times = [time for time, _ in readings]
        if self.linear:
            outputs = (self._programs[time is None]({**values, TIME.name: time}, algebra) for time in times)
            return [Moments(mean, gradient, [deviation]) for deviation, mean, *gradient in outputs]
        given = [values[name] for name in self.averaging.names if name != TIME.name]
        if not all(map(is_plain, [*given, *(time for time in times if time is not None)])):
            return [self.averaging.expressions(values, time, algebra) for time in times]
        blocks = [np.atleast_2d(0.0 if time is None else time) for time in times]
        for i, (_, count) in enumerate(readings):
            if isinstance(count, np.ndarray):  # the moments may be infinite at a time when no reading is taken
                blocks[i] = np.where(count > 0, blocks[i], blocks[0])
        width = max(block.shape[1] for block in blocks)
        together = self.moments(values, np.vstack([np.broadcast_to(b, (len(b), width)) for b in blocks]))
        ends = np.cumsum([len(block) for block in blocks])
        return [together.of_rows(end - len(block), end) for block, end in zip(blocks, ends, strict=True)]

    def mean_path(self, steps: History) -> Value:
        ((values, time),) = steps
        return np.reshape(self.moments(values, np.reshape(time, (-1, 1)), with_deviations=False).mean, np.shape(time))

    def draw(self, generator: np.random.Generator, values: Values, unit: np.ndarray, runs: int) -> np.ndarray:
        """Readings of the units with these indices. `values` hold t, and have a row for each reading."""
        beta = self.coefficient
        standard = beta.law.draw(generator, (unit.max() + 1) * runs).reshape(-1, runs)
        values = {**values, STANDARD.name: standard[unit]}
        later = evaluate(self.path.xreplace({beta.symbol: beta.value}), values)
        level = np.where(values[TIME.name] == 0, evaluate(self.origin.value, values), later)
        return generator.normal(level, np.sqrt(evaluate(self.measurement_variance, values)))

    def formulas(self) -> list[sp.Expr]:
        return [*super().formulas(), self.coefficient.value]

    def requirements(self) -> list[Requirement]:
        key = f"model.random.{self.coefficient.symbol.name}"
        return [
            Requirement("model.measurement_variance", self.measurement_variance, "a variance must be positive"),
            *(Requirement(key, formula, "it must be positive") for formula in self.coefficient.positive),
        ]

    def check_start(self, values: Values, start: float, rising: bool) -> None:
        """A path that itself begins at model.start would count the start twice."""
        first = float(evaluate(self.origin.value, {**values, STANDARD.name: 0.0}))
        if abs(first - start) < _NEAR_START * abs(start):
            distance = f"(...) - {start:g}" if rising else f"{start:g} - (...)"
            raise InputError(
                f"model.path begins at {first:g}, but with model.start it is the distance covered from there toward "
                f'the threshold; write it as "{distance}"'
            )

    def check_readings(self, probes: Iterable[Probe]) -> None:
        """It needs a mean and a variance at every reading. Its quadrature rule is made to fit the same samples."""
        region = []
        for probe in probes:
            if probe.baseline and not self.starts_finite(probe.values).all():
                raise InputError("model.path has no finite value at t = 0, or one of the form 0/0; do not inspect at 0")
            if not self.linear:
                region.append(self._checked_samples(probe))
        if region:
            self.averaging.cover(region)

    def _checked_samples(self, probe: Probe) -> Values:
        later = probe.times
        times = np.append(later, 0.0) if probe.baseline else later
        samples = {**probe.values, TIME.name: times[:, None]}
        lacking = np.array(~self.averaging.has_variance(samples).all(axis=1))
        latest = self.moments(probe.values, later[-1:, None], with_deviations=False)  # an integral fails at a pole
        lacking[len(later) - 1] |= np.isnan(latest.mean).any()
        if lacking.any() and not probe.endless:
            raise InputError(
                f"model.path has no finite mean and variance over its random coefficient at t = "
                f"{times[lacking].min():.3g}; change it, or end the test earlier with design.duration"
            )
        return samples

    def step_stress_obstacle(self, stresses: set[str]) -> str | None:
        return "a path formula does not say how a unit goes on after a change of stress; use a process family"

    @cached_property
    def _readable_lifetime(self) -> tuple[sp.Expr, Name]:
        """F, and the value of the standardised coefficient at which the path reaches the threshold."""
        crossing = Name("Z", words="the root of")
        crossing.definition = self.lifetime.definition[1].xreplace({STANDARD: crossing})
        probability = with_plain_functions(self.coefficient.law.exceedance, lambda _, deviate: deviate)
        return probability.xreplace({STANDARD: crossing}), crossing

    def failure_formula(self) -> tuple[str, sp.Expr]:
        caption = "Probability F of failure by the time t (or of survival, if the path falls as its coefficient rises)"
        return caption, self._readable_lifetime[0]

    def failure_gradient(self, *, per_density: bool = False) -> sp.Matrix:
        probability, crossing = self._readable_lifetime
        residual = crossing.definition
        factor = 1 / residual.diff(TIME) if per_density else -probability.diff(crossing) / residual.diff(crossing)
        return sp.Matrix([merged(factor * residual.diff(p)) for p in self.parameters])

    def _lifetime(self, threshold: sp.Expr, name: Namer) -> Lifetime:
        beta = self.coefficient
        crossing = Root(self.path.xreplace({beta.symbol: beta.value}) - threshold, beta.law)
        return Lifetime(beta.law.exceedance, self.parameters, crossing)

    def failure_boundary(self, share: float) -> FailureBoundary:
        """The path is monotone in its coefficient, so each of its quantiles is the path at one of the coefficient's."""
        beta = self.coefficient
        below = beta.law.exceedance.xreplace({STANDARD: -Z})
        points = (sp.Float(-float(critical_point(below, tail)), 17) for tail in (share, 1 - share))
        paths = (self.path.xreplace({beta.symbol: beta.value.xreplace({STANDARD: point})}) for point in points)
        return FailureBoundary((Maximum if share < 0.5 else Minimum)(*paths) / self.threshold - 1)

    def standard_life(self) -> StandardLife | None:
        """Where the coefficient occurs once in the path, the one that just reaches the threshold has a formula."""
        beta = self.coefficient
        time = sp.Dummy(positive=True)  # the coefficient is positive too, and takes the time's place
        value = inverse(self.path.xreplace({TIME: time, beta.symbol: TIME}), self.threshold, self.parameters)
        if value is None:
            return None
        line = sp.expand_log(sp.log(beta.value), force=True)
        z = (line.subs(STANDARD, 0) - sp.log(value.xreplace({time: TIME}))) / line.diff(STANDARD)
        return standard_life(beta.law.exceedance.xreplace({STANDARD: -Z}), z, (), self.parameters)
