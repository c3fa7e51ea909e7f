"""The label of each metric, and whether a low or a high value is better."""

from typing import NamedTuple


class Metric(NamedTuple):
    """How a metric is shown and ranked.

    Attributes:
        label: The metric's name in table headers and on axes.
        best: The pandas reduction that finds the best value, ``"min"`` or ``"max"``. None means
            that no value is marked as best.
    """

    label: str
    best: str | None


# The built-in metrics, by name.
METRICS = {
    "dtw": Metric("DTW", "min"),
    "wasserstein": Metric("W1", "min"),
    "energy": Metric("energy", "min"),
    "spread": Metric("spread", None),
    "error_share": Metric("error", "min"),
    # Calibration removes the mass error, so the lowest value does not indicate the best model.
    "mass_error": Metric("mass error", None),
    "rate_pearson": Metric("rate, Pearson", "max"),
    "rate_error": Metric("rate error", "min"),
    "kept": Metric("keep their type", "max"),
    "spearman": Metric("Spearman", "max"),
    "pearson": Metric("Pearson", "max"),
    "within": Metric("Spearman within", "max"),
    "coverage": Metric("coverage", None),
    "interval_score": Metric("interval score", "min"),
    "path_error": Metric("error", "min"),
    "energy_score": Metric("energy score", "min"),
    "rollout": Metric("rollout error", "min"),
    "ends_in_data": Metric("ends in the data", "max"),
    "share_error": Metric("share error", "min"),
    "forecast": Metric("forecast", "min"),
    "from_first": Metric("from the first", "min"),
    "between": Metric("between", "min"),
    "energy_share": Metric("error", "min"),
    "warned": Metric("warned", None),
    "own_line": Metric("mean", "max"),
    "ADL_parent": Metric("ADL parent", "max"),
    "Neuroblast_ASG_AWA": Metric("neuroblast", "max"),
    "ASG_AWA": Metric("ASG/AWA", "max"),
    "inner_side": Metric("inner side", "min"),
    "crossing": Metric("reach the crown", None),
    "states": Metric("states", None),
    "right_count": Metric("right number", "max"),
    "rand_index": Metric("Rand index", "max"),
    "fate_error": Metric("fate error", "min"),
    "seconds": Metric("seconds", "min"),
    "megabytes": Metric("peak memory (MB)", "min"),
    "same": Metric("fraction identical", None),
    "excess": Metric("excess cost (%)", None),
}
# The metrics of `evaluation.distances`. A user's own metric may take one of these names.
FURTHER_METRICS = {
    "wasserstein_paper": Metric("W1, paper's times", "min"),
    "w2": Metric("W2", "min"),
    "mmd": Metric("MMD", "min"),
    "sliced_wasserstein": Metric("sliced W2", "min"),
}


def metric_named(name: str) -> Metric:
    """Look up a metric. A user's own metric has no known direction, so its ``best`` is None."""
    return (METRICS | FURTHER_METRICS).get(name, Metric(name, None))
