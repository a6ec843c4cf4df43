"""The time of shared chambers, for a model that picks options from a list.

    cost of time = Σ price(chamber) × (d[k] − d[k − 1]) × runs[chamber, k],

where d[1] < d[2] < ... are the durations of the chamber's options, and an option needs it to run until its own.
"""

from collections import defaultdict

import numpy as np
import pyomo.core as pyo

from adtopt.formulations.decisions.listing import COST, UNITS, Listing
from adtopt.formulations.models.picks import Picks
from adtopt.formulations.tolerances import FEASIBILITY
from adtopt.symbolic.program import Value, dot


class Chambers:
    """They add nothing to the model unless groups share chambers whose time has a price."""

    def __init__(self, picks: Picks, budget: float) -> None:
        self.cost: Value = 0.0
        self._options: list[np.ndarray] = []  # for each binary, those that need it
        listing = picks.listing
        if listing.space.additive_cost:
            return
        block = self._block = picks.model.chambers = pyo.Block()
        block.runs = pyo.VarList(domain=pyo.Binary, initialize=0)
        block.needed = pyo.ConstraintList()
        # Whole picks would need only the first. The others keep a chamber from running for a fraction of its price.
        totals = [(COST, budget), (UNITS, listing.space.design.total_units.high)]
        prices = []
        for (price, *_), members in _by_chamber(listing).items():
            options, durations = map(np.array, zip(*members, strict=True))
            ends = np.unique([0.0, *durations])
            prices += (price * np.diff(ends)).tolist()
            for end in ends[1:]:
                runs = block.runs.add()
                self._options.append(later := options[durations >= end])
                block.needed.add(picks.sum(1.0, 0.0, later) <= len(listing.space.groups) * runs)
                for quantity, most in totals:
                    if most < np.inf and not isinstance(used := picks.total(quantity, later), float):
                        block.needed.add(used / most <= (1 + FEASIBILITY) * runs)
        self.cost = dot(prices, list(block.runs.values()))

    def load(self, picked: np.ndarray) -> None:
        for i, options in enumerate(self._options, start=1):
            self._block.runs[i].set_value(int(picked[options].any()))


def _by_chamber(listing: Listing) -> dict[tuple, list[tuple[int, float]]]:
    """The options and their durations, by the price of time and the stresses.

    A chosen value may change the price. All groups of a plan agree on it, so they still meet in one chamber.
    """
    chambers = defaultdict(list)
    for p, (pool, options) in enumerate(zip(listing.pools, listing.members, strict=True)):
        (g,) = pool.profiles[0]
        choices = listing.choices(p, options)
        columns = np.broadcast_arrays(options, choices.duration(g), choices.prices(g).time, *choices.stress(g).values())
        for option, duration, *chamber in zip(*(column.tolist() for column in columns), strict=True):
            chambers[tuple(chamber)].append((option, duration))
    return chambers
