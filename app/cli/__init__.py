"""The command line. A command is a module here with a docstring, `add_arguments` and `run`."""

import argparse
import io
import json
import os
import sys
from collections.abc import Sequence
from importlib import import_module

import adtopt
from adtopt.answers.answer import Answer
from adtopt.cli import outputs
from adtopt.show.document import printable
from adtopt.solvers.ipopt_absent import IPOPT_ABSENT
from adtopt.symbolic.errors import InputError, NoPlanError

COMMANDS = (
    "solve",
    "evaluate",
    "sweep",
    "fit",
    "simulate",
    "prove",
    "reproduce",
    "lifetest",
    "compare",
    "export",
    "derive",
    "cases",
    "schema",
)
REFUTED = 1
WRONG_INPUT = 2
NO_PLAN = 3
INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="adtopt",
        description="Plan degradation tests, with a proof of quality.",
        epilog="Try `adtopt solve seal-ageing`. To start a file of your own: `adtopt cases seal-ageing > mine.toml`.",
    )
    parser.add_argument("--version", action="version", version=f"adtopt {adtopt.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"adtopt.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        outputs.add_arguments(command, name)
        command.add_argument("--json", action="store_true", help="print one JSON document")
        command.set_defaults(run=module.run)
    return parser


def _has_colour() -> bool:
    """Windows' old console would show the codes."""
    understood = os.environ.get("TERM") != "dumb" and (os.name != "nt" or "WT_SESSION" in os.environ)
    return sys.stdout is not None and sys.stdout.isatty() and understood and not os.environ.get("NO_COLOR")


def _print(answer: Answer, as_json: bool) -> None:
    if as_json:
        text = json.dumps(answer.to_dict(), allow_nan=False)
    else:
        text = answer.in_colour() if _has_colour() else str(answer)
    try:
        print(text, flush=True)
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = sys.argv[1:] if arguments is None else arguments
    if not arguments:
        parser.print_help(sys.stderr)
        return WRONG_INPUT
    options = parser.parse_args(arguments)
    # The matrices here are tiny, and idle BLAS threads only take time from other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        outputs.check(options)
        answer = options.run(options)
        _print(answer, options.json)
        outputs.write(answer, options)
    except (InputError, NoPlanError) as error:
        print(f"adtopt: {printable(str(error))}", file=sys.stderr)
        return WRONG_INPUT if isinstance(error, InputError) else NO_PLAN
    except ModuleNotFoundError as error:
        if error.name != "cyipopt":
            raise
        print(f"adtopt: {IPOPT_ABSENT}", file=sys.stderr)
        return WRONG_INPUT
    except KeyboardInterrupt:
        print("adtopt: interrupted", file=sys.stderr)
        return INTERRUPTED
    return REFUTED if answer.refuted else 0
