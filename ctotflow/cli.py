"""The ``ctotflow`` command."""

import argparse
import sys
from collections.abc import Sequence

import ctotflow
from ctotflow.errors import CtotflowError

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="ctotflow", description="Continuous-time dynamics from pooled snapshots."
    )
    parser.add_argument("--version", action="version", version=ctotflow.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    # Hydra reads this command's arguments, --help among them.
    commands.add_parser(
        "run", add_help=False, help="run a benchmark, such as: run dataset=spiral model=ctot_ode"
    )
    _, rest = parser.parse_known_args(arguments)
    try:
        from ctotflow.runner.main import run

        run(rest)
    except CtotflowError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(INTERRUPTED)
