"""Simulate experiments with conditions and replicates, whose lags, fates or responses are known.

The data serve to test comparisons between conditions. An arm is a condition, a line is a biological
replicate, and a sample is one line in one arm on one day.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

from ctotflow.utils.arrays import Floats

if TYPE_CHECKING:
    import anndata

# The number of daily time points.
DAYS = 4
# The conditions. The first is the reference.
ARMS = ("control", "drug")
# Standard deviation of a line's time lag, in days.
LINE_LAG_SD = 0.15
# Standard deviation of the logit of a line's proportion of fate A.
LINE_FATE_SD = 0.4
# Standard deviation of a cell's position about its branch.
POSITION_SD = 0.3
# In a paired design, this fraction of the variance between lines is common to both arms.
SHARED_VARIANCE = 0.75
# Standard deviation of a gene's log expression between lines, and also between samples.
GENE_OFFSET_SD = 0.07
# Standard deviation of the factor on a line's response to a stimulus.
LINE_SIZE_SD = 0.1
# Standard deviation of the delay of that response, in hours.
LINE_DELAY_SD = 0.05
# Standard deviation of a sample's batch effect on a marker.
SAMPLE_OFFSET_SD = 0.08
# Standard deviation of a marker between the cells of a sample.
CELL_SD = 0.5


def simulate_study(
    seed: int,
    *,
    design: str = "nested",
    lines: int = 3,
    lag: float = 0.0,
    share: float = 0.5,
    dimension: int = 10,
    offset: float = 0.15,
    depths: tuple[int, int] = (30, 150),
) -> pd.DataFrame:
    """Simulate cells on a trunk that splits into branches A and B at the age of 1.5 days.

    Args:
        seed: The data seed.
        design: Whether each line is in one arm (``nested``), in both arms (``paired``), or in one
            arm at a single time point (``harvest``).
        lines: Number of lines in each arm on each day.
        lag: Days by which the drug arm lags behind the control.
        share: Proportion of fate A in the drug arm's median line. The control's is one half.
        dimension: Number of coordinates.
        offset: Standard deviation of a sample's batch effect in each coordinate.
        depths: Smallest and largest number of cells in a sample.

    Returns:
        One row per cell, with the coordinates ``PC_1``, ``PC_2``, ..., the annotations ``day``,
        ``arm``, ``line`` and ``cell_type``, and the ground truth ``age`` and ``branch``.
    """
    rng = np.random.default_rng(seed)
    shape = len(ARMS), lines, DAYS
    n_samples = np.prod(shape)

    # Each line has two standard normal random effects: one on its lag, and one on its fates.
    effects = rng.normal(size=(2, len(ARMS), lines, DAYS if design == "harvest" else 1))
    if design == "paired":
        shared_effects = rng.normal(size=(2, 1, lines, 1))
        effects = SHARED_VARIANCE**0.5 * shared_effects + (1 - SHARED_VARIANCE) ** 0.5 * effects

    sample_sizes = rng.integers(*depths, n_samples, endpoint=True)
    samples = np.repeat(range(n_samples), sample_sizes)
    n_cells = len(samples)
    arm, line, day = np.unravel_index(samples, shape)
    lag_effect, fate_effect = np.broadcast_to(effects, (2, *shape))[:, arm, line, day]
    age = day - lag * arm - LINE_LAG_SD * lag_effect + rng.uniform(-0.5, 0.5, n_cells)
    is_a = rng.random(n_cells) < expit(arm * logit(share) + LINE_FATE_SD * fate_effect)

    x = rng.normal(0, POSITION_SD, (n_cells, dimension))
    batch_effects = rng.normal(0, offset, (n_samples, dimension))
    x += batch_effects[samples]
    time_since_split = (age - 1.5).clip(min=0)
    x[:, :2] += np.c_[2 * age, np.where(is_a, 1.5, -1.5) * time_since_split]

    pattern = {"paired": "line{1}", "nested": "{0}{1}", "harvest": "{0}{1}_{2}"}[design]
    line_names = [pattern.format(*key) for key in product(ARMS, range(1, lines + 1), range(DAYS))]
    branch = np.where(is_a, "A", "B")
    return pd.DataFrame(x, columns=[f"PC_{i + 1}" for i in range(dimension)]).assign(
        day=day,
        arm=np.array(ARMS)[arm],
        line=np.array(line_names)[samples],
        cell_type=np.where(age < 1.8, "trunk", branch),
        age=age,
        branch=branch,
    )


def pulse(times: Floats) -> Floats:
    """Return a response that is 0 up to time 0, peaks at 1 at time 2, and then decays."""
    scaled = times.clip(min=0) / 2
    return scaled**2 * np.exp(2 - 2 * scaled)


def plateau(times: Floats) -> Floats:
    """Return a response that is 0 up to time 0, and then rises towards 1."""
    return 1 - np.exp(-times.clip(min=0) / 2)


def simulate_responses(
    seed: int,
    arms: Mapping[Any, tuple[float, float]],
    *,
    shape: Callable[[Floats], Floats] = pulse,
    times: Sequence[float] = (0, 1, 2, 3, 4, 6, 8),
    lines: int = 3,
    paired: bool = False,
    cells: int = 40,
) -> pd.DataFrame:
    """Simulate two markers that respond to a stimulus, and a third that does not.

    A line's response has a random factor of size and a random delay, and each sample has a batch
    effect. The markers' baselines are 1, and the second responds later than the first.

    Args:
        seed: The data seed.
        arms: The size of the response and its delay, by the name of the arm.
        shape: The course of the response.
        times: The times at which the arms are sampled.
        lines: Number of lines in each arm.
        paired: Whether all arms use the same lines.
        cells: Number of cells in a sample.

    Returns:
        One row per cell, with ``marker_1`` to ``marker_3``, ``hour``, ``arm`` and ``line``.
    """
    rng = np.random.default_rng(seed)
    layout = len(arms), lines, len(times)
    samples = np.arange(np.prod(layout)).repeat(cells)
    arm, line, step = np.unravel_index(samples, layout)
    unit = line if paired else arm * lines + line

    sizes, delays = np.array(list(arms.values()), float)[arm].T
    sizes *= rng.normal(1, LINE_SIZE_SD, unit.max() + 1)[unit]
    delays += rng.normal(0, LINE_DELAY_SD, unit.max() + 1)[unit]
    hours = np.array(times)[step]
    x = 1 + sizes[:, None] * mean_responses(hours - delays, shape)
    x += rng.normal(0, SAMPLE_OFFSET_SD, (samples.max() + 1, 3))[samples]
    x += rng.normal(0, CELL_SD, x.shape)
    return pd.DataFrame(x, columns=["marker_1", "marker_2", "marker_3"]).assign(
        hour=hours, arm=np.array(list(arms))[arm], line=np.char.add("line", unit.astype(str))
    )


def mean_responses(times: Floats, shape: Callable[[Floats], Floats]) -> Floats:
    """Return the rise of each marker of `simulate_responses` at full size, shape (n_times, 3)."""
    return np.c_[3 * shape(times), 2 * shape(times / 1.5), 0 * times]


def simulate_gene_counts(
    cells: pd.DataFrame, seed: int, *, effect: float = 0.0, count: int = 2_000, planted: int = 20
) -> "anndata.AnnData":
    """Simulate Poisson gene counts for the cells that `simulate_study` returns.

    Samples differ in sequencing depth, and every gene has a random offset in each line and in each
    sample. The drug affects the first ``planted`` genes. A quarter each of those are raised,
    lowered, raised in proportion to age, and raised in a pulse. Among the other genes, ``count //
    10`` change with age and ``count // 50`` depend on fate.

    Args:
        cells: The result of `simulate_study`.
        seed: The seed for the genes and the counts.
        effect: Scale of the drug's effect on log expression.
        count: Number of genes.
        planted: Number of genes that the drug affects.

    Returns:
        Sparse counts, shape (n_cells, count), with the coordinates in ``obsm["X_pca"]``.
    """
    import anndata

    rng = np.random.default_rng([seed, 1])
    age = cells["age"].to_numpy()[:, None]
    lines = cells.groupby("line").ngroup()
    samples = cells.groupby(["arm", "line", "day"]).ngroup()

    baseline = np.r_[rng.normal(0, 0.5, planted), rng.normal(-1, 1.2, count - planted)]
    line_offsets = rng.normal(0, GENE_OFFSET_SD, (lines.max() + 1, count))
    sample_offsets = rng.normal(0, GENE_OFFSET_SD, (samples.max() + 1, count))
    log_means = baseline + (line_offsets[lines] + sample_offsets[samples])

    age_genes = planted + rng.permutation(count - planted)[: count // 10]
    fate_genes = planted + rng.permutation(count - planted)[: count // 50]

    # Genes that change with age alternate between a pulse and a sigmoid.
    centres = rng.uniform(0, DAYS - 1, len(age_genes))
    is_pulse = np.arange(len(age_genes)) % 2 == 0
    pulses = np.exp(-(((age - centres) / 0.4) ** 2) / 2)
    sigmoids = expit(2 * (age - centres))
    amplitudes = rng.choice([-2, 2], len(age_genes))
    log_means[:, age_genes] += np.where(is_pulse, pulses, sigmoids) * amplitudes

    # Genes that depend on fate alternate between rising on branch B and rising on branch A.
    is_a = (cells["branch"] == "A").to_numpy()[:, None]
    is_rising = is_a == np.arange(len(fate_genes)) % 2
    log_means[:, fate_genes] += is_rising * (age - 1.5).clip(min=0)

    responses = np.hstack([age**0, -(age**0), age / 2, 1.5 * np.exp(-((age - 1.5) ** 2))])
    is_treated = (cells["arm"] != ARMS[0]).to_numpy()[:, None]
    log_means[:, :planted] += effect * is_treated * responses[:, np.arange(planted) % 4]

    sample_depths = rng.lognormal(0, 0.3, samples.max() + 1)
    depths = sample_depths[samples] * rng.lognormal(0, 0.2, len(age))
    means = np.exp(log_means) * depths[:, None]
    counts = sparse.csr_matrix(rng.poisson(means).astype(np.float32))

    points = cells.filter(like="PC_")
    obs = cells.drop(columns=points.columns).rename(index="cell{}".format)
    genes = pd.DataFrame(index=[f"g{i}" for i in range(count)])
    return anndata.AnnData(counts, obs, genes, obsm={"X_pca": points.to_numpy()})
