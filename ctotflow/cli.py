"""The ``ctotflow`` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import ctotflow
from ctotflow.commands.options import add_commands, with_one_cofactor_each
from ctotflow.errors import CtotflowError

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="ctotflow", description="Continuous-time dynamics from pooled snapshots."
    )
    parser.add_argument("--version", action="version", version=ctotflow.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    add_commands(commands)
    # Hydra reads this command's arguments, --help among them.
    commands.add_parser(
        "run", add_help=False, help="run a benchmark, such as: run dataset=spiral model=ctot_ode"
    )
    table = commands.add_parser(
        "table",
        help="regenerate a table or figure of the paper, such as: table synthetic",
        description="Run what is not yet stored, then write the tables and figures to results/.",
        usage="%(prog)s NAME... [KEY=VALUE...] [OPTION...]",
        epilog="A NAME is an experiment, a YAML file of your own, or one of tables, figures, all. "
        "Overrides include budget=paper, logger=wandb, output_dir=DIR and "
        "hydra/launcher=submitit_slurm.",
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    modes = table.add_mutually_exclusive_group()
    modes.add_argument("--force", action="store_true", help="run again what is already stored")
    modes.add_argument("--status", action="store_true", help="only list what is stored")
    modes.add_argument("--rerun", metavar="ROW", help="run only this row again", **repeated)
    table.add_argument(
        "--add",
        metavar="MODEL",
        help="train only this, and put it beside ours; also dataset=NAME or metric=NAME",
        **repeated,
    )
    table.add_argument("--config-dir", type=Path, metavar="DIR", help="your own configs")
    dashboard = commands.add_parser("dashboard", help="save a wandb workspace for logger=wandb")
    dashboard.add_argument(
        "settings", nargs="*", metavar="logger.KEY=VALUE", help="project or entity"
    )
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Tables hold ± and γ, which a narrow code page must not turn into a crash.
        sys.stdout.reconfigure(errors="replace")
    arguments = with_one_cofactor_each(sys.argv[1:] if arguments is None else arguments)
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
        elif options.command != "table":
            _run_on_own_data(vars(parser.parse_args(arguments)))
        elif unknown := [item for item in rest if item.startswith("-")]:
            table.error(f"unrecognized arguments: {' '.join(unknown)}")
        else:
            from ctotflow.studies import command

            command.table(rest, **{k: v for k, v in vars(options).items() if k != "command"})
    except CtotflowError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(INTERRUPTED)


def _run_on_own_data(options: dict[str, Any]) -> None:
    name, module = options.pop("command"), import_module(options.pop("module"))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(module, name)(**options)
    except OSError as error:
        raise CtotflowError(f"{error}. Check that place, or write to another.") from error
    except MemoryError as error:
        raise CtotflowError("Memory ran out. Use fewer rows or features.") from error


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
