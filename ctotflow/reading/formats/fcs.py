"""Flow and mass cytometry files."""

import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from ctotflow.arrays import Floats
from ctotflow.errors import InputError
from ctotflow.reading.column_names import INSTRUMENT, SCATTER
from ctotflow.reading.table import Caution, Table, check_size, column_names

# Stains that sort out dead cells, doublets and beads.
CONTROL = re.compile(
    r"7.?aad|live.?dead|viab|zombie|ghost|cisplatin|dapi|bead|(^|[\W_])(l.?d|pi|dna\d?)$", re.I
)
# The share of what compensation subtracts that overshoots zero. On raw events only noise does.
SURELY_RAW, SURELY_COMPENSATED = 0.2, 0.4


def read_fcs(path: Path, compensate: bool | None) -> Table:
    """A column for each channel, named after its marker if it has one."""
    import flowio

    try:
        with warnings.catch_warnings(action="ignore"):
            about = flowio.FlowData(path, only_text=True)
            check_size(about.event_count, about.channel_count)
            file = flowio.FlowData(path)
    except flowio.exceptions.FlowIOException as error:
        raise ValueError(error) from error
    events, channels = file.as_array(), [name.strip() for name in file.pnn_labels]
    if len(events) != file.event_count:
        raise ValueError(f"it has {len(events):,} of {file.event_count:,} events")
    note = _compensate(events, channels, file.text, compensate)
    markers = dict(zip(channels, (name.strip() for name in file.pns_labels), strict=True))
    reasons = _unused(markers)
    counts = Counter(marker for channel, marker in markers.items() if channel not in reasons)
    names = column_names(_name(*pair, counts, pair[0] in reasons) for pair in markers.items())
    spare = {name: reasons[c] for name, c in zip(names, channels, strict=True) if c in reasons}
    return Table(
        pd.DataFrame(events, columns=names), notes=[note], spare=spare, normalize="arcsinh"
    )


def _unused(markers: dict[str, str]) -> dict[str, str]:
    reasons = {}
    for channel, marker in markers.items():
        if SCATTER.fullmatch(channel):
            reasons[channel] = "scatter"
        elif INSTRUMENT.fullmatch(channel):
            reasons[channel] = "the instrument's clock or pulse"
        elif channel.endswith(("-H", "-W")) and f"{channel[:-2]}-A" in markers:
            reasons[channel] = "heights and widths of pulses"
        elif CONTROL.search(marker or channel):
            reasons[channel] = "control stains"
    rest = [channel for channel in markers if channel not in reasons]
    unnamed = [channel for channel in rest if markers[channel] in ("", channel)]
    # Where few channels have a marker, nobody filled them in, and the others are not unused.
    if len(unnamed) < len(rest) - 1 or 2 * len(unnamed) <= len(rest):
        reasons |= dict.fromkeys(unnamed, "channels without a marker")
    return reasons


def _name(channel: str, marker: str, counts: Counter[str], is_unused: bool) -> str:
    if not marker or SCATTER.fullmatch(channel) or INSTRUMENT.fullmatch(channel):
        return channel
    is_shared = counts[marker] + is_unused > 1 or (is_unused and channel.endswith(("-H", "-W")))
    return f"{marker} ({channel})" if is_shared else marker


def _compensate(
    events: Floats, channels: list[str], text: dict[str, str], asked: bool | None
) -> str:
    """Undo the spillover in place if the events still hold it, and say what was done.

    Programs that compensate a file often leave its matrix in it, so the events must be judged.
    """
    stated = next((text[key] for key in ("spillover", "spill") if key in text), "0").split(",")
    if asked is False:
        return "No spillover matrix was applied, as asked."
    try:
        count = int(stated[0])
        matrix = np.array(stated[count + 1 :], dtype=np.float64).reshape(count, count)
        if np.allclose(matrix, np.eye(count)):
            if asked:
                raise ValueError("it has none")
            return "There is no spillover matrix to apply, so the events were used as they are."
        names = [name.strip() for name in stated[1 : count + 1]]
        if all(f"Comp-{name}" in channels for name in names):
            return "The spillover matrix was not applied: the channels are named as compensated."
        places = [int(n) - 1 if n.isdigit() else channels.index(n) for n in names]
        before = events[:, places]
        after = before @ np.linalg.inv(matrix)
    except (ValueError, IndexError) as error:
        raise InputError(
            f"The file's spillover matrix cannot be applied ({error}). Export compensated events, "
            "or use --no-compensate."
        ) from error
    overshoot = np.nansum(before.clip(max=0) - after.clip(max=0)) / (
        np.nansum(np.abs(before - after)) or 1
    )
    if asked or overshoot < (SURELY_RAW + SURELY_COMPENSATED) / 2:
        events[:, places] = after
        note = "The spillover matrix was applied. If it had been already, use --no-compensate."
    else:
        note = (
            "The spillover matrix was not applied: the events look compensated already, since it "
            "would drive them far below zero. --compensate applies it."
        )
    return Caution(note) if not asked and SURELY_RAW < overshoot < SURELY_COMPENSATED else note
