"""What a cytometer's channels measure, which of them are features, and their usual cofactor."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ctotflow.reading.column_names import INSTRUMENT, SCATTER
from ctotflow.utils.names import made_unique, plain

MASS_COFACTOR = 5.0
# The usual cofactor belongs to the usual 18 bits. The widest ranges add room, and no more noise.
FLOW_COFACTOR, USUAL_RANGE, LARGEST_COFACTOR = 150.0, 2**18, 3_000.0
MASS_CYTOMETER = re.compile(r"cytof|dvs|helios|fluidigm|standard.?bio", re.I)
METALS = (
    "Y|Rh|Pd|Cd|In|Sn|Te|I|Xe|Cs|Ba|La|Ce|Pr|Nd|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu|Os|Ir|Pt|Pb|Bi|BCKG"
)
MASS = r"(?:89|1\d\d|20\d)"
ISOTOPE = re.compile(
    rf"(?<![A-Za-z\d])(?:(?:{METALS}){MASS}\)?(?:D[id])?|{MASS}(?:{METALS}))(?![A-Za-z\d])"
)
LIGHT = re.compile(r"scatter|light.?loss|(^|[\W_])[FS]SC\d?([\W_]|$)", re.I)
BOOKKEEPING = re.compile(
    r"hdr[\W_].*|time[\W_].*|.*pulse.?width|(event|file|sample|cell)[\W_]*(#|id|no|num(ber)?|count)"
    r"|.*(separation|mahalanobis)[\W_]?dist|ratio|aux",
    re.I,
)
# Stains that sort out dead cells, doublets and beads.
CONTROL = re.compile(
    r"7.?aad|live.?dead|viab|zombie|ghost|cisplatin|dapi|bead|sytox|intercal"
    r"|(^|[\W_])(l.?d|pi|eq\d?|dna[\W_]?\d?)$",
    re.I,
)
BARCODE = re.compile(r"barcod|(^|[\W_])(bc|mcb)[\W_]?\d*($|[\W_])", re.I)
# Live cells are barcoded with one antibody on several metals.
FEWEST_BARCODES = 3
COMPENSATED = re.compile(r"(?:FJ)?Comp-(.+)|<(.+)>")
PULSE = re.compile(
    r"(.+?)((?:[-\s](?:[AHW]|Area|Height|Width|INT|PEAK|TOF))?)((?:[-\s]?(?:Lin|Log))?)", re.I
)


class Channel(NamedTuple):
    """Its $PnN and $PnS, and whether its amplifier is logarithmic."""

    name: str
    marker: str
    is_logarithmic: bool = False

    @property
    def is_compensated(self) -> bool:
        return bool(COMPENSATED.fullmatch(self.name))

    @property
    def detector(self) -> str:
        return _parts(self.name)[0]

    @property
    def stain(self) -> str:
        """The marker, without what only repeats the detector or its metal."""
        stain = ISOTOPE.sub("", _parts(self.marker)[0]).strip(" _-()")
        return "" if plain(stain) == plain(self.detector) else stain

    @property
    def pulse(self) -> str:
        """``area``, ``height`` or ``width``."""
        kinds = {"h": "height", "p": "height", "w": "width", "t": "width"}
        return kinds.get(_parts(self.name)[1][1:2].lower(), "area")


class Cytometer(NamedTuple):
    """What a file says of its instrument: the cofactor that suits it, and each column's $PnN."""

    cofactor: float
    channels: dict[str, str]


def counts_ions(instrument: str, names: Collection[str]) -> bool:
    """Whether $CYT, or the names of most channels, are those of mass cytometry."""
    isotopes = sum(bool(ISOTOPE.search(name)) for name in names)
    return bool(MASS_CYTOMETER.search(instrument)) or isotopes > len(names) / 2


def flow_cofactor(top: float) -> float:
    """For fluorescence on a scale that ends at ``top``.

    >>> [flow_cofactor(top) for top in (10_000, 262_143, 2**22, 2**24)]
    [5.7, 150.0, 2400.0, 3000.0]
    """
    return min(float(f"{FLOW_COFACTOR * top / USUAL_RANGE:.2g}"), LARGEST_COFACTOR)


def unused(channels: Sequence[Channel], is_mass: bool) -> dict[int, str]:
    """The places of the channels that are no features, each with the reason."""
    stains, reasons = Counter(channel.stain for channel in channels), {}
    for i, channel in enumerate(channels):
        is_repeated = channel.stain and stains[channel.stain] >= FEWEST_BARCODES
        if _is_scatter(channel):
            reasons[i] = "scatter"
        elif _is_instrument(channel):
            reasons[i] = "the instrument's clock or pulse"
        elif BARCODE.search(channel.stain) or (is_mass and (is_repeated or _is(channel, "Pd"))):
            reasons[i] = "the sample's barcodes"
        elif CONTROL.search(channel.stain or channel.detector) or (is_mass and _is(channel, "Ir")):
            reasons[i] = "control stains"
    detectors = defaultdict(list)
    for i, channel in enumerate(channels):
        detectors[channel.detector].append(i)
    rest = []
    for places in detectors.values():
        # What one reading of a detector is left out for holds of those that name no stain.
        shared = next((reasons[i] for i in places if i in reasons), None)
        read: list[Channel] = []
        for i in sorted(set(places) - set(reasons), key=lambda i: (_demerit(channels[i]), i)):
            if reason := (not channels[i].stain and shared) or _repeats(channels[i], read):
                reasons[i] = reason
            else:
                read.append(channels[i])
                rest.append(i)
    stained = {channel.detector for channel in channels if channel.stain}
    unnamed = [i for i in rest if channels[i].detector not in stained]
    # Where few channels have a marker, nobody filled them in, and the others are not unused.
    if len(unnamed) < len(rest) - 1 or 2 * len(unnamed) <= len(rest):
        reasons |= dict.fromkeys(unnamed, "channels without a marker")
    return reasons


def named(channels: Sequence[Channel], spare: Collection[int], asked: Collection[str]) -> list[str]:
    """Each is named after its marker, unless it is ``asked`` for by its own name or by both."""
    everywhere = Counter(channel.marker for channel in channels)
    in_use = Counter(channel.marker for i, channel in enumerate(channels) if i not in spare)

    def name(i: int, channel: Channel) -> str:
        both = f"{channel.marker} ({channel.name})"
        if not channel.marker or _is_scatter(channel) or _is_instrument(channel):
            return channel.name
        is_asked = channel.name in asked and channel.name not in everywhere
        if is_asked or (channel.marker == channel.name and both not in asked):
            return channel.name
        is_shared = (everywhere if i in spare else in_use)[channel.marker] > 1
        is_other_pulse = i in spare and channel.pulse != "area" and channel.marker not in asked
        return both if is_shared or is_other_pulse or both in asked else channel.marker

    return made_unique([name(i, channel) for i, channel in enumerate(channels)])


def _parts(name: str) -> tuple[str, str, str]:
    """The detector, the measure of its pulse, and Lin or Log."""
    bare = found[1] or found[2] if (found := COMPENSATED.fullmatch(name)) else name
    return (parts[1], parts[2], parts[3]) if (parts := PULSE.fullmatch(bare)) else (bare, "", "")


def _is(channel: Channel, metal: str) -> bool:
    return any(metal in isotope for isotope in ISOTOPE.findall(channel.name))


def _is_scatter(channel: Channel) -> bool:
    return bool(SCATTER.fullmatch(channel.name) or LIGHT.search(channel.name))


def _is_instrument(channel: Channel) -> bool:
    return bool(INSTRUMENT.fullmatch(channel.name) or BOOKKEEPING.fullmatch(channel.name))


def _demerit(channel: Channel) -> tuple[bool, ...]:
    """The best reading of a detector sorts first. Analogue ones keep the stain on a log height."""
    return (
        not channel.is_compensated,
        not channel.stain,
        not channel.is_logarithmic,
        channel.pulse != "area",
    )


def _repeats(channel: Channel, better: list[Channel]) -> str | None:
    if channel.pulse == "width":
        return "heights and widths of pulses"
    for other in better:
        if other.is_compensated and not channel.is_compensated:
            return "the uncompensated twins of other channels"
        if channel.stain in ("", other.stain):
            is_height = channel.pulse == "height" != other.pulse
            return "heights and widths of pulses" if is_height else "second readings of a detector"
    return None
