"""Exponential lifetimes, with the mean exp(location)."""

from collections.abc import Mapping
from typing import ClassVar

from adtopt.symbolic.laws.reader import Key
from adtopt.symbolic.laws.weibull import Weibull


class Exponential(Weibull):
    """The Weibull law with the shape 1."""

    family_name = "exponential"
    keys: ClassVar[Mapping[str, Key]] = {"location": Weibull.keys["location"]}
    refused_keys: ClassVar[Mapping[str, str]] = {
        **Weibull.refused_keys,
        "scale": 'an exponential law has the scale 1; leave the key out, or use family = "weibull"',
    }
