"""The ways of watching a unit. Each is one file here, and one line in `OBSERVATIONS`."""

from adtopt.symbolic.laws.law import Law
from adtopt.symbolic.laws.process import Process
from adtopt.symbolic.observations.failure_time import FailureTime
from adtopt.symbolic.observations.inspected_life import InspectedLife
from adtopt.symbolic.observations.least_squares import LeastSquares
from adtopt.symbolic.observations.mixed_readings import MixedReadings
from adtopt.symbolic.observations.observation import Observation
from adtopt.symbolic.observations.readings import Readings
from adtopt.symbolic.observations.wiener_withdrawal import WienerWithdrawal
from adtopt.symbolic.observations.withdrawal import RisingWithdrawal, Withdrawal

OBSERVATIONS: tuple[type[Observation], ...] = (
    Readings,
    LeastSquares,
    MixedReadings,
    FailureTime,
    InspectedLife,
    RisingWithdrawal,
    WienerWithdrawal,
)


def inspection_of(law: Law) -> Observation:
    """The first way that suits the law: its readings, if it has any."""
    return next(kind for kind in OBSERVATIONS if kind.suits(law))(law)


def withdrawal_of(law: Law, stepped: bool = False) -> Withdrawal:
    """For a law that has no `obstacle_to_withdrawal`."""
    assert isinstance(law, Process)
    return (RisingWithdrawal if law.only_rises else WienerWithdrawal)(law, stepped)
