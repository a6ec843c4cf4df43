"""The likelihoods, under the names by which an observation asks for its estimator."""

from adtopt.estimation.censored_increments import CensoredIncrements
from adtopt.estimation.gauge import NoisyIncrements
from adtopt.estimation.increments import Increments
from adtopt.estimation.jumps import JumpIncrements
from adtopt.estimation.life import Lives
from adtopt.estimation.likelihood import Likelihood
from adtopt.estimation.mixed.likelihood import MixedPaths
from adtopt.estimation.path import WeightedSquares
from adtopt.estimation.random_drift import NoisyRandomDriftIncrements, RandomDriftIncrements
from adtopt.estimation.random_rate import RandomRateIncrements
from adtopt.estimation.sample import Sample
from adtopt.formulations.problem.problem import Problem
from adtopt.symbolic.observations import inspection_of

LIKELIHOODS: dict[str, type[Likelihood]] = {
    "independent increments": Increments,
    "increments of Poisson jumps": JumpIncrements,
    "increments with gauge noise": NoisyIncrements,
    "increments with a random drift": RandomDriftIncrements,
    "increments with a random drift and gauge noise": NoisyRandomDriftIncrements,
    "gamma increments with a random rate": RandomRateIncrements,
    "least squares": WeightedSquares,
    "mixed effects": MixedPaths,
    "failure times": Lives,
}


def likelihood_of(problem: Problem, sample: Sample) -> Likelihood:
    kind = LIKELIHOODS[sample.observation(problem.model).estimator]
    return (CensoredIncrements if kind is Increments and sample.sides.any() else kind)(problem, sample)


def takes_censored(problem: Problem) -> bool:
    """Whether a reading may be a mere limit. Under a process, only one that no other increment starts from may."""
    kind = LIKELIHOODS[inspection_of(problem.model).estimator]
    destructive = problem.file.data is not None and problem.file.data.destructive
    return kind is MixedPaths or (kind is Increments and destructive and CensoredIncrements.suits(problem))
