"""Arguments that several commands take."""

from argparse import ArgumentParser


def add_problem(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a problem file, or the name of a bundled case")


def add_limits(parser: ArgumentParser) -> None:
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS", help="for a solve (default: 60)")
    parser.add_argument("--gap", type=float, help="stop at this gap (default: 1e-5, or 0.02 with free spacing)")


def add_workers(parser: ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
