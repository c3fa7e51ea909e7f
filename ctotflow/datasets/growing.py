"""Benchmarks for growth and death: two published series and a simulated population."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ctotflow.datasets.benchmark import Benchmark, Census, GroundTruth
from ctotflow.datasets.harvests import pinned_files
from ctotflow.errors import InputError
from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import as_numbers, check_choice, check_positive, check_whole

# The files of the series whose cell counts measure the size of the population.
COUNTED_SERIES = {
    "gene": pinned_files(
        "zhenyiizhang/CytoBridge-NeurIPS/db53686d95c8967418235e50a71e4e7fc5ea6403/data",
        pd.read_csv,
        {
            "simulation_no_interact.csv": (
                "d41e3bcd94ff55383264461f2eed048780dbea8faffb77011cff9b8dce231d10"
            )
        },
    ),
    "mouse": pinned_files(
        "zhenyiizhang/DeepRUOT/2289c81032010922aadd9f848db9ffb1a10efb48/data",
        pd.read_csv,
        {
            "mouse_hematopoiesis.csv": (
                "be4360cd67e76205501de63124379be5c82506748e018197a3fdb4dbb1c7ca2f"
            )
        },
    ),
}
# In the gene network dataset, the two genes of a resting cell sum to less than this.
RESTING_THRESHOLD = 1.0
# The size of each test sample of `colonies`.
TEST_POINTS = 1_000
# The number of grid times in each interval, from which `colonies` draws observation times.
TIMES_PER_INTERVAL = 1_000


def counted_series(name: str, *, leave_out: int | None, size: int | None, seed: int) -> Benchmark:
    """Load a series in which the number of cells at each time point is the population's size.

    See ``docs/growth.md``.

    Args:
        name: A key of `COUNTED_SERIES`.
        leave_out: Index of an interior time point to leave out and to predict from the first. If it
            is None, all time points are used both for training and for scoring.
        size: Largest number of cells per time point, or None for all.
        seed: The data seed, which shuffles the cells.
    """
    check_choice("series", name, COUNTED_SERIES)
    check_whole("dataset.seed", seed, minimum=0)
    if size is not None:
        check_whole("dataset.size", size, minimum=2)

    table, checksum = COUNTED_SERIES[name][0].read()
    table = table.iloc[np.random.default_rng(seed).permutation(len(table))]
    full_samples = [part[["x1", "x2"]].to_numpy() for _, part in table.groupby("samples")]
    totals = np.array(list(map(len, full_samples)), float)
    samples = [x[:size] for x in full_samples]

    kept = scored = np.arange(len(samples))
    if leave_out is not None:
        check_whole("dataset.leave_out", leave_out, maximum=len(samples) - 2)
        kept = np.delete(kept, leave_out)
        scored = np.array([0, leave_out])
    data = Snapshots([samples[j] for j in kept], np.c_[kept - 0.5, kept + 0.5], masses=totals[kept])

    marginals = [samples[j] for j in scored]
    census = Census(scored.astype(float), totals[scored])
    if name == "gene":
        squares = data.pooled[:, 1] ** 2
        cell_types = [(x.sum(axis=1) > RESTING_THRESHOLD).astype(int) for x in marginals]
        census = census._replace(kinds=cell_types, rates=squares / (1 + squares))
    true_times = kept[data.membership].astype(float)
    truth = GroundTruth(marginals, true_times, by_snapshot=True, census=census)
    return Benchmark(data, truth, {"sha256": checksum})


def colonies(
    *,
    rates: Sequence[float],
    shares: Sequence[float],
    snapshots: int,
    size: int,
    dimension: int,
    speed: float,
    gap: float,
    seed: int,
) -> Benchmark:
    """Simulate cell types that drift side by side, each growing at its own exponential rate.

    Each snapshot is pooled over one unit of time, and the test samples lie at the interval
    midpoints. Every coordinate has Gaussian noise with standard deviation 1. The defaults are in
    ``configs/dataset/colonies.yaml``.

    Args:
        rates: Growth rate of each type, per unit of time.
        shares: Proportion of each type at time 0.
        snapshots: Number of snapshots.
        size: Number of cells in each snapshot.
        dimension: Number of coordinates.
        speed: Speed along the first coordinate.
        gap: Distance between neighbouring types.
        seed: The data seed, for both the snapshots and the test points.
    """
    check_whole("dataset.seed", seed, minimum=0)
    for name, value in {"snapshots": snapshots, "size": size, "dimension": dimension}.items():
        check_whole(f"dataset.{name}", value, minimum=2)
    check_positive("dataset.speed", speed, or_zero=True)
    check_positive("dataset.gap", gap)
    growth_rates = as_numbers("dataset.rates", rates)
    proportions = as_numbers("dataset.shares", shares)
    if (
        growth_rates.ndim != 1
        or growth_rates.shape != proportions.shape
        or not (proportions > 0).all()
    ):
        raise InputError(
            "dataset.rates and dataset.shares need a value for each type, and every share must "
            "be above 0."
        )

    rng = np.random.default_rng(seed)
    n_types = len(growth_rates)
    centres = np.zeros((n_types, dimension))
    if dimension > n_types:
        centres[:, 1 : n_types + 1] = gap / np.sqrt(2) * np.eye(n_types)
    else:
        centres[:, 1] = gap * np.arange(n_types)

    def sample(grid: Floats, count: int) -> tuple[Floats, Floats, Ints, float]:
        """Sample ``count`` cells uniformly from all those alive at any of the times in ``grid``.

        Returns:
            The cells' positions, times and types, and the mean population size over ``grid``.
        """
        sizes = proportions * np.exp(np.outer(grid, growth_rates))
        flat_indices = rng.choice(sizes.size, count, p=sizes.ravel() / sizes.sum())
        steps, cell_types = np.divmod(flat_indices, n_types)
        points = rng.normal(centres[cell_types])
        points[:, 0] += speed * grid[steps]
        return points, grid[steps], cell_types, sizes.sum(axis=1).mean()

    starts = np.arange(snapshots, dtype=float)
    offsets = np.linspace(0, 1, TIMES_PER_INTERVAL)
    training_draws = [sample(start + offsets, size) for start in starts]
    test_draws = [sample(np.array([start + 0.5]), TEST_POINTS) for start in starts]
    second_samples = [sample(np.array([start + 0.5]), TEST_POINTS)[0] for start in starts]
    samples, times, training_types, masses = zip(*training_draws, strict=True)
    tests, _, test_types, totals = zip(*test_draws, strict=True)

    pooled_types = np.concatenate(training_types)
    census = Census(
        times=starts + 0.5,
        totals=np.array(totals),
        kinds=test_types,
        rates=growth_rates[pooled_types],
        training_kinds=pooled_types,
    )
    truth = GroundTruth(
        tests, np.concatenate(times), by_snapshot=True, census=census, second_samples=second_samples
    )
    return Benchmark(Snapshots(samples, np.c_[starts, starts + 1], masses=masses), truth)
