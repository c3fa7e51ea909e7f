"""Results written into an AnnData, or into a copy of an h5ad file."""

import shutil
from pathlib import Path
from typing import Any

import ctotflow
from ctotflow.errors import InputError
from ctotflow.files import drafting
from ctotflow.reading.annotated import USUAL_KEY, backed
from ctotflow.reading.features import OUR_OUTPUT
from ctotflow.reading.observations import Observations

FORMAT_VERSION = 1
KEY, VELOCITY_KEY, BASIS_KEY = "ctotflow", "ctotflow_velocity", "X_ctotflow"


def annotate(adata: Any, data: Observations, result: Any) -> None:
    """Write a result into the AnnData that ``data`` were read from.

    ``obs`` gains ``inferred_time``, ``time_lower`` and ``time_upper``, and ``uns["ctotflow"]``
    the settings. For a flow, ``obsm["ctotflow_velocity"]`` holds the velocities, in the coordinates
    that ``uns["ctotflow"]["basis"]`` names. If those were not from ``obsm``, they are added to it.
    Rows that were left out get NaN.

    Args:
        result: What `estimate_times`, `infer_times` or `fit` returned for ``data``.
    """
    if not isinstance(data, Observations):
        raise InputError("data must be what ctotflow.read returned for this AnnData.")
    columns = data._parsed.columns
    is_same = adata.n_obs == len(columns) and (
        data._parsed.matrix.origin == "columns" or (columns.iloc[:, 0] == adata.obs_names).all()
    )
    if not is_same:
        raise InputError("The AnnData's cells are not those that were read. Read it again.")
    times, basis = data._times(result), data._parsed.matrix.obsm
    earlier = OUR_OUTPUT if KEY in adata.uns else ()
    obs = adata.obs.drop(columns=list(earlier), errors="ignore")
    adata.obs = obs.rename(columns={name: f"{name}_input" for name in times}).assign(**times)
    if data._projection or not basis:
        basis = USUAL_KEY if data._projection and USUAL_KEY not in adata.obsm else BASIS_KEY
        adata.obsm[basis] = data._in_input_order(data.pooled).astype("float32")
    adata.obsm.pop(VELOCITY_KEY, None)
    if hasattr(result, "velocity"):
        velocities = result.velocity(data.pooled, result.times)
        adata.obsm[VELOCITY_KEY] = data._in_input_order(velocities).astype("float32")
    adata.uns[KEY] = _storable({**summary(data, result), "basis": basis})


def summary(data: Observations, result: Any) -> dict[str, Any]:
    """What was read, chosen and found, as plain data."""
    plan = data._parsed.schedule
    return {
        "format_version": FORMAT_VERSION,
        "ctotflow": ctotflow.__version__,
        "time": data._parsed.time,
        "unit": plan.measure,
        "labels": list(data.labels),
        "intervals": data.intervals.tolist(),
        "sizes": list(data.sizes),
        "features": list(data.features),
        "notes": data._notes,
        "settings": {k: v for k, v in getattr(result, "settings", {}).items() if k != "method"},
        "diagnostics": getattr(result, "diagnostics", {}),
    }


def write_annotated_copy(source: Path, path: Path, data: Observations, result: Any) -> None:
    """Copy the file's bytes and rewrite only what changes, so that X is never held in memory."""
    import h5py
    from anndata.io import write_elem

    with backed(source) as adata, drafting(path) as draft:
        known = set(adata.obsm)
        annotate(adata, data, result)
        if "encoding-type" not in adata.file._file.attrs:
            # An old layout cannot take new elements.
            adata.to_memory().write_h5ad(draft)
            return
        shutil.copyfile(source, draft)
        with h5py.File(draft, "r+") as file:
            write_elem(file, "obs", adata.obs)
            write_elem(file, f"uns/{KEY}", adata.uns[KEY])
            file.pop(f"obsm/{VELOCITY_KEY}", None)
            for key in set(adata.obsm) - (known - {VELOCITY_KEY, BASIS_KEY}):
                write_elem(file, f"obsm/{key}", adata.obsm[key])


def _storable(value: Any) -> Any:
    """Older releases of anndata cannot write None."""
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items() if item is not None}
    return value
