"""The two ways in which boxes are shrunk lose no feasible point."""

import numpy as np
import pyomo.core as pyo
import pytest
from scipy.optimize import linprog

from adtopt.solvers import knapsack
from adtopt.solvers.affine import Affine
from adtopt.solvers.boxes import Axis, Boxes
from adtopt.solvers.propagation import Constraints

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("count", [1, 3])
def test_the_knapsack_bound_is_that_of_a_linear_program(count):
    random, size = np.random.default_rng(count), 40
    slopes, offsets = random.normal(size=(1 + count, 5, size)), random.normal(size=(1 + count, size))
    function, *rows = (Affine(offset, dict(enumerate(own)), 0.0) for offset, own in zip(offsets, slopes, strict=True))
    boxes = Boxes(-np.ones((5, size)), np.ones((5, size)), np.zeros(size))
    minorant = knapsack.minimise(function, rows, boxes)
    for i in range(size):
        exact = linprog(slopes[0, :, i], slopes[1:, :, i], -offsets[1:, i], bounds=(-1, 1))
        if exact.success:
            least = exact.fun + offsets[0, i]
            assert minorant.least[i] <= least + 1e-9
            assert count > 1 or minorant.least[i] == pytest.approx(least)
            shrunk = minorant.shrunk(boxes, least + 1e-9)
            assert np.all((shrunk.low[:, i] - 1e-7 <= exact.x) & (exact.x <= shrunk.high[:, i] + 1e-7))


def test_propagation_keeps_every_feasible_point():
    m, random = pyo.ConcreteModel(), np.random.default_rng(0)
    m.v = pyo.Var(range(3))
    x, y, k = m.v.values()
    m.limits = pyo.ConstraintList()
    for limit in (
        x * y - 2 * k <= 1,
        (x - 1) ** 2 + abs(y) * k <= 9,
        (0.2, 1 / (4 + x) + pyo.exp(y / 3), 2.5),
        k * x >= -4,
    ):
        m.limits.add(limit)
    axes = [Axis(-3, 3), Axis(-3, 3), Axis(0, 5, whole=True)]
    constraints = Constraints(list(m.limits.values()), [x, y, k], axes)
    points = np.vstack([random.uniform(-3, 3, (2, 4000)), random.integers(0, 6, 4000)])
    points = points[:, constraints.violation(points) == 0]
    below, above = random.exponential(1.0, (2, *points.shape)) * (random.random((2, *points.shape)) < 0.7)
    boxes = Boxes(points - below, points + above, np.zeros(points.shape[1])).snapped(axes)
    shrunk = constraints.shrink(boxes)
    assert len(shrunk) == len(boxes) > 500
    assert np.all((shrunk.low <= points) & (points <= shrunk.high))
    assert np.mean(np.any(shrunk.high - shrunk.low < boxes.high - boxes.low, axis=0)) > 0.2
