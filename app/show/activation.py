"""Activation energies in words, for a plan and for a fit."""

import math
from collections.abc import Sequence
from typing import Any

from adtopt.formulations.advice.activation import ActivationEnergy

_OF = {"life": "the life", "rate": "the rate of degradation"}


def _name(energy: ActivationEnergy, energies: Sequence[ActivationEnergy]) -> str:
    """With as much as it takes to tell it from the others."""
    name = "activation energy"
    if any(one.of != "life" for one in energies):
        name += f" of {_OF[energy.of]}"
    if any(one.stress != energy.stress for one in energies):
        name += f" in {energy.stress}"
    return name


def _decimals(energy: ActivationEnergy) -> int:
    """Enough to tell the ends of the interval apart."""
    width = energy.high - energy.low
    return min(max(2, 1 - math.floor(math.log10(width))), 6) if 0 < width < math.inf else 2


def sentences(energies: Sequence[ActivationEnergy], expected: bool = False) -> list[str]:
    """Such as `Activation energy 0.70 eV, 95% interval 0.62 to 0.78 eV.` A plan's interval is `expected`."""
    found = []
    for energy in energies:
        value, low, high = (f"{one:.{_decimals(energy)}f}" for one in (energy.value, energy.low, energy.high))
        interval = f"{'expected ' * expected}{100 * energy.confidence:g}% interval {low} to {high} eV"
        if not 0 < energy.standard_error < math.inf:
            interval = "which this test does not estimate"
        name = _name(energy, energies)
        found.append(f"{name[0].upper()}{name[1:]} {value} eV, {interval}.")
    return found


def content(energies: Sequence[ActivationEnergy]) -> dict[str, Any]:
    """For the JSON; empty if there are none."""
    entries = [
        {
            "stress": one.stress,
            "of": one.of,
            "value": one.value,
            "standard_error": one.standard_error,
            "interval": [one.low, one.high],
        }
        for one in energies
    ]
    return {"activation_energies": entries} if entries else {}
