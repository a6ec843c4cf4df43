"""Several tests fitted together. Their units are independent, so their log-likelihoods add up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adtopt.estimation.likelihood import BreadAndMeat, Evaluation, Likelihood, together


@dataclass(frozen=True, eq=False, kw_only=True)
class JointLikelihood(Likelihood):
    """The observations of the parts are stacked. `sample` is that of the first, and each part has its own fineness."""

    parts: tuple[Likelihood, ...]

    @cached_property
    def _cuts(self) -> np.ndarray:
        return np.cumsum([len(part.rows) for part in self.parts[:-1]])

    def _split(self, observed: np.ndarray) -> Iterator[tuple[Likelihood, np.ndarray]]:
        return zip(self.parts, np.split(observed, self._cuts), strict=True)

    @property
    def method(self) -> str:
        return ", together with ".join(dict.fromkeys(part.method for part in self.parts))

    @property
    def drawn_from(self) -> str:
        return " and ".join(dict.fromkeys(part.drawn_from for part in self.parts))

    @property
    def finest(self) -> int:
        return max(part.finest for part in self.parts)

    @property
    def rows(self) -> np.ndarray:
        """Counted through the samples of all parts."""
        firsts = np.cumsum([0, *(len(part.sample) for part in self.parts[:-1])])
        return np.concatenate([first + part.rows for first, part in zip(firsts, self.parts, strict=True)])

    @property
    def observed(self) -> np.ndarray:
        return np.concatenate([part.observed for part in self.parts])

    def evaluate(self, points: np.ndarray, observed: np.ndarray) -> Evaluation:
        return together(part.evaluate(points, own) for part, own in self._split(observed))

    def sandwich(self, points: np.ndarray, observed: np.ndarray) -> BreadAndMeat:
        return BreadAndMeat(*np.sum([part.sandwich(points, own) for part, own in self._split(observed)], axis=0))

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([part.residuals(point) for part in self.parts])

    def draw(self, point: np.ndarray, generator: np.random.Generator, runs: int) -> np.ndarray:
        return np.concatenate([part.draw(point, generator, runs) for part in self.parts])

    def withdrawn(self, point: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """Only in the parts that are planned so. A kept pilot test has the readings that it had."""
        kept = []
        for part, own in self._split(observed):
            design = part.problem.stated_design
            kept.append(part.withdrawn(point, own) if design and design.withdraws else own)
        return np.concatenate(kept)

    def informative(self, observed: np.ndarray) -> np.ndarray:
        return np.asarray(np.any([part.informative(own) for part, own in self._split(observed)], axis=0))

    def resolution(self, observed: np.ndarray) -> np.ndarray:
        return np.asarray(np.max([part.resolution(own) for part, own in self._split(observed)], axis=0))

    def cautions(self, point: np.ndarray) -> list[str]:
        return list(dict.fromkeys(caution for part in self.parts for caution in part.cautions(point)))
