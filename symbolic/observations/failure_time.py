"""Only the time of failure is seen, or that the unit still works when the test ends.

With the lifetime's distribution F and density f, a unit that is watched until T has the information

    ∫ ∇f ∇f' / f dt over the test  +  ∇F ∇F' / (1 − F) at T.

Units that are past the threshold from the start add ∇F ∇F' / F there. A standard life takes this from a table, and
any other from a quadrature.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from adtopt.symbolic.errors import InputError
from adtopt.symbolic.formula import TIME
from adtopt.symbolic.kinks import Kink
from adtopt.symbolic.life_table import triangular_root
from adtopt.symbolic.lifetime import NEGLIGIBLE_SHARE, NOISE, Lifetime
from adtopt.symbolic.notation import Verbal
from adtopt.symbolic.observations.life_observation import LifeObservation
from adtopt.symbolic.observations.tabulated_life import TabulatedLife
from adtopt.symbolic.program import NUMPY, Algebra, Value, Values, dot
from adtopt.symbolic.quadrature import ACCEPTED_ERROR, Quadrature, integrate
from adtopt.symbolic.terms import Factored, Probe, Step, Term

_NODES = 200.0  # of the quadrature, about
_PER_NODE = 25  # the work of a node that needs an integral or a root of its own
_LOOK_UP = 10.0  # the work of a value from the table
_MOST_FACTORS = 4  # a location, a scale and two shapes
_CHUNK = 20  # plans in one quadrature, where the table has no values
_STEP = 1e-4  # of a central difference, relative: its error and that of the integrals are then both near 1e-4 or below


class FailureTime(LifeObservation):
    @property
    def lifetime(self) -> Lifetime:
        return self.law.lifetime

    def terms(self, steps: Sequence[Step], algebra: Algebra = NUMPY) -> list[Term]:
        (step,) = steps
        if self._tabulated is None:
            return self._terms(step.values, step.length)
        values = self.lifetime.columns(step.values)
        plans = np.broadcast(*values.values(), np.ravel(step.length)).size
        rows = np.zeros((max(self.size, _MOST_FACTORS), self.size, plans))
        if factored := self.factored(steps, NUMPY):
            for row, term in zip(rows, factored.terms, strict=False):
                for entry, gradient in zip(row, zip(*factored.gradients, strict=True), strict=True):
                    entry[:] = dot(term.vector, gradient)
        unknown = np.flatnonzero(~np.isfinite(rows).all(axis=(0, 1)) | (factored is None))
        durations = np.broadcast_to(np.ravel(step.length), plans)
        for start in range(0, len(unknown), _CHUNK):
            chunk = unknown[start : start + _CHUNK]
            at = {name: value if len(value) == 1 else value[chunk] for name, value in values.items()}
            rows[..., chunk] = 0.0
            rows[: self.size, :, chunk] = _folded(self._terms(at, durations[chunk]))
        return [Term(1.0, list(rows.swapaxes(0, 1)))]

    @cached_property
    def _tabulated(self) -> TabulatedLife | None:
        life = self.law.standard_life()
        return TabulatedLife(life) if life else None

    def factored(self, steps: Sequence[Step], algebra: Algebra) -> Factored | None:
        (step,) = steps
        return self._tabulated.factored(step, algebra) if self._tabulated else None

    def information_formula(self) -> tuple[str, sp.Expr]:
        information = Verbal(
            "integral from 0 to T of grad(f) grad(f)' / f dt  +  grad(F) grad(F)' / (1 - F) at t = T,  with f = dF/dt",
            r"\int_0^T \frac{\nabla f \, \nabla f^\top}{f} \, dt + \left. \frac{\nabla F \, \nabla F^\top}{1 - F}"
            r" \right|_{t = T}, \qquad f = \frac{\partial F}{\partial t}",
        )
        return "Information of one unit that is watched until the time T", information

    def check(self, probes: Iterable[Probe]) -> None:
        if self.law.smooth_lifetime:
            return
        for probe in probes:
            if probe.duration < np.inf and (obstacle := self._obstacle(probe.values, probe.duration)):
                raise InputError(f'design.kind = "life-test": {obstacle}; change the model, or limit design.duration')

    @property
    def rises_with_duration(self) -> bool:
        return True

    @property
    def enclosure_obstacle(self) -> str | None:
        if self._tabulated:
            return None
        return (
            "a life test has no bound over a continuous range of stress unless its clock or path is a power of a "
            "formula in t that has no parameters and begins at 0; give the stress a step or values"
        )

    @np.errstate(all="ignore")
    def obstacle_among(self, samples: Iterable[Step]) -> str | None:
        for step in samples:
            factored = self.factored([step], NUMPY)
            if factored is None or np.isnan(factored.terms[0].vector[0]).any():
                return (
                    "a life test has no bound over a continuous range of stress in which a drift is not positive, the "
                    "shape of a random rate or the relative scatter of a random drift varies, or the lives scatter "
                    "extremely little or much; narrow the range, or give the stress a step or values"
                )
        return None

    @property
    def integration_work(self) -> float | None:
        if self._tabulated:
            return _LOOK_UP
        return _NODES * (_PER_NODE if self.lifetime.laborious else 1)

    def _censored(self, values: Values, duration: Value) -> tuple[Quadrature, np.ndarray, np.ndarray]:
        """Panels for each plan, with t f and t ∇f as the first samples; and F and ∇F at their start and their end."""
        values = self.lifetime.columns(values)
        edges = np.minimum(self.lifetime.panel_edges(values), np.log(np.ravel(duration)))
        start, end = np.moveaxis(self.lifetime.derivatives(values, np.exp(edges[[0, -1]])), 1, 0)

        def integrand(log_time: np.ndarray, columns: np.ndarray) -> np.ndarray:
            at = {name: value if len(value) == 1 else value[columns, None] for name, value in values.items()}
            time = np.exp(log_time)
            rows = time * self.lifetime.derivatives(at, time, TIME.name)
            rows[1:, rows[0] == 0] = 0.0
            return np.concatenate([rows, rows[1:] ** 2 * _inverse(rows[0])])

        scales = np.array(np.broadcast_arrays(*self.lifetime.noise_scales(values), end[0])[:-1])
        floor = np.vstack([np.full_like(end[:1], NOISE / ACCEPTED_ERROR), end[0] * scales, end[0] * scales**2])
        rule = integrate(integrand, edges, floor)
        # ∫ ∇f dt misses part of ∇F if the density jumps at a time that moves with the parameters. Such a model has no
        # Fisher information. A density that is negative somewhere fails the same test.
        rows = rule.samples[: len(end)]
        missed = rule.integral(np.array([np.abs(rows[0]), *rows[1:]])) - (end - start)
        size = rule.integral(np.abs(rows)) + np.abs(end) + floor[: len(end)]
        regular = np.all(np.abs(missed) <= 10 * ACCEPTED_ERROR * size, axis=0)
        return replace(rule, accurate=regular), start, end

    @np.errstate(all="ignore")
    def _terms(self, values: Values, duration: Value) -> list[Term]:
        rule, start, end = self._censored(values, duration)
        density, *of_density = map(rule.stacked, rule.samples[: len(end)])
        return [
            Term(rule.stacked_weights() * _inverse(density), of_density),
            Term(np.where(start[0] > NEGLIGIBLE_SHARE, _inverse(start[0]), 0.0), list(start[1:])),
            Term(_inverse(1 - end[0]), list(end[1:])),
        ]

    @np.errstate(all="ignore")
    def _obstacle(self, values: Values, duration: float) -> str | None:
        if obstacle := self.lifetime.obstacle(values, duration):
            return obstacle
        if self._censored(values, duration)[0].accurate.all():
            return None
        return (
            "its information is not finite, as when the density of the lifetime jumps at a time that depends on a "
            "parameter, or the model is undefined before the test ends"
        )

    def slopes(self, step: Step, name: str) -> list[Term]:
        if self._tabulated and (tabulated := self._tabulated.slopes(step, name)):
            return tabulated
        values = step.values
        duration = step.length
        if name != TIME.name and self.lifetime.definition.has(Kink):  # a jump of the density may move
            shift = _STEP * (abs(values[name]) or 1.0)
            return [
                Term(term.weight / (2 * change), term.vector)
                for change in (shift, -shift)
                for term in self._terms({**values, name: values[name] + change}, duration)
            ]
        end = np.minimum(np.exp(self.lifetime.panel_edges(values)[-1]), duration)
        at_end = self.lifetime.derivatives(values, end)
        moved = self.lifetime.derivatives(values, end, name)
        inverse = _inverse(1 - at_end[0])
        terms = [Term(2 * inverse, list(at_end[1:]), list(moved[1:])), Term(moved[0] * inverse**2, list(at_end[1:]))]
        if name == TIME.name:
            return [*terms, Term(_inverse(moved[0]), list(moved[1:]))]
        rule = self._censored(values, duration)[0]
        times = np.exp(rule.points.reshape(-1, 1))
        weights = times * rule.weights.reshape(-1, 1)
        inside = self.lifetime.derivatives(values, times, TIME.name)
        moved = self.lifetime.derivatives(values, times, TIME.name, name)
        score = list(inside[1:] * _inverse(inside[0]))
        return [*terms, Term(2 * weights, score, list(moved[1:])), Term(-weights * moved[0], score)]


def _folded(terms: Sequence[Term]) -> np.ndarray:
    """A vector for each parameter, with the same sum of squares as the terms: (vectors, parameters, plans)."""
    parts = [
        np.sqrt(term.weight) * np.array(term.vector).reshape(len(term.vector), *np.atleast_2d(term.weight).shape)
        for term in terms
    ]
    rows = np.concatenate(parts, axis=1).T
    known = np.isfinite(rows).all(axis=(1, 2), keepdims=True)
    root = triangular_root(np.where(known, rows, 0.0), np.zeros((len(rows), rows.shape[2], rows.shape[2])))
    return np.moveaxis(np.where(known, root, np.nan), 0, -1)


def _inverse(probability: np.ndarray) -> np.ndarray:
    """1 / probability, and 0 where it is lost in rounding: such a term carries no information."""
    return np.where(probability > 1e-200, 1 / np.fmax(probability, 1e-200), 0.0)
