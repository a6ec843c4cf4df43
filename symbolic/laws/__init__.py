"""How a unit degrades or fails. Each law is one file here, and one line in `LAWS`."""

from adtopt.symbolic.laws.exponential import Exponential
from adtopt.symbolic.laws.gamma import Gamma
from adtopt.symbolic.laws.gauge import NoisyWiener
from adtopt.symbolic.laws.inverse_gaussian import InverseGaussian
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.loglogistic import LogLogistic
from adtopt.symbolic.laws.lognormal import Lognormal
from adtopt.symbolic.laws.mixed_effects import MixedEffects
from adtopt.symbolic.laws.path import GeneralPath
from adtopt.symbolic.laws.random_drift import NoisyRandomDrift, RandomDrift
from adtopt.symbolic.laws.random_rate import RandomRate
from adtopt.symbolic.laws.tweedie import Tweedie
from adtopt.symbolic.laws.weibull import Weibull
from adtopt.symbolic.laws.wiener import Wiener

# Of the laws of one family, a file gets the last whose `selected_by` keys it has.
LAWS: tuple[type[Law], ...] = (
    Wiener,
    NoisyWiener,
    RandomDrift,
    NoisyRandomDrift,
    Gamma,
    RandomRate,
    InverseGaussian,
    Tweedie,
    GeneralPath,
    MixedEffects,
    Weibull,
    Exponential,
    Lognormal,
    LogLogistic,
)
