"""The information that one inspection interval gives on the location and the scale of a log lifetime.

Let Z have the hazard λ and the cumulative hazard Λ, let the interval run from z₀ to z₁, and let d = Λ(z₁) − Λ(z₀). Then
∇d = −d (a ∇location + b ∇scale) / scale, with

    a = (λ(z₁) − λ(z₀)) / d,    b = z₁ a + c,    c = (z₁ − z₀) λ(z₀) / d,

and the information is w (a, b)(a, b)' in those two gradients, with w = exp(−Λ(z₀)) d² / (exp(d) − 1).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Hazard:
    """Of a standard variable Z, in logarithms that keep their digits in both tails. Enclosures rest on three facts.

    The hazard rises. Its logarithm is concave, and so then is that of its integral. With g = (log λ)', neither g(Z) nor
    1 + Z g(Z) has a fourth moment above `ROOT_OF_MOMENT`².
    """

    log: Function
    log_slope: Function  # g
    log_cumulative: Function


ROOT_OF_MOMENT = 10.0
