"""The one way from a benchmark's ground truth to a model: a setting whose value is ``oracle``.

No model config has that value. An experiment that sets it marks the row.
"""

from copy import deepcopy

from omegaconf import DictConfig

from ctotflow.datasets import Benchmark


def reveal(config: DictConfig, benchmark: Benchmark) -> DictConfig:
    """Fill in ``root``, the place of the truly earliest training points, or ``known_times``."""
    times, revealed = benchmark.truth.times, deepcopy(config)
    if "oracle" in (config.model.get("root"), config.model.get("known_times")):
        benchmark.truth.check_times()
    if config.model.get("root") == "oracle":
        revealed.model.root = benchmark.snapshots.pooled[times == times.min()].mean(axis=0).tolist()
    if config.model.get("known_times") == "oracle":
        revealed.model.known_times = times.tolist()
    return revealed
