"""The analyses of fates, genes and conditions that ``ctotflow fit`` runs on request."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import ctotflow as ct
from ctotflow.analyses.analysis import Analysis, check_options
from ctotflow.analyses.named_states import states_of_conditions
from ctotflow.commands import folder
from ctotflow.commands.draft import Draft
from ctotflow.commands.outputs import write_csv
from ctotflow.errors import InputError
from ctotflow.reading.extras import load_embeddings
from ctotflow.reading.observations import Observations
from ctotflow.reading.table import join_results
from ctotflow.utils.checks import FIGURE_FORMATS, check_choice
from ctotflow.utils.names import asks_for_states

if TYPE_CHECKING:
    from ctotflow.analyses.conditions import Comparison
    from ctotflow.flow import Flow

# The decimal places in rounded tables.
DECIMALS = 6
# The characters of a condition's name that are kept in a file name.
MAX_NAME_LENGTH = 60
# The resolution of saved figures.
FIGURE_DPI = 300


@dataclass(frozen=True)
class AnalysisOptions:
    """The analysis options of ``ctotflow fit``. Each field holds the option of the same name."""

    fates: str | None = None
    genes: str | None = None
    embedding: str | None = None
    by: str | None = None
    reference: str | None = None
    baseline: str | None = None
    shared_start: bool = False
    figures: str | None = None

    def __post_init__(self) -> None:
        for option in ("reference", "baseline"):
            if getattr(self, option) is not None and self.by is None:
                raise InputError(f"--{option} needs --by. Add that, or leave it out.")
        if self.shared_start and self.by is None:
            raise InputError("--shared-start needs --by. Add that, or leave it out.")
        if self.genes is not None and self.fates is None and self.by is None:
            raise InputError("--genes needs --fates or --by. Add one, or leave it out.")
        if self.figures is not None:
            check_choice("format of figures", self.figures, FIGURE_FORMATS)

    def output_names(self, data: Observations) -> list[str]:
        """Return the names of the files that these options may write.

        Raises:
            InputError: If the data do not support a requested analysis.
        """
        check_options(data, self.fates, self.genes)
        load_embeddings(data, self.embedding)

        names: list[str] = []
        if self.fates is not None:
            names += folder.FATE_TABLES
        if asks_for_states(self.fates, data.parsed.columns):
            names.append(folder.TERMINAL_STATES)
        if self.by is not None:
            from ctotflow.analyses.arms import Arms

            arms = Arms.from_column(
                data, self.by, self.reference, self.baseline, shared_start=self.shared_start
            )
            parts = arms.parts(self.fates)
            print(f"Conditions are compared with {arms.reference!r}. --reference chooses another.")
            names += [*folder.CONDITION_TABLES, *_model_files(parts)]
            if arms.doses:
                names.append(folder.DOSE_RESPONSE)
            if self.fates is not None:
                names.append(folder.FATE_SHARES)
        if self.figures is not None:
            from ctotflow.report.panels.catalogue import NAMES, SPECIAL_NAMES

            names += [self._figure_file(name) for name in (*NAMES, *SPECIAL_NAMES)]
        return names

    def analyse(self, draft: Draft, flow: "Flow") -> Analysis:
        """Write the tables of fates, transitions and genes, and return the analysis.

        Any part that failed is removed from the returned analysis, so that the report can still be
        written.
        """
        analyse = partial(Analysis, draft.data, flow, embedding=self.embedding, genes=self.genes)
        if self.fates is None:
            return analyse()
        if not asks_for_states(self.fates, draft.data.parsed.columns):
            analysis = analyse(self.fates)
        else:
            with draft.attempt(folder.TERMINAL_STATES):
                analysis = analyse(
                    states_of_conditions(draft.data, self.genes) if self.by else self.fates
                )
                _write_table(
                    draft, folder.TERMINAL_STATES, lambda: analysis.terminal_states.round(DECIMALS)
                )
            if folder.TERMINAL_STATES not in draft.written:
                return Analysis(draft.data, flow, embedding=self.embedding)

        _write_table(draft, folder.FATES, lambda: _index_to_columns(analysis.fates.round(DECIMALS)))
        _write_table(draft, folder.TRANSITIONS, lambda: analysis.transitions.round(DECIMALS))
        if folder.FATES in draft.failures or folder.TRANSITIONS in draft.failures:
            return Analysis(draft.data, flow, embedding=self.embedding)
        _write_table(draft, folder.ANCESTORS, lambda: analysis.ancestry.round(DECIMALS))

        with draft.attempt(folder.DRIVERS):
            if analysis.has_drivers and analysis.expression:
                print(
                    "Driver genes are ranked using the expression values in "
                    f"{analysis.expression.origin}."
                )
                _write_table(draft, folder.DRIVERS, lambda: analysis.drivers.round(DECIMALS))
            else:
                print(
                    "Driver genes were not ranked: the file has no genes, or all cells have the "
                    "same fate."
                )
        if folder.DRIVERS in draft.written:
            _write_table(draft, folder.TRENDS, analysis.trends)

        have_genes_failed = folder.DRIVERS in draft.failures or folder.TRENDS in draft.failures
        with draft.attempt(folder.MODULES):
            if not have_genes_failed and analysis.expression:
                _write_table(draft, folder.MODULES, lambda: analysis.modules.round(DECIMALS))
        if folder.MODULES not in draft.written:
            analysis.expression = None
        return analysis

    def compare(
        self, draft: Draft, pooled: Analysis, fit_arguments: dict[str, Any]
    ) -> "Comparison | None":
        """Fit and compare the conditions, and write their tables and models.

        The conditions share any terminal states that the ``pooled`` analysis found.

        Returns:
            The comparison, or None if ``--by`` was not given or the comparison failed.
        """
        if self.by is None:
            return None
        with draft.attempt(folder.LAGS):
            comparison = ct.compare(
                draft.data,
                self.by,
                self.reference,
                pooled.states or self.fates,
                baseline=self.baseline,
                shared_start=self.shared_start,
                genes=self.genes,
                **fit_arguments,
            )
            _write_table(draft, folder.LAGS, lambda: comparison.lags)
            _write_table(draft, folder.CONDITIONS, lambda: _index_to_columns(comparison.cells))
            if comparison.fate_shares is not None:
                _write_table(draft, folder.FATE_SHARES, lambda: comparison.fate_shares)

            model_files = _model_files(comparison.analyses)
            for name, analysis in zip(model_files, comparison.analyses.values(), strict=True):
                draft.write(name, analysis.flow.save)

            with draft.attempt(folder.DIFFERENCES):
                if comparison.expression is not None:
                    _write_table(draft, folder.DIFFERENCES, lambda: comparison.differences)
            if folder.DIFFERENCES not in draft.written:
                vars(comparison)["expression"] = None

            _write_table(draft, folder.RESPONSES, lambda: comparison.responses)
            _write_table(draft, folder.PEAKS, lambda: comparison.peaks)
            if comparison.arms and comparison.arms.doses:
                _write_table(draft, folder.DOSE_RESPONSE, lambda: comparison.dose_response)
            return comparison
        return None

    def save_figures(
        self, draft: Draft, analysis: Analysis, comparison: "Comparison | None"
    ) -> None:
        """Save each available panel as a figure, if ``--figures`` was given."""
        if self.figures is None:
            return
        from ctotflow.report.panels.catalogue import panels

        for name, panel in panels(analysis, comparison).items():
            draft.write(self._figure_file(name), _save_figure, panel)

    def _figure_file(self, panel: str) -> str:
        return f"figure_{panel}.{self.figures}"


# The names of the command-line options that go into `AnalysisOptions`.
ANALYSIS_OPTIONS = [field.name for field in fields(AnalysisOptions)]


def _write_table(draft: Draft, name: str, compute_table: Callable[[], pd.DataFrame]) -> None:
    draft.write(name, lambda path: write_csv(path, compute_table()))


def _save_figure(path: Path, panel: Callable[[], Any]) -> None:
    from ctotflow.report.figures import write_figure

    write_figure(panel(), path, FIGURE_DPI)


def _index_to_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Move the table's index, which names the rows, into its first columns."""
    return join_results(table.index.to_frame(index=False), table.reset_index(drop=True))


def _model_files(conditions: Collection[str]) -> list[str]:
    """Name each condition's model file. All are numbered if two names clash, ignoring case."""
    names = [re.sub(r"[^\w-]+", "_", name)[:MAX_NAME_LENGTH] for name in conditions]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{i}_{name}" for i, name in enumerate(names, start=1)]
    return [f"model_{name}.npz" for name in names]
