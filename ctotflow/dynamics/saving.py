"""A `Flow` as the header and arrays of a model file, and back."""

from dataclasses import asdict, replace
from importlib import import_module
from os import PathLike
from pathlib import Path

import numpy as np
import torch

from ctotflow.dynamics import storage
from ctotflow.dynamics.consistency import check_consistent
from ctotflow.dynamics.fields import Field
from ctotflow.dynamics.flow import Flow
from ctotflow.dynamics.landmarks import Landmarks, Source
from ctotflow.machine import torch_device
from ctotflow.normalization import Normalization
from ctotflow.snapshots import Clock
from ctotflow.units import EvenClock, Frame


def save(flow: Flow, path: Path) -> None:
    header = {
        "field": {"kind": flow._field.kind, "settings": flow._field.settings},
        "clock": asdict(flow._clock),
        "infers_times": flow._infers_times,
        "span": flow.span,
        "settings": flow.settings,
        "diagnostics": flow.diagnostics,
        "features": flow.features,
        "source": flow._source and flow._source._asdict(),
        "normalization": flow._normalization and asdict(flow._normalization),
    }
    groups = {
        "": {name: getattr(flow, name) for name in ("times", "losses", "time_lower", "time_upper")},
        "field.": {name: part.cpu().numpy() for name, part in flow._field.state_dict().items()},
        "frame.": vars(flow._frame),
        "projection.": vars(flow._projection) if flow._projection else {},
        "landmarks.": flow._landmarks._asdict() if flow._landmarks else {},
    }
    arrays = {
        prefix + name: values
        for prefix, group in groups.items()
        for name, values in group.items()
        if values is not None
    }
    storage.write_model(path, header, arrays)


def load(path: str | PathLike[str], *, accelerator: str = "cpu") -> Flow:
    """Read a model written by `Flow.save` or ``ctotflow fit``, and place it on ``accelerator``."""
    header, arrays = storage.read_model(Path(path))
    device = torch_device(accelerator)

    def group(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    try:
        vector_field = _field_class(header["field"]["kind"])(**header["field"]["settings"])
        vector_field.load_state_dict({k: torch.from_numpy(v) for k, v in group("field.").items()})
        start, end = header["span"]
        flow = Flow(
            vector_field.to(device),
            (Clock if "unit" in header["clock"] else EvenClock)(**header["clock"]),
            header["infers_times"],
            arrays["times"],
            (start, end),
            arrays["losses"],
            header["settings"],
            arrays.get("time_lower"),
            arrays.get("time_upper"),
            header.get("diagnostics", {}),
            tuple(header.get("features") or ()) or None,
            Frame(**group("frame.")) if group("frame.") else Frame.identity(),
            Landmarks(**group("landmarks.")) if group("landmarks.") else None,
            Frame(**group("projection.")) if group("projection.") else None,
            Source(**header["source"]) if header.get("source") else None,
            Normalization(**header["normalization"]) if header.get("normalization") else None,
        )
        check_consistent(flow)
        flow = _with_snapshots(flow)
    except storage.DAMAGE as error:
        raise storage.damaged(Path(path), error) from error
    return flow


def _with_snapshots(flow: Flow) -> Flow:
    """Format 2 kept no snapshot for a landmark, but an even clock has a knot at each one's ends."""
    kept, clock = flow._landmarks, flow._clock
    if kept is None or kept.snapshots is not None or not isinstance(clock, EvenClock):
        return flow
    snapshots = np.unique(np.searchsorted(clock.user[1:-1], kept.times), return_inverse=True)[1]
    return replace(flow, _landmarks=kept._replace(snapshots=snapshots))


def _field_class(kind: str) -> type[Field]:
    for module in ("ctotflow.dynamics.tether", "ctotflow.baselines"):
        if kind not in Field.kinds:
            import_module(module)
    if kind not in Field.kinds:
        raise ValueError(f"no imported class of Field has the kind {kind!r}")
    return Field.kinds[kind]
