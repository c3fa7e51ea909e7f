"""``ctotflow times`` and ``ctotflow fit``."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

import ctotflow as ct
from ctotflow.commands.outputs import claim, write_csv
from ctotflow.errors import InputError
from ctotflow.files import write_json
from ctotflow.report.annotate import summary, write_annotated_copy

TIMES, SUMMARY, COPY = "times.csv", "summary.json", "annotated.h5ad"
MODEL, REPORT = "model.npz", "report.html"
TRAINING = ("model", "seed", "budget", "accelerator")


def times(file: Path, out: Path | None = None, overwrite: bool = False, **options: Any) -> None:
    data, folder, names = _prepare(file, out, overwrite, [], options)
    _write_times(file, folder, data, ct.estimate_times(data))
    print(f"Wrote {', '.join(names)} to {folder}")


def fit(
    file: Path,
    out: Path | None = None,
    overwrite: bool = False,
    settings: Sequence[str] = (),
    **options: Any,
) -> None:
    training = {key: _value(text) for key, text in _pairs("--set", settings).items()}
    training |= {key: options.pop(key) for key in TRAINING if key in options}
    data, folder, names = _prepare(file, out, overwrite, [REPORT, MODEL], options)
    # These load torch, so bad input is refused first.
    from ctotflow.dynamics.binding import landmark_snapshots
    from ctotflow.dynamics.goodness import assessed
    from ctotflow.report.page import write_report

    flow = ct.fit(data, **training)
    if "goodness_of_fit" not in flow.diagnostics:
        flow = assessed(flow, landmark_snapshots(flow, data))
    flow.save(folder / MODEL)
    _write_times(file, folder, data, flow)
    write_report(folder / REPORT, data, flow, file.name)
    if (goodness := flow.diagnostics["goodness_of_fit"]) is not None:
        print(f"The paths explain {max(goodness, 0):.0%} of the change between snapshots.")
    print(f"Wrote {', '.join(names)} to {folder}")


def _prepare(
    file: Path, out: Path | None, overwrite: bool, extras: list[str], options: dict[str, Any]
) -> tuple["ct.Observations", Path, list[str]]:
    folder = (
        out or Path(f"{file.name.removesuffix('.gz').rsplit('.', 1)[0]}_ctotflow")
    ).expanduser()
    names = [*extras, TIMES, SUMMARY, *[COPY] * _is_h5ad(file)]
    claim([folder / name for name in names], [file.expanduser()], overwrite)
    data = ct.read(file, **{**options, "mapping": _pairs("--map", options.get("mapping", ()))})
    # Learn now, and not after training, whether the folder can be written to.
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return data, folder, names


def _write_times(file: Path, folder: Path, data: "ct.Observations", result: Any) -> None:
    write_csv(folder / TIMES, data.table(result))
    write_json(folder / SUMMARY, summary(data, result))
    if _is_h5ad(file):
        write_annotated_copy(file.expanduser(), folder / COPY, data, result)


def _is_h5ad(file: Path) -> bool:
    return file.suffix.lower() == ".h5ad"


def _pairs(option: str, items: Sequence[str]) -> dict[str, str]:
    if wrong := [item for item in items if "=" not in item]:
        raise InputError(f"{option} takes pairs such as name=2, and {wrong[0]!r} has no =.")
    return dict(item.rsplit("=", 1) for item in items)


def _value(text: str) -> Any:
    for parse in (int, float, yaml.safe_load):
        try:
            return parse(text)
        except (ValueError, yaml.YAMLError):
            continue
    return text
