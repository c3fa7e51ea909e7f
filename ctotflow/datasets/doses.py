"""Benchmarks that hide samples of a dose–response time course, for a method to predict."""

import numpy as np

from ctotflow.datasets.benchmark import Benchmark, DoseSample, DoseSplit, GroundTruth
from ctotflow.datasets.harvests import DUSP1_MINUTES, SERIES
from ctotflow.datasets.pooling import check_fraction, check_size_and_seed, read_series
from ctotflow.datasets.tracks import NFKB_MINUTES, TRACKED
from ctotflow.errors import InputError
from ctotflow.snapshots import Snapshots
from ctotflow.utils.checks import check_choice


def dose_course(
    name: str, *, left_out: float | None, missing_share: float, test_size: int | None, seed: int
) -> Benchmark:
    """Load all the doses of a real course. A sample is the cells of one dose at one time.

    The snapshots pool the doses that are not hidden. The defaults are in
    ``configs/dataset/nfkb_doses.yaml``.

    Args:
        name: ``"nfkb"`` or ``"dusp1"``.
        left_out: An inner dose that is hidden at all times, and predicted. If it is None, the
            missing samples of the inner doses are predicted instead.
        missing_share: The fraction of the other samples that are hidden, at random.
        test_size: The largest number of cells in a predicted sample, or None for all.
        seed: The data seed, which shuffles the cells and chooses the missing samples.
    """
    check_choice("dose course", name, ("nfkb", "dusp1"))
    check_size_and_seed(test_size, seed)
    check_fraction("missing_share", missing_share)
    rng = np.random.default_rng(seed)
    samples, checksum = _read_nfkb() if name == "nfkb" else _read_dusp1()
    samples = [each._replace(points=rng.permutation(each.points)) for each in samples]

    lowest, *inner, _ = sorted({each.dose for each in samples})
    if left_out is not None and left_out not in inner:
        choices = ", ".join(f"{dose:g}" for dose in inner)
        raise InputError(f"dataset.left_out must be one of {choices}, not {left_out!r}.")
    others = [each for each in samples if each.dose != left_out]
    is_missing = rng.permutation(len(others)) < round(missing_share * len(others))
    seen = [each for each, hidden in zip(others, is_missing, strict=True) if not hidden]
    missing = [each for each, hidden in zip(others, is_missing, strict=True) if hidden]
    targets = [each for each in samples if each.dose == left_out] or [
        each for each in missing if each.dose in inner
    ]
    if not targets:
        raise InputError("Nothing is hidden. Set dataset.left_out, or raise dataset.missing_share.")
    targets = [each._replace(points=each.points[:test_size]) for each in targets]

    times = np.unique([each.time for each in seen])
    pooled = [np.concatenate([each.points for each in seen if each.time == t]) for t in times]
    half_width = np.diff(times).min() / 2
    intervals = np.c_[times - half_width, times + half_width]
    snapshots = Snapshots([rng.permutation(points) for points in pooled], intervals)

    unchanged = next(each.points for each in samples if each.dose == lowest)
    marginals = [unchanged[:test_size], *(each.points for each in targets)]
    truth = GroundTruth(marginals, np.empty(0), doses=DoseSplit(seen, targets))
    return Benchmark(snapshots, truth, {"sha256": checksum})


def _read_nfkb() -> tuple[list[DoseSample], str]:
    """Return the samples of the NF-κB course in order of dose and time, and the file's checksum."""
    study = TRACKED["nfkb"]
    content, checksum = study.file.read()
    samples = [
        DoseSample(dose, time, points)
        for dose in study.doses
        for time, points in zip(
            NFKB_MINUTES, study.arrange(content, dose).swapaxes(0, 1), strict=True
        )
    ]
    return samples, checksum


def _read_dusp1() -> tuple[list[DoseSample], str]:
    """Return the treated samples of the DUSP1 course, as `_read_nfkb` does."""
    samples = []
    for dose in SERIES["dusp1"].doses:
        points, steps, checksum = read_series("dusp1", dose)
        for step, time in enumerate(DUSP1_MINUTES, start=1):
            samples.append(DoseSample(dose, time, points[steps == step]))
    return samples, checksum
