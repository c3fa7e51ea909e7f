"""Benchmarks from real individuals that were followed over time.

By default a model sees the points without their identities, and the true trajectories are used only
for scoring.
"""

import io
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.stats import zscore

from ctotflow.datasets.benchmark import Benchmark, GroundTruth, Tracks
from ctotflow.datasets.download import DataFile
from ctotflow.datasets.harvests import centre_and_scale, parse_r_data, pinned_files
from ctotflow.datasets.pooling import (
    check_dose,
    check_edges,
    check_fraction,
    check_size_and_seed,
    reveal_times,
    rows_between,
)
from ctotflow.errors import InputError
from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import as_numbers, check_choice, check_whole

# The observation times that are kept for the children, in years.
AGES = np.arange(2.0, 19)
# The observation times that are kept for the ERK cells, in minutes.
MINUTES = range(40, 97, 4)
# The observation times of the NF-κB cells, in minutes.
NFKB_MINUTES = range(0, 61, 3)
# The number of steps to which each utterance is resampled.
UTTERANCE_STEPS = 9
# The one-hot label of the digit 2 in the pen-stroke data.
DIGIT_TWO = "0010000000"


class Study(NamedTuple):
    """The source of a longitudinal dataset.

    Attributes:
        file: The file that holds the data.
        arrange: Converts the parsed file to positions, shape (n_individuals, n_steps, d).
        first_time: Time of the first step. Steps are one unit of time apart.
        max_individuals: Largest number of individuals that are sampled, or None for all.
        doses: The doses that can be chosen, if there are several. ``arrange`` then takes ``dose``.
    """

    file: DataFile
    arrange: Callable[..., Floats]
    first_time: float = 0.0
    max_individuals: int | None = None
    doses: tuple[float, ...] = ()


def _pinned_file(path: str, parse: Callable[[io.BytesIO], Any], checksum: str) -> DataFile:
    folder, name = path.rsplit("/", 1)
    return pinned_files(folder, parse, {name: checksum})[0]


def _arrange_children(r_objects: dict[str, pd.DataFrame]) -> Floats:
    """Return the z-scored height and weight of each child at each of `AGES`."""
    visits = r_objects["berkeley"].dropna(subset=["height", "weight"])
    visits = visits[visits["age"].isin(AGES)].astype({"id": str})
    tables = [visits.pivot_table(name, "id", "age") for name in ("height", "weight")]
    return zscore(np.dstack(tables), axis=(0, 1))


def _arrange_pen_strokes(rows: pd.DataFrame) -> Floats:
    """Return the pen positions of each handwritten 2."""
    strokes = rows[rows.iloc[:, -1] == DIGIT_TWO].iloc[:, :-1].to_numpy(float)
    return centre_and_scale(strokes.reshape(len(strokes), -1, 2))


def _arrange_utterances(frames: Floats) -> Floats:
    """Split the frames at rows of ones, and resample each utterance to the same number of steps."""
    ends = np.flatnonzero((frames == 1).all(axis=1))
    utterances = [frames[start + 1 : end] for start, end in pairwise([-1, *ends])]
    splines = [make_interp_spline(np.linspace(0, 1, len(each)), each, k=1) for each in utterances]
    steps = np.linspace(0, 1, UTTERANCE_STEPS)
    return centre_and_scale(np.array([spline(steps) for spline in splines]))


def _arrange_erk(rows: pd.DataFrame) -> Floats:
    """Return the ERK activity of each cell at each of `MINUTES`."""
    activity = rows.pivot_table("y", "id", "time")[list(MINUTES)]
    return centre_and_scale(activity.to_numpy()[..., None])


def _arrange_nfkb(r_objects: dict[str, pd.DataFrame], dose: float) -> Floats:
    """Return the nuclear NF-κB of each cell at one dose, every three minutes for an hour."""
    cells = r_objects["data.fra.nfkb.all"]
    columns = [str(minute) for minute in NFKB_MINUTES]
    return cells.loc[cells["signal"] == dose, columns].to_numpy(float)[..., None]


# The longitudinal datasets, by name.
TRACKED = {
    "berkeley": Study(
        _pinned_file(
            "cran/sitar/a3352e184b9350e68539fe8409d28287ce88b4e7/data/berkeley.rda",
            parse_r_data,
            "0e32e47ea1b9076ff4e46cea7d10f7a8b2efe7c369635ef329f0110856ce5d6e",
        ),
        _arrange_children,
        first_time=AGES[0],
    ),
    "gait": Study(
        _pinned_file(
            "cran/fda/b21dd5c1e007887bfe15b1bc4f21ee8f6b7040a7/data/gait.rda",
            parse_r_data,
            "17380291310b5280ef94e29d89fed14a9a9261783089bcc37cda7ec2c4e05a03",
        ),
        lambda r_objects: centre_and_scale(np.asarray(r_objects["gait"], float).swapaxes(0, 1)),
    ),
    "digit": Study(
        _pinned_file(
            "1nflktd/RedeNeuralGoIA2/8f9835b47a136471f90943f13bf03ce076da5557/pendigits.tra",
            partial(pd.read_csv, header=None, dtype=str),
            "46d918c0bf055fc9cbed117c9c4e34af870a4f9b42d4716e5a6f27ab2e298a9f",
        ),
        _arrange_pen_strokes,
        max_individuals=375,
    ),
    "vowels": Study(
        _pinned_file(
            "littleowen/Conceptor/fa98a949a24af7666dd5395df15b8d52a6f33b4f/ae.train",
            np.loadtxt,
            "7ae33b2b678b6c0df7a4137e5b82e127e95d63b2e2d7764e7e4ea3fe1b659935",
        ),
        _arrange_utterances,
    ),
    "erk": Study(
        _pinned_file(
            "pertzlab/shiny-timecourse-inspector/e45df7b655693618ca6b87672fa240c102a9a86d"
            "/example-data/test-case-2/tCoursesProcessed.csv.gz",
            partial(pd.read_csv, compression="gzip"),
            "3ef4e65a4acf3ff083c1dde2e08a0b11a308e15826c3ac525ae2b6ba99750b4c",
        ),
        _arrange_erk,
        max_individuals=200,
    ),
    "nfkb": Study(
        _pinned_file(
            "sysbiosig/FRA/e81f37d43033f9ac6521949f60f5576276ac27f7/data/data.fra.nfkb.all.rda",
            parse_r_data,
            "9426c958f131d205ed3db39a14f38d01b9876eff714b1a54080d618f8d93aad0",
        ),
        _arrange_nfkb,
        max_individuals=200,
        doses=(0, 0.01, 0.03, 0.1, 0.2, 0.5, 1, 2, 4, 10, 100),
    ),
}


def tracked(
    name: str,
    *,
    edges: Sequence[float],
    test_share: float,
    size: int | None,
    seed: int,
    known_share: float | None = None,
    track_share: float | None = None,
    track_count: int | None = None,
    tracks: str | None = None,
    dose: float | None = None,
) -> Benchmark:
    """Load a longitudinal dataset as pooled snapshots, holding out whole individuals.

    The defaults are in ``configs/dataset/base/tracked.yaml``.

    Args:
        name: A key of `TRACKED`.
        edges: Boundaries of the intervals into which points are pooled by their true time.
        test_share: Fraction of the individuals that are held out.
        size: Largest number of training individuals, or None for all.
        seed: The data seed, which selects the individuals and shuffles their points.
        known_share: Fraction of the training points whose true times the model is given.
        track_share: Fraction of the training individuals whose identities the model is given.
        track_count: The number of those individuals, in place of ``track_share``.
        tracks: What is revealed about those individuals. ``timed``, the default, gives their
            identities and true times. ``untimed`` gives only their identities. ``shuffled`` assigns
            the identities to random points.
        dose: The dose whose individuals are used, if the study has several.
    """
    check_choice("study", name, TRACKED)
    check_size_and_seed(size, seed)
    check_fraction("test_share", test_share)
    check_fraction("track_share", track_share or 0)
    check_whole("dataset.track_count", track_count or 0, minimum=0)
    check_choice("dataset.tracks", tracks or "timed", ("timed", "untimed", "shuffled"))

    study = TRACKED[name]
    check_dose(name, dose, study.doses)
    rng = np.random.default_rng(seed)
    positions, checksum = _read(name, dose)
    sampled = rng.permutation(positions)[: study.max_individuals]
    held_out, training = np.split(sampled, [round(test_share * len(sampled))])
    training = training[:size]
    step_times: Floats = np.arange(positions.shape[1], dtype=np.float64) + study.first_time

    samples, times, individuals = _pool_tracks(training, step_times, edges, rng)
    tests, _, _ = _pool_tracks(held_out, step_times, edges, rng)

    known_times = reveal_times(times, known_share, seed)
    ids = None
    identified = training
    if track_share or track_count:
        n_identified = track_count or max(1, round((track_share or 0) * len(training)))
        identified = training[:n_identified]
        is_identified = individuals < n_identified
        ids = np.where(is_identified, individuals, np.nan)
        if tracks == "shuffled":
            ids = rng.permutation(ids)
        elif tracks != "untimed":
            other_times = np.nan if known_times is None else known_times
            known_times = np.where(is_identified, times, other_times)

    data = Snapshots(samples, list(pairwise(edges)), known_times=known_times, ids=ids)
    true_tracks = Tracks(step_times, identified, held_out)
    truth = GroundTruth(tests, times, by_snapshot=True, tracks=true_tracks)
    return Benchmark(data, truth, {"sha256": checksum})


def from_tracks(
    tracks: ArrayLike, times: ArrayLike, edges: ArrayLike, *, test_share: float = 0.3, seed: int = 0
) -> Benchmark:
    """Make a benchmark from individuals that were followed over time.

    Whole individuals are held out. The points of the others are shuffled and pooled into intervals,
    so a model sees neither identities nor exact times.

    Args:
        tracks: The positions, shape (n_individuals, n_times, d).
        times: The increasing times of the observations, shape (n_times,).
        edges: The boundaries of the intervals, as in `from_times`.
        test_share: The fraction of the individuals that are held out.
        seed: The seed of the shuffle, which decides the split.

    Returns:
        The benchmark, for `ctotflow.score`.

    Raises:
        InputError: If the shapes do not match, a time lies outside the edges, or an interval has
            no training point.
    """
    positions = as_numbers("tracks", tracks)
    step_times = as_numbers("times", times)
    if positions.ndim != 3 or step_times.shape != positions.shape[1:2] or not positions.size:
        raise InputError(
            "tracks and times must have the shapes (individuals, times, dimensions) and (times,), "
            f"not {positions.shape} and {step_times.shape}."
        )
    if (np.diff(step_times) <= 0).any():
        raise InputError("times must increase. Sort them, and the tracks with them.")
    boundaries, step_times = check_edges(edges, step_times)
    check_fraction("test_share", test_share)
    check_whole("seed", seed, minimum=0)

    rng = np.random.default_rng(seed)
    held_out, training = np.split(rng.permutation(positions), [round(test_share * len(positions))])
    samples, true_times, _ = _pool_tracks(training, step_times, boundaries, rng)
    tests, _, _ = _pool_tracks(held_out, step_times, boundaries, rng)
    true_tracks = Tracks(step_times, training, held_out)
    truth = GroundTruth(tests, true_times, by_snapshot=True, tracks=true_tracks)
    return Benchmark(Snapshots(samples, list(pairwise(boundaries))), truth)


def _pool_tracks(
    positions: Floats, step_times: Floats, edges: Sequence[float], rng: np.random.Generator
) -> tuple[list[Floats], Floats, Ints]:
    """Shuffle the points of trajectories, shape (n_individuals, n_steps, d), and pool them.

    Returns:
        The points in each interval between ``edges``, and the true time and the individual of each
        pooled point.
    """
    index_pairs = np.argwhere(np.ones(positions.shape[:2]))
    individuals, steps = rng.permutation(index_pairs).T
    points = positions[individuals, steps]
    times = step_times[steps]

    members = rows_between(times, edges)
    order = np.concatenate(members)
    return [points[rows] for rows in members], times[order], individuals[order]


@cache
def _read(name: str, dose: float | None = None) -> tuple[Floats, str]:
    """Return a dataset's positions, shape (n_individuals, n_steps, d), and its checksum."""
    content, checksum = TRACKED[name].file.read()
    return TRACKED[name].arrange(content, *([] if dose is None else [dose])), checksum
