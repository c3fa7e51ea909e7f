"""Heuristics that recognise, mainly by name, the columns of a table that are not features."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from statistics import median

from ctotflow.utils.names import NUMBERED, normalize_name

# Names of row identifiers.
ID_NAME = re.compile(
    r"(?i:(^|[\W_])(u?id|idx|index|barcode)$|^id[\W_]|^unnamed: \d+$|^(cell|sample)id$)"
    r"|[a-z]I[Dd]$|^index_\d$"
)
# Names of clone or track identifiers.
LINEAGE_NAME = re.compile(r"(^|[\W_])(clone|clonotype|lineage|track)s?$", re.I)
# Integers under these names are category codes, not measurements.
CODE_NAME = re.compile(
    r"(^|[\W_])(row|no|nr|batch|clusters?|leiden|louvain|label|class|type|group|condition|"
    r"rep|replicate|sample|donor|patient|subject|plate|well|lane|fate|branch|cell|track|object)$"
    r"|snn_res|^(leiden|louvain)[\W_]|^(clusters?[\W_]*)?res(olution)?[\W_]*\d",
    re.I,
)
# Quality metrics and earlier results, as Seurat, scanpy, scater and Monocle name them. Separators
# vary between these packages, so names are matched with the separators removed.
QUALITY = re.compile(
    r"n(count|feature)(rna|sct|adt|hto|atac|spatial|peaks|spliced|unspliced|originalexp)?"
    r"|(log1p|log10|log)?(n(genes?|counts?|umis?|reads)|total(counts|features|umis?|reads))"
    r"(by.*|mt|mito|ribo|hb)?|numgenes.*|pctcounts.*|subsets.*(sum|detected|percent)"
    r"|(percent|pct|fraction|frac)(mt|mito|ribo|rb|hb)[a-z]*|(mt|mito|ribo)(percent|pct|frac|ratio).*"
    r"|(s|g2m)score|ccdifference|.*(doublet|scrublet|dblfinder)scores?|pann\d+"
    r"|sizefactors?|lib(rary)?size|.*pseudotime"
    r"|n?frag(ment)?s?|atacfragments|passedfilters|tss(enrichment|e)|nucleosomesignal|frip"
)
# Light-scatter channels of a flow cytometer.
SCATTER = re.compile(r"[A-Z]?(FSC|SSC|BSC|FS|SS)\d*([\W_].*)?")
# Channels in which a cytometer records its clock and pulse shape.
INSTRUMENT = re.compile(r"time|(event|cell)[\W_]?length|center|offset|width|residual", re.I)
# Embeddings made for visualisation.
PLOT_EMBEDDING = re.compile(r"(x|wnn|ref|rna)?(umap|tsne|phate|fdg|drawgraph)[a-z]*\d*")
# A cell's position in an image, as Xenium, MERSCOPE, CosMx, Visium, QuPath and others name it.
IMAGE_POSITION = re.compile(
    r"(cell)?((centroid|cent(er|re))[xyz01]|[xyz](centroid|cent(er|re)))(px|[uμ]m|microns?)?"
    r"|[xyz](global|local|slide)(px|mm)?|array(row|col)|pxl(row|col).*|image(row|col)"
    r"|x?spatial[xyz0-3]|locationcenter[xyz]"
)
# Generic axis names. These may be image positions, or the true coordinates of a moving object.
AXIS = re.compile(r"(pos(ition)?|coord|loc(ation)?)?[xyz](pos(ition)?|coord|loc(ation)?|px|[uμ]m)?")
# Positions are left out only if there are at least this many other measurements.
MIN_MARKERS = 5
# Generic axes count as positions if their spread is over this many times the others' median spread.
POSITION_SPREAD_RATIO = 10
# Stems of the names of principal components.
PRINCIPAL = re.compile(r"x?(pcs?|pca|principalcomponents?)")
# Stems of the names of any dimensionality reduction.
REDUCTION = re.compile(
    rf"{PRINCIPAL.pattern}|.*(pca|harmony|scvi|scanvi|scanorama)"
    r"|x?(latent|lsi|ica|nmf|mnn|diffmap|integrated[a-z]*)"
)
# A reduction with more components than this was not made for plotting.
MAX_PLOT_DIMENSIONS = 3
# A smaller reduction is a plot if the table has over this many measurements for each component.
MEASUREMENTS_PER_COMPONENT = 5
# Fewest columns for which a numbered series with an unrecognised stem is chosen as the features.
MIN_SERIES_LENGTH = 5
# Such a series must also make up at least this fraction of the measurements.
MIN_SERIES_FRACTION = 2 / 3


def numbered_series(names: Sequence[str]) -> dict[str, list[str]]:
    """Group columns into numbered series, such as PC_1 to PC_30, keyed by their stem.

    A series has at least two columns, starts at 2 or below, and has few gaps in its numbering.
    """
    by_stem = defaultdict[str, dict[str, int]](dict)
    for name in names:
        if parts := NUMBERED.fullmatch(name):
            by_stem[_alphanumeric(parts[1])][name] = int(parts[2])
    return {
        stem: list(numbers)
        for stem, numbers in by_stem.items()
        if len(numbers) > 1
        and min(numbers.values()) <= 2
        and max(numbers.values()) <= 2 * len(numbers)
    }


def is_reduction(names: Sequence[str]) -> bool:
    """Check whether the names are exactly one series of components, such as PC_1 to PC_30."""
    return any(
        REDUCTION.fullmatch(stem) and members == list(names)
        for stem, members in numbered_series(names).items()
    )


def find_non_features(spreads: Mapping[str, float], header: Collection[str]) -> dict[str, str]:
    """Find the numeric columns that should not be used as features.

    Args:
        spreads: Standard deviation of each numeric column, by name.
        header: All column names of the table, so that a numbered series is recognised even if some
            of its columns are excluded.

    Returns:
        The reason for leaving out each such column, by name, worded for the user.
    """
    has_scatter = any(SCATTER.fullmatch(name) and name[-2:] in ("-A", ".A") for name in header)
    reasons = {}
    for name in spreads:
        if QUALITY.fullmatch(_alphanumeric(name)):
            reasons[name] = "measures of quality or earlier analyses"
        elif has_scatter and (SCATTER.fullmatch(name) or INSTRUMENT.fullmatch(name)):
            reasons[name] = "scatter or instrument channels"

    remaining = [name for name in spreads if name not in reasons]
    positions = _position_columns({name: spreads[name] for name in remaining})
    reasons |= dict.fromkeys(positions, "positions in an image (--features can name them)")
    remaining = [name for name in remaining if name not in positions]
    for_plots = {name for name in remaining if PLOT_EMBEDDING.fullmatch(_alphanumeric(name))}
    remaining = [name for name in remaining if name not in for_plots] or remaining

    usable = set(remaining)
    series = {}
    for stem, members in numbered_series(list(header)).items():
        if usable_members := [name for name in members if name in usable]:
            series[stem] = usable_members
    for stem, members in list(series.items()):
        is_small = (
            MEASUREMENTS_PER_COMPONENT * len(members) < len(remaining)
            and len(members) <= MAX_PLOT_DIMENSIONS
        )
        if REDUCTION.fullmatch(stem) and is_small:
            for_plots.update(series.pop(stem))
    remaining = [name for name in remaining if name not in for_plots] or remaining

    chosen = _choose_series(series, len(remaining)) or remaining
    if not chosen:
        return {}
    default_reason = f"not in the same series as {chosen[0]!r} (--features chooses others)"
    left_out = set(spreads) - set(chosen)
    return {
        name: reasons.get(name) or ("made for plots" if name in for_plots else default_reason)
        for name in spreads
        if name in left_out
    }


def _position_columns(spreads: Mapping[str, float]) -> list[str]:
    """Find the columns that give each cell's position in a tissue, in a table of markers."""
    positions = [name for name in spreads if IMAGE_POSITION.fullmatch(_alphanumeric(name))]
    axes = [name for name in spreads if AXIS.fullmatch(_alphanumeric(name))]
    marker_spreads = [spread for name, spread in spreads.items() if name not in (*positions, *axes)]
    if len(marker_spreads) < MIN_MARKERS:
        return []
    n_wide = sum(spreads[name] > POSITION_SPREAD_RATIO * median(marker_spreads) for name in axes)
    return [*positions, *axes] if n_wide > 1 else positions


def _choose_series(series: dict[str, list[str]], n_measurements: int) -> list[str]:
    """Choose the numbered series that is evidently the features, or return an empty list.

    Principal components are preferred, then other reductions, then a single series that makes up
    most of the measurements.
    """
    for pattern in (PRINCIPAL, REDUCTION):
        if stems := list(filter(pattern.fullmatch, series)):
            return series[stems[0]]
    long_series = [members for members in series.values() if len(members) > 2]
    min_length = max(MIN_SERIES_LENGTH, MIN_SERIES_FRACTION * n_measurements)
    if len(long_series) == 1 and len(long_series[0]) >= min_length:
        return long_series[0]
    return []


def _alphanumeric(name: str) -> str:
    """Lower-case a name and remove everything but its letters and digits."""
    return re.sub(r"[\W_]+", "", name).casefold()


def is_principal_component(name: str) -> bool:
    """Return whether a name is that of a numbered principal component, such as PC_1."""
    parts = NUMBERED.fullmatch(name)
    return bool(parts and PRINCIPAL.fullmatch(normalize_name(parts[1])))
