"""General path models with one random coefficient, fitted by least squares on the mean path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from adtopt.symbolic.clock import at_time_zero
from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.lifetime import Lifetime, Root
from adtopt.symbolic.model import Model, Namer, Requirement
from adtopt.symbolic.notation import Average, Name, Verbal, merged, with_plain_functions
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, Values, add, dot, multiply
from adtopt.symbolic.special import LogPhi
from adtopt.symbolic.terms import Step, Term

STANDARD = sp.Symbol("_standard", real=True)  # the parameter-free variable behind a random coefficient


@dataclass(frozen=True)
class Coefficient:
    """A positive random coefficient, as a rising function `value` of STANDARD."""

    symbol: sp.Symbol
    value: sp.Expr
    mean: sp.Expr
    variance: sp.Expr
    exceedance: sp.Expr  # P(STANDARD > the symbol STANDARD)
    positive: tuple[sp.Expr, ...]
    nodes: tuple[float, ...]  # a quadrature rule for STANDARD
    weights: tuple[float, ...]
    draw: Callable[[np.random.Generator, int], np.ndarray]  # samples of STANDARD
    law: str  # of STANDARD, in words


def _draw_log_exponential(generator: np.random.Generator, size: int) -> np.ndarray:
    return np.log(generator.exponential(size=size))


def exponential(name: sp.Symbol, mean: sp.Expr) -> Coefficient:
    grid = np.arange(-3.2, 3.7, 0.2)  # double-exponential rule: exact to 1e-9 for powers of the coefficient
    nodes = grid - np.exp(-grid)
    weights = (1 + np.exp(-grid)) * np.exp(nodes - np.exp(nodes))
    rule = tuple(nodes), tuple(weights / weights.sum())
    value, exceedance = mean * sp.exp(STANDARD), sp.exp(-sp.exp(STANDARD))
    law = "the logarithm of a standard exponential variable"
    return Coefficient(name, value, mean, mean**2, exceedance, (mean,), *rule, _draw_log_exponential, law)


def lognormal(name: sp.Symbol, mu: sp.Expr, sigma: sp.Expr) -> Coefficient:
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    mean = sp.exp(mu + sigma**2 / 2)
    moments = mean, mean**2 * (sp.exp(sigma**2) - 1)
    rule = tuple(nodes), tuple(weights / weights.sum())
    value, exceedance = sp.exp(mu + sigma * STANDARD), sp.exp(LogPhi(-STANDARD))
    draw = np.random.Generator.standard_normal
    return Coefficient(name, value, *moments, exceedance, (sigma,), *rule, draw, "a standard normal variable")


DISTRIBUTIONS: dict[str, Callable[..., Coefficient]] = {"exponential": exponential, "lognormal": lognormal}


@dataclass(frozen=True, kw_only=True)
class GeneralPath(Model):
    """Readings are path + noise. The covariance of the estimates is the sandwich bread⁻¹ meat bread⁻¹.

    Its terms fill a block-diagonal matrix that adds up over units: bread, meat, and a 1 that counts the units.
    Both blocks are scaled as if each reading were weighted by the inverse of the noise variance.
    """

    path: sp.Expr
    coefficient: Coefficient
    measurement_variance: sp.Expr

    @property
    def size(self) -> int:
        return 2 * len(self.names) + 1

    @cached_property
    def _linear(self) -> bool:
        return not self.path.diff(self.coefficient.symbol).has(self.coefficient.symbol)

    @cached_property
    def _parts(self) -> tuple[sp.Expr, sp.Expr]:
        """The path whose weighted sum over the nodes is the mean, and the one whose scatter is the covariance."""
        beta = self.coefficient
        if self._linear:
            deviation = beta.mean * sp.sqrt(beta.variance / beta.mean**2)  # no abs of a mean that is positive
            return self.path.xreplace({beta.symbol: beta.mean}), self.path.diff(beta.symbol) * deviation
        return (self.path.xreplace({beta.symbol: beta.value}),) * 2

    @cached_property
    def _programs(self) -> dict[bool, Program]:
        """Keyed by whether the time is zero."""
        paths = {False: self._parts, True: tuple(map(at_time_zero, self._parts))}
        return {key: Program([b, a, *(a.diff(p) for p in self.parameters)]) for key, (a, b) in paths.items()}

    @cached_property
    def _noise(self) -> Program:
        return Program([1 / self.measurement_variance])

    def moments(self, values: Values, time: Value | None, algebra: Algebra = NUMPY) -> tuple[Value, list, list]:
        """At `time` (None: 0), the mean path, its gradient, and deviations d with Cov(s, t) = Σ d(s) d(t)."""
        program, values = self._programs[time is None], {**values, TIME.name: time}
        if self._linear:
            deviation, mean, *gradient = program(values, algebra)
            return mean, gradient, [deviation]
        weights = self.coefficient.weights
        at_nodes = [program(values | {STANDARD.name: node}, algebra) for node in self.coefficient.nodes]
        _, mean, *gradient = (algebra.shared(dot(weights, column)) for column in zip(*at_nodes, strict=True))
        pairs = zip(weights, at_nodes, strict=True)
        return mean, gradient, [multiply(w**0.5, add(row[0], multiply(-1.0, mean))) for w, row in pairs]

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY, *, baseline: bool = False) -> list[Term]:
        (step,) = steps
        blank = [0.0] * len(self.names)
        (precision,) = self._noise(step.values, algebra)
        readings = [(add(i.gap, 0.0 if i.start is None else i.start), i.count) for i in step.increments]
        terms, pulls = [Term(1.0, [*blank, *blank, 1.0])], []
        for time, count in [(None, 1.0)] * baseline + readings:
            _, gradient, deviations = self.moments(step.values, time, algebra)
            weight = multiply(count, precision)
            terms += [Term(weight, [*gradient, *blank, 0.0]), Term(weight, [*blank, *gradient, 0.0])]
            pulls.append([[algebra.total(multiply(weight, d, h)) for h in gradient] for d in deviations])
        for pull in zip(*pulls, strict=True):
            terms.append(Term(1.0, [*blank, *(add(*parts) for parts in zip(*pull, strict=True)), 0.0]))
        return terms

    def scatter(self, values: Values, stresses: set[str]) -> np.ndarray:
        """A matrix S with covariance ⪰ S / units + bread⁻¹, for every plan.

        If a unit's deviation is v'∇mean for one constant v, as for a random scale factor, then S = v v': no number of
        readings averages it out. Otherwise S is zero.
        """
        mean, deviation = self._parts
        for i, parameter in enumerate(self.parameters):
            if self._linear and mean.has(parameter):
                ratio = sp.powsimp(sp.factor_terms(deviation) / sp.factor_terms(mean.diff(parameter)))
                if not names_in(ratio) & {TIME.name, *stresses}:
                    return np.diag(np.eye(len(self.names))[i] * Program([ratio**2])(values)[0])
        return np.zeros((len(self.names),) * 2)

    def mean_path(self, steps: Sequence[tuple[Values, Value]]) -> Value:
        ((values, time),) = steps
        return self.moments(values, time)[0]

    def formulas(self) -> list[sp.Expr]:
        return [*super().formulas(), self.coefficient.value]

    def requirements(self) -> list[Requirement]:
        key = f"model.random.{self.coefficient.symbol.name}"
        return [
            Requirement("model.measurement_variance", self.measurement_variance, "a variance must be positive"),
            *(Requirement(key, formula, "it must be positive") for formula in self.coefficient.positive),
        ]

    def step_stress_obstacle(self, stresses: set[str]) -> str | None:
        return "a path formula does not say how a unit goes on after a change of stress; use a process family"

    def matrices(self) -> list[tuple[str, sp.Expr]]:
        standard = Name("Z", words=self.coefficient.law)
        mean, deviation = (part.xreplace({STANDARD: standard}) for part in self._parts)
        slopes = [mean.diff(p) for p in self.parameters]
        sandwich = Verbal(
            "inv(A) B inv(A),  where each unit adds H H' to A and H (C + r I) H' to B",
            r"A^{-1} B A^{-1}, \qquad A = \sum_{\text{units}} H H^\top,"
            r" \quad B = \sum_{\text{units}} H (C + r I) H^\top",
        )
        if self._linear:
            spread = "C is d d', with an entry of d for each inspection time t"
        else:
            slopes = [Average(slope) if slope != 0 else slope for slope in slopes]
            spread = "C is the covariance, between the inspection times t, of"
        return [
            ("Covariance of the least-squares estimates", sandwich),
            ("H has a column for each inspection time t, the gradient of the mean path", sp.Matrix(slopes)),
            (spread, deviation),
            ("Variance r of the noise", self.measurement_variance),
        ]

    @cached_property
    def _readable_lifetime(self) -> tuple[sp.Expr, Name]:
        """F, and the value of the standardised coefficient at which the path reaches the threshold."""
        crossing = Name("Z", words="the root of")
        crossing.definition = self.lifetime.definition[1].xreplace({STANDARD: crossing})
        probability = with_plain_functions(self.coefficient.exceedance, lambda _, deviate: deviate)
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
        crossing = Root(STANDARD, self.path.xreplace({beta.symbol: beta.value}) - threshold)
        return Lifetime(beta.exceedance, self.parameters, crossing)
