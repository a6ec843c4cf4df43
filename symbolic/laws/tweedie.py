"""The Tweedie process of any power, with the saddlepoint approximation of its density or the exact one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
import sympy as sp

from adtopt.symbolic.compound_poisson import LEAST_POWER, MOST_POWER, mean_jumps
from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import names_in, symbol
from adtopt.symbolic.jump_weight import JumpWeight
from adtopt.symbolic.keys import Number, one_of
from adtopt.symbolic.laws.families import MEAN, POWER, SPREAD, Family, Y, deviance_density
from adtopt.symbolic.laws.gamma import GAMMA
from adtopt.symbolic.laws.inverse_gaussian import INVERSE_GAUSSIAN
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.process import Process
from adtopt.symbolic.laws.reader import Key, ModelReader
from adtopt.symbolic.laws.wiener import WIENER
from adtopt.symbolic.program import NUMPY, Program, Value, evaluate
from adtopt.symbolic.terms import Step

# Two limits on the squared coefficient of variation of an increment. At the first, the saddlepoint overstates a plan's
# standard error of the dispersion by 5% (power 2) to 12% (power 1.2); at 0.1 by 2%, and at 1 by up to a half.
MOST_VARIATION = 0.3
SADDLEPOINT_RANGE = 0.01  # beyond it the density's error shows in a fit
_EXACT_POWERS = (0, 3)  # there the saddlepoint density is the normal and the inverse Gaussian one
_NAMED_MEMBERS: dict[float, Family] = {0: WIENER, 2: GAMMA, 3: INVERSE_GAUSSIAN}
_GRID = np.sinh(np.linspace(-5, 5, 4001))  # of log(increment / mean), in coefficients of variation
_LOG_REACH = 40.0


def _has_exact_form(power: float) -> bool:
    return power in _NAMED_MEMBERS or LEAST_POWER <= power <= MOST_POWER


def _most_variation(power: float) -> float:
    """Below the power 1.2 the jumps are so alike that they can be counted, until they outnumber their shape."""
    if LEAST_POWER <= power < 1.2:
        return min(MOST_VARIATION, (power - 1) / (2 - power) ** 2)
    return MOST_VARIATION


class TweedieIncrement(Family):
    """With a power from 1 up to 2, it is a sum of a Poisson number of jumps, which may be none."""

    def draw(self, generator: np.random.Generator, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        power = float(self.power)
        if power in _NAMED_MEMBERS:
            return _NAMED_MEMBERS[power].draw(generator, mean, spread)
        if power == 1:
            return spread * generator.poisson(mean / spread)
        if 1 < power < 2:
            jumps = generator.poisson(mean ** (2 - power) / ((2 - power) * spread))
            return generator.gamma(jumps * (2 - power) / (power - 1), spread * (power - 1) * mean ** (power - 1))
        return self._quantiles(mean[:, :1], spread[:, :1], generator.random(mean.shape))

    def _quantiles(self, mean: np.ndarray, spread: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Of the saddlepoint density, normalised and inverted on a fine grid."""
        log_density = Program([self.log_density])
        drawn = np.empty(uniform.shape)
        laws, which = np.unique(np.hstack([mean, spread]), axis=0, return_inverse=True)
        for index, (centre, width) in enumerate(laws):
            logarithm = np.sqrt(width * centre ** (float(self.power) - 2)) * _GRID
            logarithm = logarithm[np.abs(logarithm) < _LOG_REACH]
            (height,) = log_density({Y.name: centre * np.exp(logarithm), MEAN.name: centre, SPREAD.name: width})
            height = np.nan_to_num(np.exp(height + logarithm - np.nanmax(height + logarithm)))
            mass = np.cumsum([0.0, *((height[1:] + height[:-1]) * np.diff(logarithm))])
            drawn[which == index] = centre * np.exp(np.interp(uniform[which == index], mass / mass[-1], logarithm))
        return drawn

    @property
    def drawn_from(self) -> str | None:
        power = float(self.power)
        return None if power in _NAMED_MEMBERS or 1 <= power < 2 else "the normalised saddlepoint density"

    @property
    def positive(self) -> bool:
        return bool(self.power != 0)

    @property
    def log_mass_at_zero(self) -> sp.Expr | None:
        if self.power.is_Symbol or 1 <= self.power < 2:
            return -(MEAN ** (2 - self.power)) / ((2 - self.power) * SPREAD)
        return None

    def has_mass_at_zero(self, power: Value) -> Value:
        return (power >= 1) & (power < 2)

    @property
    def density_name(self) -> str:
        return "the saddlepoint approximation of the Tweedie density"

    def density_cautions(self, mean: np.ndarray, spread: np.ndarray, power: Value) -> list[str]:
        variation = float(np.median(spread * mean ** (power - 2)))
        if variation <= SADDLEPOINT_RANGE or np.all(np.isin(power, _EXACT_POWERS)):
            return []
        return [
            f"A typical increment has a squared coefficient of variation of {variation:.2g}. The saddlepoint density "
            f"is accurate below {SADDLEPOINT_RANGE:g}, so the dispersion and the standard errors may be biased."
            + (' model.information = "exact" fits the exact density.' if _has_exact_form(np.max(power)) else "")
        ]


class CompoundPoisson(TweedieIncrement):
    """With a power between 1 and 2. Its `log_density` is only the saddlepoint, which has the same score of the mean."""

    @cached_property
    def information(self) -> tuple[sp.Expr, sp.Expr]:
        jumps = mean_jumps(MEAN, SPREAD, self.power)
        return tweedie(self.power).information[0], JumpWeight(jumps, self.power)

    @property
    def density_name(self) -> str:
        return "the exact Tweedie density"

    def density_cautions(self, mean: np.ndarray, spread: np.ndarray, power: Value) -> list[str]:
        return []


@cache
def tweedie(power: sp.Expr, kind: type[TweedieIncrement] = TweedieIncrement) -> Family:
    """The saddlepoint density, in which the mean deviance is taken to be SPREAD. `power` may be a symbol.

    Half the deviance is factor × statistic + rest, where `rest` is linear in Y.
    """
    d = power if power in (1, 2) else POWER  # a float in the exponents would keep SymPy from cancelling
    if d == 1:
        statistic = sp.log(Y**Y, evaluate=False)
        factor = sp.S(1)
        rest = MEAN - Y - Y * sp.log(MEAN)
    elif d == 2:
        statistic = sp.log(Y)
        factor = sp.S(-1)
        rest = sp.log(MEAN) + Y / MEAN - 1
    else:
        statistic = Y ** (2 - d)
        factor = 1 / ((1 - d) * (2 - d))
        rest = MEAN ** (2 - d) / (2 - d) - Y * MEAN ** (1 - d) / (1 - d)
    means = ((statistic, (SPREAD / 2 - rest.xreplace({Y: MEAN})) / factor), (Y, MEAN))
    return kind("tweedie", power, deviance_density(d, 2 * (factor * statistic + rest)), means, None)


def _checked_power(power: float | sp.Expr) -> sp.Expr:
    if isinstance(power, sp.Expr):  # a theorem leaves it open, and keeps it valid by a condition of its own
        return power
    if 0 < power < 1 or abs(power) > 100:
        raise InputError(f"model.power = {power:g}: no Tweedie law has it; use -100 to 0, or 1 to 100")
    return sp.Integer(int(power)) if power.is_integer() else sp.Float(power)


def _exact_family(power: sp.Expr) -> Family:
    refusal = "model.information = 'exact'"
    if not power.is_number:
        raise InputError(f"{refusal}: it is worked out for one power at a time; give model.power a number")
    value = float(power)
    if value in _NAMED_MEMBERS:
        return replace(_NAMED_MEMBERS[value], name="tweedie", failure_probability=None)
    if _has_exact_form(value):
        return tweedie(power, CompoundPoisson)
    if 1 <= value < LEAST_POWER:
        reason = "the increments are (almost) whole multiples of the dispersion, whose information has no limit at 1"
    elif 1 < value < 2:
        reason = "the law is all but the gamma process, which is the power 2"
    else:
        reason = "only the saddlepoint approximation is worked out"
    raise InputError(
        f"{refusal}: at the power {value:.10g} {reason}; use a power from {LEAST_POWER:g} to {MOST_POWER:g}, "
        "or 0, 2 or 3, or leave the key out"
    )


@dataclass(frozen=True, kw_only=True)
class Tweedie(Process):
    exact_information: bool = False

    family_name = "tweedie"
    keys: ClassVar[Mapping[str, Key]] = {
        **Process.keys,
        "power": Key(Number, "The Tweedie power: at most 0, or at least 1"),
        "information": Key(
            Annotated[str, one_of("saddlepoint", "exact")],
            "Of a Tweedie power between 1 and 2, for plans and fits; the saddlepoint approximation by default",
        ),
    }

    @classmethod
    def read(cls, reader: ModelReader) -> dict[str, Any]:
        power = _checked_power(reader.required("power"))
        if reader.table.lifetime == "exact":
            raise InputError("model.lifetime = 'exact': a tweedie model has only the normal approximation")
        exact = reader.table.information == "exact"
        family = _exact_family(power) if exact else tweedie(power)
        return super().read(reader) | {"family": family, "exact_information": exact}

    @property
    def joint_density(self) -> str:
        return "increments of Poisson jumps" if isinstance(self.family, CompoundPoisson) else super().joint_density

    def with_exact_information(self) -> Law | None:
        if self.exact_information or not _has_exact_form(float(self.family.power)):
            return None
        return replace(self, family=_exact_family(self.family.power), exact_information=True)

    def with_free_power(self, varied: set[str], taken: Collection[str]) -> tuple[Law, float]:
        """The saddlepoint sees the power only in how the scatter grows with the drift; the exact law in its shape."""
        in_drift = bool(names_in(self.drift) & varied)
        exact = self.exact_information or (not in_drift and bool(names_in(self.clock_formula) & varied))
        if not (exact or in_drift):
            raise InputError(
                "data.estimate_power: the power shows in how the scatter grows with the drift, "
                "so it needs a stress in the drift, and data at two or more of its levels. Otherwise "
                'model.information = "exact" reads a power between 1 and 2 from the shape of the increments'
            )
        name = "model.power" if "power" in {*taken, *names_in(*self.formulas())} else "power"
        start = float(self.family.power)
        if exact and not LEAST_POWER < start < MOST_POWER:
            start = 1.5
        elif start in (1, 2):  # the deviance is 0 / 0 there
            start += 0.05
        family = tweedie(symbol(name), CompoundPoisson if exact else TweedieIncrement)
        return replace(self, family=family, exact_information=exact, names=(*self.names, name)), start

    def largest_variation(self, steps: Sequence[Step]) -> float:
        """The largest variance / mean² of one unit's increments."""
        variation = self.dispersion * self.drift ** (self.family.power - 2) / self.delta
        return max(
            float(np.max(evaluate(variation, self.advanced(step.values, start, increment, NUMPY))))
            for step, start in self.starts(steps, NUMPY)
            for increment in step.increments
        )

    def information_cautions(self, profiles: Sequence[Sequence[Step]]) -> list[str]:
        if self.exact_information or float(self.family.power) in _EXACT_POWERS:
            return []
        variation = max(map(self.largest_variation, profiles))
        most = _most_variation(float(self.family.power))
        if not variation > most:
            return []
        return [
            f"an increment has a squared coefficient of variation of {variation:.3g}, and the Tweedie saddlepoint "
            f"approximation holds up to about {most:.2g}, so the standard errors may be off by 10% or more. "
            "Lengthen the intervals, or check them with `adtopt simulate`"
        ]
