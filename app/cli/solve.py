"""Find the best plan, and prove how good it is."""

from argparse import ArgumentParser, Namespace

import adtopt
from adtopt.answers.answer import Answer
from adtopt.cli.options import add_limits, add_problem


def add_arguments(parser: ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument("--solver", default="auto", help="auto (default), spatial, bb, oa, ipopt, scip, bonmin, ...")
    add_limits(parser)
    parser.add_argument("--confirm", action="store_true", help="prove the result again with a second solver")
    parser.add_argument("--round", action="store_true", help="give the plan in round numbers, in every output")


def run(options: Namespace) -> Answer:
    result = adtopt.solve(
        options.file, solver=options.solver, time_limit=options.time_limit, gap=options.gap, confirm=options.confirm
    )
    return result.in_round_numbers() if options.round else result
