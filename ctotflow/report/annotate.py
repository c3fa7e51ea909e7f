"""Results written into an AnnData."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ctotflow
from ctotflow.analyses.analysis import Analysis
from ctotflow.errors import InputError
from ctotflow.reading.features import OUR_OUTPUT
from ctotflow.reading.formats.annotated import USUAL_KEY
from ctotflow.reading.numerals import as_text
from ctotflow.reading.observations import (
    Observations,
    in_input_order,
    later_columns,
    named_apart,
    time_columns,
)
from ctotflow.reading.table import spare_name
from ctotflow.utils.arrays import Ints

FORMAT_VERSION = 1
KEY, VELOCITY_KEY, BASIS_KEY = "ctotflow", "ctotflow_velocity", "X_ctotflow"
FATES_KEY, TRANSITIONS_KEY = "ctotflow_fates", "ctotflow_transitions"
NOT_READ = "The AnnData's cells are not those that were read. Read it again."


class Annotation(NamedTuple):
    """What an AnnData gains. The arrays have a row for each row of the input."""

    obs: dict[str, np.ndarray]
    obsm: dict[str, np.ndarray]
    summary: dict[str, Any]
    later: dict[str, np.ndarray]  # columns of obs that give way to the user's
    fates: Sequence[str] = ()
    transitions: pd.DataFrame | None = None

    @classmethod
    def of(cls, data: Observations, result: Any, obsm_keys: Collection[str]) -> "Annotation":
        analysis = result if isinstance(result, Analysis) else None
        if hasattr(result, "velocity"):
            analysis = Analysis(data, result)
        result = analysis.flow if analysis else result
        times, matrix, obsm = time_columns(data, result), data.parsed.matrix, {}
        basis = matrix.obsm
        if (
            data.origin.projection
            or data.origin.normalization
            or not (basis in obsm_keys and matrix.is_whole)
        ):
            basis = (
                USUAL_KEY if data.origin.projection and USUAL_KEY not in obsm_keys else BASIS_KEY
            )
            obsm[basis] = data.pooled
        fates, transitions = [], None
        if analysis:
            obsm[VELOCITY_KEY] = analysis.velocities
            obsm |= {f"{VELOCITY_KEY}_{name}": x for name, x in analysis.embedded.items()}
        if analysis and analysis.kinds is not None:
            obsm[FATES_KEY], fates = analysis.pooled_fates.to_numpy(), list(analysis.pooled_fates)
            transitions = analysis.transitions if len(analysis.transitions) else None
        obsm = {key: in_input_order(data, x).astype("float32") for key, x in obsm.items()}
        facts = _storable({**summary(data, result), "basis": basis})
        return cls(times, obsm, facts, later_columns(data, result), fates, transitions)

    def tables(self, cells: pd.Index) -> dict[str, Any]:
        """``obsm``, with the fates under their names. HDF5 takes a slash for a folder."""
        if FATES_KEY not in self.obsm:
            return self.obsm
        names: list[str] = []
        for fate in self.fates:
            name = fate.replace("/", "_")
            names.append(
                spare_name(name, names) if name in [*names, "_index", cells.name] else name
            )
        return {**self.obsm, FATES_KEY: pd.DataFrame(self.obsm[FATES_KEY], cells, names)}

    @property
    def uns(self) -> dict[str, Any]:
        transitions = {} if self.transitions is None else {TRANSITIONS_KEY: self.transitions}
        return {KEY: self.summary, **transitions}

    def at(self, rows: Ints | slice) -> "Annotation":
        """For these rows of the input. The row −1 gets NaN."""
        obs, obsm, later = (
            {key: np.insert(x, len(x), np.nan, axis=0)[rows] for key, x in group.items()}
            for group in (self.obs, self.obsm, self.later)
        )
        return self._replace(obs=obs, obsm=obsm, later=later)

    def among(
        self, columns: Collection[str], earlier: Collection[str]
    ) -> tuple["Annotation", dict[str, str | None]]:
        """This with all its columns named in ``obs``, and those ``columns`` that must give way.

        They move to a new name, or to None if they are among the ``earlier`` ones that we wrote.
        """
        moves: dict[str, str | None] = {name: None for name in earlier if name in columns}
        theirs = set(columns) - set(moves)
        moves |= {name: spare_name(name, columns) for name in self.obs if name in theirs}
        obs = self.obs | named_apart(self.later, theirs)
        summary = {**self.summary, "columns": list(obs)}
        return self._replace(obs=obs, summary=summary, later={}), moves


def is_earlier_result(key: str) -> bool:
    """Whether a key of ``obsm`` or ``uns`` would be stale after another fit."""
    return key in (VELOCITY_KEY, FATES_KEY, TRANSITIONS_KEY) or key.startswith(f"{VELOCITY_KEY}_")


def annotate(adata: Any, data: Observations, result: Any) -> None:
    """Write a result into the AnnData that ``data`` were read from.

    ``obs`` gains ``inferred_time``, ``time_lower``, ``time_upper``, ``progress`` and ``isolation``,
    and ``uns["ctotflow"]`` the settings. For a flow, ``obsm["ctotflow_velocity"]`` holds the
    velocities, in the coordinates that ``uns["ctotflow"]["basis"]`` names. If those were not a
    whole ``obsm``, they are added. Those in the file's embeddings go to keys such as
    ``"ctotflow_velocity_umap"``. An `Analysis` with labels adds ``obsm["ctotflow_fates"]`` and
    ``uns["ctotflow_transitions"]``. Rows that were left out get NaN.

    Args:
        adata: The AnnData that was read, or the whole of which that was a subset.
        result: What `estimate_times`, `infer_times` or `fit` returned for ``data``, or an
            `Analysis` of it.
    """
    if not isinstance(data, Observations):
        raise InputError("data must be what ctotflow.read returned for this AnnData.")
    if not hasattr(adata, "obsm"):
        raise InputError(f"adata must be one AnnData, not {type(adata).__name__}.")
    if adata.is_view and adata.isbacked:
        raise InputError(
            "A view of a backed AnnData cannot be written to. Annotate the whole AnnData instead."
        )
    annotation = Annotation.of(data, result, adata.obsm).at(_input_rows(adata, data))
    earlier = adata.uns[KEY].get("columns", OUR_OUTPUT) if KEY in adata.uns else ()
    annotation, moves = annotation.among(adata.obs.columns, earlier)
    obs = adata.obs.drop(columns=[name for name, new in moves.items() if new is None])
    adata.obs = obs.rename(columns=moves).assign(**annotation.obs)
    for group, ours in (
        (adata.obsm, annotation.tables(adata.obs_names)),
        (adata.uns, annotation.uns),
    ):
        for key in list(filter(is_earlier_result, group)):
            del group[key]
        group.update(ours)


def _input_rows(adata: Any, data: Observations) -> Ints:
    """The row of the input for each cell, or −1 for one that was not in it."""
    columns, time, cells = data.parsed.columns, data.parsed.time, data.parsed.cells
    if adata.n_obs == len(columns) and cells in (None, list(adata.obs_names)):
        return np.arange(len(columns))
    if cells is None or adata.n_obs <= len(cells):
        raise InputError(NOT_READ)
    names = pd.Index(cells)
    if not (names.is_unique and adata.obs_names.is_unique):
        raise InputError(f"{NOT_READ} For a subset, call obs_names_make_unique() first.")
    rows = names.get_indexer(adata.obs_names)
    found = rows >= 0
    # Names such as 0, 1, 2 would match those of any other AnnData.
    labels = as_text(adata.obs[time][found]) if time in adata.obs else ()
    if found.sum() < len(names) or list(labels) != list(as_text(columns[time].iloc[rows[found]])):
        raise InputError(NOT_READ)
    return rows


def summary(data: Observations, result: Any) -> dict[str, Any]:
    """What was read, chosen and found, as plain data."""
    plan, diagnostics = data.parsed.schedule, getattr(result, "diagnostics", {})
    cautions = list(dict.fromkeys([*data.origin.warnings, *diagnostics.get("warnings", [])]))
    return {
        "format_version": FORMAT_VERSION,
        "ctotflow": ctotflow.__version__,
        "time": data.parsed.time,
        "unit": plan.measure,
        "labels": list(data.labels),
        "intervals": data.intervals.tolist(),
        "sizes": list(data.sizes),
        "features": list(data.features),
        "batch_share": data.batch_share,
        "notes": list(map(str, data.parsed.notes)),
        "settings": {k: v for k, v in getattr(result, "settings", {}).items() if k != "method"},
        "diagnostics": {**diagnostics, "warnings": cautions},
    }


def _storable(value: Any) -> Any:
    """Older releases of anndata cannot read None, and none can write a vast seed."""
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items() if item is not None}
    return str(value) if isinstance(value, int) and value.bit_length() > 63 else value
