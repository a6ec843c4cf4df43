"""Withdrawal from the test of a Wiener process, whose readings are a normal random walk."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import accumulate

import numpy as np
import sympy as sp

from adtopt.symbolic.formula import TIME, names_in
from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.process import ADVANCE
from adtopt.symbolic.observations.withdrawal import Withdrawal, obstacle_to_withdrawal
from adtopt.symbolic.program import NUMPY, Algebra, Program, Value, is_plain, multiply
from adtopt.symbolic.random_walk import staying_below
from adtopt.symbolic.terms import Increment, Step


class WienerWithdrawal(Withdrawal):
    """A unit may pass the threshold and come back unseen, so every earlier reading matters."""

    @staticmethod
    def suits(law: Law) -> bool:
        return not (law.only_rises or obstacle_to_withdrawal(law))

    @cached_property
    def _moments(self) -> Program:
        law = self.law
        return Program([law.threshold, law.drift * law.delta, law.dispersion * law.delta])

    @cached_property
    def _in_deviations(self) -> Program:
        """The threshold and the mean of an increment."""
        law = self.law
        return Program(
            [law.threshold / sp.sqrt(law.dispersion * law.delta), law.drift * sp.sqrt(law.delta / law.dispersion)]
        )

    def on_test(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Value]:
        increments = [increment for step in steps for increment in step.increments]
        heights = list(map(_height, increments))
        if sum(heights) < 2:
            return [1.0] * len(increments)
        places = _places(increments)
        stacked = partial(_stacked, heights=heights)
        ratios = None if algebra is NUMPY else self._ratios(steps, heights)
        if ratios is None:
            arguments = self._increments(steps, algebra)
        else:
            arguments = self._in_deviations(self.law.advanced(steps[0].values, None, increments[0], algebra), algebra)

        def walk(level: Value, *moments: Value) -> np.ndarray:
            if ratios is None:
                return _before_each(level, stacked(moments[::2]), stacked(moments[1::2]))
            return _before_each(level, moments[0] * ratios, ratios)

        def for_pyomo(*given: Value) -> np.ndarray:
            return walk(*given) if any(map(np.ndim, given)) else walk(*given)[:, 0]

        if all(map(is_plain, arguments)):
            shares = walk(*arguments)
            one_plan = shares.shape[1] == 1
            return [float(shares[at, 0]) if one_plan and isinstance(at, int) else shares[at] for at in places]
        if not algebra.encloses:
            return [1.0, *algebra.computed(for_pyomo, arguments, len(increments))[1:]]
        if ratios is None:
            return algebra.any_walk(_before_each, arguments, stacked, places)
        return algebra.log_concave_walk(walk, arguments[0], arguments[1], places)

    def _increments(self, steps: Sequence[Step], algebra: Algebra) -> list[Value]:
        """The threshold, and then the mean and the variance of each increment."""
        moments: list[Value] = []
        for number, (step, start) in enumerate(self.law.starts(steps, algebra), start=1):
            for increment in step.increments:
                threshold, *own = self._moments(self.law.advanced(step.values, start, increment, algebra), algebra)
                # In the last step, an increment that is switched off has none after it that counts.
                moments += own if number == len(steps) else [multiply(increment.count, part) for part in own]
        return [threshold, *moments]

    def _ratios(self, steps: Sequence[Step], heights: list[int]) -> np.ndarray | None:
        """The clock's advances as multiples of the first, if they are the same whatever is still to be decided."""
        step = steps[0]
        clock = self.law.clock
        increments = step.increments
        if len(steps) > 1 or not all(is_plain(step.values[name]) for name in names_in(clock.shape) - {TIME.name}):
            return None
        if clock.is_power and all(one.gap is increments[0].gap for one in increments):
            heights = [1, sum(heights) - 1]
            increments = [Increment(None, 1.0), Increment(np.arange(1.0, sum(heights))[:, None], 1.0)]
        elif not all(is_plain(one.gap) and (one.start is None or is_plain(one.start)) for one in increments):
            return None
        values = {name: value for name, value in step.values.items() if is_plain(value)}
        advances = _stacked([self.law.advanced(values, None, one, NUMPY)[ADVANCE.name] for one in increments], heights)
        return advances / advances[0] if np.all(advances[0] > 0) else None

    def limitation(self) -> str:
        return (
            "Withdrawal is also not worked out where the clock all but stands still between two inspections; leave "
            "such inspections out"
        )

    @property
    def sequential(self) -> bool:
        return self.stepped

    def work_of(self, increments: Value) -> Value:
        """The grid of the recursion grows with the root of their number."""
        return 3 * increments * np.sqrt(increments)


def _shape(value: Value) -> tuple[int, ...]:
    """Of an array or an enclosure; a Pyomo expression is one number."""
    return np.shape(value) if is_plain(value) else np.shape(getattr(value, "low", 0.0))


def _is_array(increment: Increment) -> bool:
    """Whether it has a row for each of several inspections."""
    return len(_shape(increment.start)) == 2


def _height(increment: Increment) -> int:
    return _shape(increment.start)[0] if _is_array(increment) else 1


def _places(increments: Sequence[Increment]) -> list[int | slice]:
    """The row, or the rows, of each among all inspections."""
    firsts = accumulate(map(_height, increments), initial=0)
    pairs = zip(firsts, increments, strict=False)
    return [slice(first, first + _height(one)) if _is_array(one) else first for first, one in pairs]


def _stacked(parts: Sequence[Value], heights: Sequence[int]) -> np.ndarray:
    plans = max(np.atleast_1d(part).shape[-1] for part in parts)
    return np.vstack([np.broadcast_to(part, (height, plans)) for part, height in zip(parts, heights, strict=True)])


def _before_each(level: Value, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The share that is on test when each increment begins."""
    shares = staying_below(np.asarray(level), means[:-1], variances[:-1])
    return np.vstack([np.ones_like(shares[:1]), shares])
