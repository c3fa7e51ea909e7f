"""The benchmarks: snapshots to learn from, and the ground truth that no model sees."""

from ctotflow.datasets.benchmark import Benchmark, GroundTruth
from ctotflow.datasets.real import bifurcation, embryoid_body, typhoon
from ctotflow.datasets.synthetic import Arch, Spiral, YShaped, synthetic

__all__ = [
    "Arch",
    "Benchmark",
    "GroundTruth",
    "Spiral",
    "YShaped",
    "bifurcation",
    "embryoid_body",
    "synthetic",
    "typhoon",
]
