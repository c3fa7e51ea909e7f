"""Their arguments. An option that is not given is not passed on, so defaults live in one place."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

MANY: dict[str, Any] = {"nargs": "+", "action": "extend"}


def add_commands(commands: Any) -> None:
    def command(name: str, module: str, summary: str, example: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"Example: ctotflow {name} {example}",
            argument_default=argparse.SUPPRESS,
        )
        parser.set_defaults(module=f"ctotflow.commands.{module}")
        parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
        return parser

    example = "cells.h5ad --time day --out results"
    fit = command("fit", "analyse", "turn your file into times, a model and a report", example)
    times = command("times", "analyse", "give each row of your file a time, in seconds", example)
    example = "cells.h5ad --time day"
    check = command("check", "check", "test the method on your file, beside plain rivals", example)
    for parser in (fit, times):
        parser.add_argument("--out", type=Path, metavar="DIR", help="by default, NAME_ctotflow")
    check.add_argument("--out", type=Path, metavar="FILE", help="a CSV file for the scores")
    for parser in (fit, times, check):
        _add_input(parser)
    for parser in (fit, check):
        _add_training(parser)
    _add_questions(fit)
    example = "results --fates cell_type --points cells.csv --start 2 --out fates.csv"
    _add_simulation(command("simulate", "simulate", "use a fitted model", example))
    sample = command("sample", "sample", "write a sample file to try", "cells.csv")
    sample.add_argument("out", type=Path, metavar="FILE", help="the file to write")
    sample.add_argument("--worm", action="store_true", help="download real cells, as an h5ad")
    sample.add_argument("--study", action="store_true", help="a folder of replicates in two arms")


def with_one_cofactor_each(arguments: Sequence[str]) -> list[str]:
    """Repeat the option before each further CHANNEL=C, since files may follow it too.

    >>> with_one_cofactor_each(["--cofactor", "5", "CD3=9", "D0.fcs"])
    ['--cofactor', '5', '--cofactor', 'CD3=9', 'D0.fcs']
    """
    spread: list[str] = []
    for word in arguments:
        is_further = spread[-2:-1] == ["--cofactor"] and re.fullmatch(r"[^-].*=[-+\d.e]+", word)
        spread += ["--cofactor", word] if is_further else [word]
    return spread


def _add_questions(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("biology").add_argument
    add("--fates", metavar="COLUMN", help="cell types, for fates, transitions, drivers and trends")
    add("--genes", metavar="LAYER", help="where genes are sought; by default, as fitted, or X")
    add("--embedding", metavar="KEY", help="what the report draws on; by default, a UMAP if any")
    add("--by", metavar="COLUMN", help="also fit each of these conditions, and compare them")
    add(
        "--reference",
        metavar="VALUE",
        help="the condition to compare with, unless one is a control",
    )
    add("--baseline", metavar="VALUE", help="a value of --by whose rows start every condition")
    add("--figures", metavar="FORMAT", help="also save each panel of the report: pdf, svg or png")


def _add_input(parser: argparse.ArgumentParser) -> None:
    formats = "h5ad, zarr, CSV, TSV, xlsx, Parquet, Feather, npz or FCS; or one for each snapshot"
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help=formats)
    add = parser.add_argument_group("time").add_argument
    add("--time", metavar="COLUMN", help="tells a row's snapshot; by default, its file's name does")
    add("--end", metavar="COLUMN", help="the ends of the intervals, if --time holds their starts")
    add("--map", dest="mapping", metavar="LABEL=TIME", help="such as early=0 late=2-4", **MANY)
    add("--bins", type=int, metavar="N", help="group a continuous time into N snapshots")
    add("--day-first", action=argparse.BooleanOptionalAction, help="how to read 01/02/2024")
    add = parser.add_argument_group("design of the experiment").add_argument
    add("--samples", type=Path, metavar="SHEET", help="a table with a row for each input file")
    add("--replicate", metavar="COLUMN", help="the animal, donor, line or dish of each row")
    add = parser.add_argument_group("what else is known of some rows").add_argument
    add("--known-time", metavar="COLUMN", help="a row's exact time, where it is known")
    add("--id", metavar="COLUMN", help="the same for the rows of one individual or clone")
    add("--velocity", metavar="KEY", help="a layer, an obsm, or a column for each feature", **MANY)
    add = parser.add_argument_group("rows").add_argument
    add("--only", metavar="COLUMN=VALUE", help="use only the rows with such values", **MANY)
    add("--skip", metavar="COLUMN=VALUE", help="leave out the rows with such values", **MANY)
    add("--drop-missing", action="store_true", help="leave out rows that lack a value")
    add = parser.add_argument_group("features").add_argument
    add("--features", metavar="COLUMN", help="such as 'PC_*'; by default, they are found", **MANY)
    add("--exclude", metavar="COLUMN", help="columns not to use", **MANY)
    add("--normalize", metavar="KIND", help="counts, arcsinh (the default for FCS) or none")
    add(
        "--cofactor",
        action="append",
        metavar="C",
        help="for arcsinh(x / C), or for each channel as CD3=500; by default, the instrument's",
    )
    add(
        "--downsample",
        nargs="?",
        const=True,
        type=int,
        metavar="COUNTS",
        help="thin raw counts to equal depth; by default, to one that most rows reach",
    )
    add("--components", type=int, metavar="N", help="reduce more than N features to N, by PCA")
    add("--standardize", action="store_true", help="give every feature the same variance")
    add = parser.add_argument_group("growth").add_argument
    add("--growth", action="store_true", help="let cells divide and die")
    add(
        "--masses", metavar="SIZE", help="total sizes: 1 2 4, D0=1 D2=2, a column or counts", **MANY
    )
    add("--growth-prior", metavar="COLUMN", help="a rough rate for each row, per unit of time")
    _add_format(parser)


def _add_format(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("file format").add_argument
    add("--obsm", metavar="KEY", help="the coordinates of an h5ad or npz; by default X_pca, or X")
    add("--layer", metavar="KEY", help="a layer of an AnnData, or raw, in place of X")
    add("--compensate", action=argparse.BooleanOptionalAction, help="apply an FCS spillover matrix")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the data set of an FCS file")
    add("--encoding", metavar="NAME", help="such as cp1251, for text that is not Unicode")
    add("--decimal", metavar="MARK", help="the decimal mark, if the numbers leave it open")


def _add_training(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--model", metavar="NAME", help="ctot_auto_ode by default; ctot_auto_sde adds diffusion")
    add("--autonomous", action="store_true", help="fit one law for all times, and forecast")
    add("--seed", type=int, help="draws the network and its batches")
    add("--budget", metavar="NAME", help="smoke only tries the set-up, in seconds")
    add("--accelerator", metavar="NAME", help="cpu, cuda, mps or auto")
    add("--set", dest="settings", metavar="KEY=VALUE", help="such as steps=10000", **MANY)


def _add_simulation(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a model file, or the folder that fit wrote")
    add("--out", type=Path, metavar="FILE", help="the CSV file to write; by default, it is printed")
    add("--seed", type=int, help="draws the population and an SDE's noise")
    add = parser.add_argument_group("where to start").add_argument
    add("--points", type=Path, metavar="FILE", help="by default, a sample of the population")
    add("--size", type=int, metavar="N", help="the size of that sample")
    add("--start", metavar="TIME", help="a time, or a column of --points; by default, the first")
    add = parser.add_argument_group("what to compute (paths, by default)").add_argument
    add("--times", nargs="+", metavar="TIME", help="where paths go on to, forward or backward")
    add("--population", nargs="+", metavar="TIME", help="the population at these times")
    add("--forecast", nargs="+", metavar="TIME", help="each feature's mean then, with a 90%% band")
    add(
        "--velocity", action="store_true", help="the velocity of each point, and any rate of growth"
    )
    add("--fates", metavar="COLUMN", help="each point's chance to end in each label of a column")
    _add_format(parser)
