"""The entry point of the ``ctotflow`` command, which parses arguments and runs a subcommand.

Each subcommand's module is imported only when it is run, so that ``--help`` loads no heavy library.
"""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import ctotflow
from ctotflow.commands.options import add_commands, repeat_cofactor_flag
from ctotflow.errors import CtotflowError

# The conventional exit status after Ctrl-C: 128 + SIGINT.
INTERRUPTED_STATUS = 130
# The argparse settings of an option that may be given several times.
REPEATABLE: dict[str, Any] = {"action": "append", "default": []}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with a message if a `CtotflowError` is raised.

    Args:
        arguments: The arguments after the program's name. The default is ``sys.argv[1:]``.
    """
    parser, study_parsers = _build_parsers()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Tables contain ± and γ, which would raise an error in a code page that lacks them.
        sys.stdout.reconfigure(errors="replace")

    arguments = repeat_cofactor_flag(sys.argv[1:] if arguments is None else arguments)
    if arguments[:1] in (["-sc"], ["--shell-completion"]):
        from ctotflow.commands.completion import complete

        complete(parser, arguments)
        return

    options, rest = parser.parse_known_args(arguments)
    try:
        if options.command == "run":
            from ctotflow.runner.main import run

            run(rest)
        elif options.command == "dashboard":
            from ctotflow.studies.dashboard import save_dashboard

            save_dashboard(parser.parse_args(arguments).settings)
        elif options.command in study_parsers:
            if unknown := [item for item in rest if item.startswith("-")]:
                study_parsers[options.command].error(f"unrecognized arguments: {' '.join(unknown)}")
            _run_study_command(rest, vars(options))
        else:
            _run_data_command(vars(parser.parse_args(arguments)))
    except CtotflowError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(INTERRUPTED_STATUS)


def _build_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Build the whole parser, and return it with the subparsers that also take overrides."""
    parser = argparse.ArgumentParser(
        prog="ctotflow",
        description="Learn how a population, such as cells, changes over continuous time from "
        "snapshots. A snapshot holds everything that was observed at one time point or within one "
        "time interval. For the options of a command, run: ctotflow COMMAND --help",
    )
    parser.add_argument("--version", action="version", version=ctotflow.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    add_commands(commands)

    # Hydra parses all the arguments of this subcommand, including --help.
    commands.add_parser(
        "run",
        add_help=False,
        help="train and score a model on a benchmark dataset, for example: run dataset=spiral "
        "model=ctot_ode",
    )

    table = commands.add_parser(
        "table",
        help="regenerate a table or figure of the paper, for example: table synthetic",
        description="Run the parts of an experiment that have no stored result, then write its "
        "tables and figures to results/.",
        usage="%(prog)s NAME... [KEY=VALUE...] [OPTION...]",
        epilog="NAME is the name of an experiment, a YAML file that defines your own, or one of "
        "the words tables, figures and all. Each KEY=VALUE overrides a setting. Examples are "
        "budget=paper, logger=wandb, output_dir=DIR and "
        "hydra/launcher=submitit_slurm.",
    )
    modes = table.add_mutually_exclusive_group()
    modes.add_argument(
        "--force", action="store_true", help="repeat the runs that are already stored"
    )
    modes.add_argument(
        "--status", action="store_true", help="list which runs are stored, and run nothing"
    )
    modes.add_argument(
        "--rerun", metavar="ROW", help="repeat the runs of this table row only", **REPEATABLE
    )
    _add_run_options(
        table,
        "train only this model, and add it to the table beside the built-in results; write "
        "dataset=NAME or metric=NAME to add a dataset or a metric, and "
        "'MODEL label=TEXT' to name the row",
    )

    leaderboard = commands.add_parser(
        "leaderboard",
        help="rank all methods on the same tasks, and enter your own",
        description="Rank the methods from their stored runs, and write results/leaderboard.md, "
        ".tex, .png and .csv.",
        usage="%(prog)s [KEY=VALUE...] [OPTION...]",
        epilog="Each KEY=VALUE overrides a setting, as for ctotflow table.",
    )
    _add_run_options(
        leaderboard,
        "train only this model, and rank it among the stored ones; write 'MODEL label=TEXT' to "
        "name it",
    )
    leaderboard.add_argument(
        "--track",
        metavar="NAME",
        help="use only this track: pooled, left_out, individuals, times, growth or forecasts",
        **REPEATABLE,
    )
    leaderboard.add_argument(
        "--rerun", metavar="METHOD", help="repeat the runs of this method", **REPEATABLE
    )

    dashboard = commands.add_parser(
        "dashboard", help="create a Weights & Biases workspace for runs made with logger=wandb"
    )
    dashboard.add_argument(
        "settings",
        nargs="*",
        metavar="logger.KEY=VALUE",
        help="where to save the workspace: logger.project=NAME or logger.entity=NAME",
    )
    return parser, {"table": table, "leaderboard": leaderboard}


def _add_run_options(parser: argparse.ArgumentParser, add_help: str) -> None:
    """Add the options that ``table`` and ``leaderboard`` share."""
    parser.add_argument("--add", metavar="MODEL", help=add_help, **REPEATABLE)
    parser.add_argument(
        "--seeds", type=int, metavar="N", help="use N replicates of each cell, as for a quick trial"
    )
    parser.add_argument(
        "--tune",
        type=int,
        metavar="N",
        help="choose each model's settings in N trials on held-out training points",
    )
    parser.add_argument(
        "--config-dir", type=Path, metavar="DIR", help="a folder of your own configs"
    )


def _run_study_command(arguments: Sequence[str], options: dict[str, Any]) -> None:
    """Run ``table`` or ``leaderboard``."""
    if options.pop("command") == "table":
        from ctotflow.studies.command import table

        table(arguments, **options)
    else:
        from ctotflow.studies.leaderboard.command import leaderboard

        leaderboard(arguments, **options)


def _run_data_command(options: dict[str, Any]) -> None:
    """Call the function of a subcommand in `ctotflow.commands`, and print its warnings plainly."""
    name = options.pop("command")
    module = import_module(options.pop("module"))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(module, name)(**options)
    except OSError as error:
        raise CtotflowError(f"{error}. Check that path, or write to another.") from error
    except MemoryError as error:
        raise CtotflowError("Memory ran out. Use fewer rows or features.") from error


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
