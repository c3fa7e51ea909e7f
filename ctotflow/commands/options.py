"""The arguments and help text of the subcommands for a user's own data.

An option that is not given is not passed on, so each default is defined only in the function that
uses it.
"""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any


def user_path(text: str) -> Path:
    """Convert an argument to a path. A shell does not expand the ~ in ``--out=~/results``."""
    return Path(text).expanduser()


# The argparse settings of an option that takes several values and may be repeated.
MULTIPLE_VALUES: dict[str, Any] = {"nargs": "+", "action": "extend"}


def add_commands(commands: Any) -> None:
    """Add the subcommands to ``commands``, the result of ``ArgumentParser.add_subparsers``."""

    def add_command(name: str, module: str, summary: str, example: str) -> argparse.ArgumentParser:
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
    fit = add_command(
        "fit",
        "analyse",
        "infer times, fit a model of the dynamics to your data, and write a report",
        example,
    )
    times = add_command(
        "times",
        "analyse",
        "quickly infer a time for each row of your data, without training a model",
        example,
    )
    example = "cells.h5ad --time day"
    check = add_command(
        "check",
        "check",
        "test the method on your data, by hiding part of the data and comparing with naive "
        "baselines",
        example,
    )

    for parser in (fit, times):
        parser.add_argument(
            "--out",
            type=user_path,
            metavar="DIR",
            help="the folder for the results (default: NAME_ctotflow, after the first input file)",
        )
    check.add_argument(
        "--out", type=user_path, metavar="FILE", help="also save the scores to this CSV file"
    )
    for parser in (fit, times, check):
        _add_input_options(parser)
    for parser in (fit, check):
        _add_training_options(parser)
    _add_analysis_options(fit)

    simulate = add_command(
        "simulate",
        "simulate",
        "compute paths, populations, forecasts, velocities or fates from a fitted model",
        "results --fates cell_type --points cells.csv --start 2 --out fates.csv",
    )
    _add_simulation_options(simulate)

    sample = add_command(
        "sample", "sample", "write example data to try the other commands on", "cells.csv"
    )
    sample.add_argument(
        "out", type=user_path, metavar="FILE", help="the file to write, or with --study the folder"
    )
    sample.add_argument(
        "--worm",
        action="store_true",
        help="download real C. elegans embryo cells as an h5ad file, instead of simulated cells",
    )
    sample.add_argument(
        "--dusp1",
        action="store_true",
        help="download a real dose–response course of DUSP1 mRNA as a CSV file",
    )
    sample.add_argument(
        "--study",
        action="store_true",
        help="write a simulated study with a control, a drug and replicates, as a folder of h5ad "
        "files with a sample sheet",
    )


def repeat_cofactor_flag(arguments: Sequence[str]) -> list[str]:
    """Insert ``--cofactor`` before each further CHANNEL=C that follows that option.

    The option takes one value at a time, because it would otherwise consume the file names too.

    >>> repeat_cofactor_flag(["--cofactor", "5", "CD3=9", "D0.fcs"])
    ['--cofactor', '5', '--cofactor', 'CD3=9', 'D0.fcs']
    """
    expanded: list[str] = []
    for word in arguments:
        follows_cofactor = len(expanded) >= 2 and expanded[-2] == "--cofactor"
        if follows_cofactor and re.fullmatch(r"[^-].*=[-+\d.e]+", word):
            expanded.append("--cofactor")
        expanded.append(word)
    return expanded


def _add_analysis_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``fit`` that request analyses of fates, genes and conditions."""
    add = parser.add_argument_group("biology").add_argument
    add(
        "--fates",
        metavar="COLUMN",
        help="the column of cell types; adds fate probabilities, transitions between types, "
        "driver genes and gene trends; auto finds the terminal states without labels",
    )
    add(
        "--genes",
        metavar="LAYER",
        help="the AnnData layer that holds gene expression, or raw (default: the layer that was "
        "fitted, or else X)",
    )
    add(
        "--embedding",
        metavar="KEY",
        help="the embedding in which the report plots the cells (default: a UMAP, if there is one)",
    )
    add(
        "--by",
        metavar="COLUMN",
        help="the column of experimental conditions; each condition is also fitted separately and "
        "compared with the reference; numbers are read as doses",
    )
    add(
        "--reference",
        metavar="VALUE",
        help="the condition that the others are compared with (default: the one whose name marks "
        "it as a control, such as control, PBS or a dose of 0)",
    )
    add(
        "--baseline",
        metavar="VALUE",
        help="the value in the --by column that marks the starting population shared by all "
        "conditions, such as a sample from before treatment",
    )
    add(
        "--shared-start",
        action="store_true",
        help="the whole first snapshot starts every condition, whatever its values in the --by "
        "column",
    )
    add(
        "--figures",
        metavar="FORMAT",
        help="also save each panel of the report as a pdf, svg or png file",
    )


def _add_input_options(parser: argparse.ArgumentParser) -> None:
    formats = (
        "the data, with one row for each cell or individual: an h5ad, zarr, CSV, TSV, xlsx, "
        "Parquet, Feather, npz or FCS file, or several files, such as one for each time point"
    )
    parser.add_argument("files", type=user_path, nargs="+", metavar="FILE", help=formats)
    add = parser.add_argument_group("time").add_argument
    add(
        "--time",
        metavar="COLUMN",
        help="the column with each row's time point or time interval (default: each file is one "
        "snapshot, and its name gives the time)",
    )
    add(
        "--end",
        metavar="COLUMN",
        help="the column with the end of each time interval, if --time holds the start",
    )
    add(
        "--map",
        dest="mapping",
        metavar="LABEL=TIME",
        help="give times to labels that contain none, for example: early=0 late=2-4",
        **MULTIPLE_VALUES,
    )
    add(
        "--bins",
        type=int,
        metavar="N",
        help="group a continuous time column into N snapshots of equal size",
    )
    add(
        "--instants",
        action="store_true",
        help="each snapshot was taken at its stated time, and not over an interval around it",
    )
    add(
        "--day-first",
        action=argparse.BooleanOptionalAction,
        help="read the date 01/02/2024 as 1 February, or with --no-day-first as 2 January",
    )
    add = parser.add_argument_group("design of the experiment").add_argument
    add(
        "--samples",
        type=user_path,
        metavar="SHEET",
        help="a sample sheet: a table with one row for each input file, whose other columns (such "
        "as time or condition) are added to that file's rows",
    )
    add(
        "--replicate",
        metavar="COLUMN",
        help="the column with each row's replicate (animal, donor, cell line or dish); confidence "
        "intervals then allow for variation between replicates",
    )
    add = parser.add_argument_group(
        "extra information, which may be missing for some rows"
    ).add_argument
    add(
        "--known-time",
        metavar="COLUMN",
        help="the column with each row's exact time, left empty where that is unknown",
    )
    add(
        "--id",
        metavar="COLUMN",
        help="the column that identifies rows of the same individual or clone",
    )
    add(
        "--velocity",
        metavar="KEY",
        help="measured velocities, such as RNA velocity: a layer, an obsm key, or one column for "
        "each feature",
        **MULTIPLE_VALUES,
    )
    add = parser.add_argument_group("rows").add_argument
    add(
        "--only",
        metavar="COLUMN=VALUE",
        help="use only the rows with these values, for example: type=neuron",
        **MULTIPLE_VALUES,
    )
    add(
        "--skip",
        metavar="COLUMN=VALUE",
        help="leave out the rows with any of these values",
        **MULTIPLE_VALUES,
    )
    add(
        "--drop-missing",
        action="store_true",
        help="leave out rows with missing or infinite values, instead of stopping with an error",
    )
    add = parser.add_argument_group("features").add_argument
    add(
        "--features",
        metavar="COLUMN",
        help="the columns or genes to fit; * matches any text, as in 'PC_*' (default: detected "
        "automatically)",
        **MULTIPLE_VALUES,
    )
    add("--exclude", metavar="COLUMN", help="columns not to use as features", **MULTIPLE_VALUES)
    add(
        "--normalize",
        metavar="KIND",
        help="counts (for raw sequencing counts: scale each cell's total, log-transform, and keep "
        "the most variable genes), arcsinh (for cytometry; the default for FCS files) or none",
    )
    add(
        "--cofactor",
        action="append",
        metavar="C",
        help="the cofactor C in arcsinh(x / C): one number, or one for each channel, as in "
        "CD3=500 (default: chosen to suit the instrument)",
    )
    add(
        "--downsample",
        nargs="?",
        const=True,
        type=int,
        metavar="COUNTS",
        help="with --normalize counts, first subsample each cell to this total count, so that "
        "sequencing depth is not mistaken for change (without COUNTS: a depth that most cells "
        "reach)",
    )
    add(
        "--components",
        type=int,
        metavar="N",
        help="if there are more than N features, reduce them to N principal components",
    )
    add(
        "--standardize",
        action="store_true",
        help="scale all features to the same variance, which suits features with different units",
    )
    add = parser.add_argument_group("growth").add_argument
    add("--growth", action="store_true", help="allow for cell division and death")
    add(
        "--masses",
        metavar="SIZE",
        help="the total population size at each time point, in any unit: numbers in time order (1 "
        "2 4), a number for each label (D0=1 D2=2), the name of a column, or the word counts to "
        "use the numbers of rows",
        **MULTIPLE_VALUES,
    )
    add(
        "--growth-prior",
        metavar="COLUMN",
        help="the column with a rough growth rate for each row, per unit of time",
    )
    _add_format_options(parser)


def _add_format_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("file format").add_argument
    add(
        "--obsm",
        metavar="KEY",
        help="the coordinates to read from an AnnData or npz file (default: X_pca, or else X)",
    )
    add("--layer", metavar="KEY", help="the AnnData layer to read in place of X, or raw")
    add(
        "--compensate",
        action=argparse.BooleanOptionalAction,
        help="whether to apply the spillover matrix of an FCS file (default: apply it, unless the "
        "events look compensated already)",
    )
    add(
        "--sheet",
        metavar="NAME",
        help="the sheet to read from a workbook, or the number of the data set in an FCS file",
    )
    add(
        "--encoding",
        metavar="NAME",
        help="the encoding of a text file that is not Unicode, such as cp1251",
    )
    add(
        "--decimal",
        metavar="MARK",
        help="the decimal mark ('.' or ','), if it cannot be detected from the numbers",
    )


def _add_training_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        metavar="NAME",
        help="the model to fit (default: ctot_auto_ode); ctot_auto_sde adds random motion "
        "(diffusion)",
    )
    add(
        "--autonomous",
        action="store_true",
        help="assume that velocity depends only on a cell's state and not on time, which allows "
        "forecasts beyond the last snapshot",
    )
    add("--seed", type=int, help="the random seed for training (default: 0)")
    add(
        "--budget",
        metavar="NAME",
        help="the training budget: paper, cpu or smoke; smoke trains for seconds, only to test "
        "the set-up",
    )
    add("--accelerator", metavar="NAME", help="the device to train on: cpu, cuda, mps or auto")
    add(
        "--set",
        dest="settings",
        metavar="KEY=VALUE",
        help="change a setting of the model, for example: steps=10000",
        **MULTIPLE_VALUES,
    )


def _add_simulation_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=user_path, metavar="MODEL", help="a model file, or the folder that fit wrote")
    add(
        "--out",
        type=user_path,
        metavar="FILE",
        help="the CSV file to write (default: print the table)",
    )
    add(
        "--seed",
        type=int,
        help="the random seed for sampling the population, and for the noise of a model with "
        "diffusion (default: 0)",
    )
    add = parser.add_argument_group("where to start").add_argument
    add(
        "--points",
        type=user_path,
        metavar="FILE",
        help="a file of starting points (default: a sample of the model's population)",
    )
    add(
        "--size",
        type=int,
        metavar="N",
        help="the number of points to sample from the population (default: 200)",
    )
    add(
        "--start",
        metavar="TIME",
        help="the starting time, or a column of --points with each point's starting time "
        "(default: the earliest time of the model)",
    )
    add = parser.add_argument_group(
        "what to compute (choose one; the default is paths)"
    ).add_argument
    add(
        "--times",
        nargs="+",
        metavar="TIME",
        help="each point's position at these times, which may be earlier or later than the start",
    )
    add(
        "--predict",
        nargs="+",
        metavar="TIME",
        help="each point's mean position at these times, with a 90%% interval for each feature",
    )
    add(
        "--population",
        nargs="+",
        metavar="TIME",
        help="a sample of the population at each of these times",
    )
    add(
        "--forecast",
        nargs="+",
        metavar="TIME",
        help="each feature's forecast mean at these times, with a 90%% interval; needs a model "
        "fitted with --autonomous",
    )
    add(
        "--velocity",
        action="store_true",
        help="each point's velocity, and its growth rate if the model has growth",
    )
    add(
        "--fates",
        metavar="COLUMN",
        help="each point's probability of ending in each label (such as a cell type) of this "
        "column of the training data; auto finds the terminal states without labels",
    )
    _add_format_options(parser)
