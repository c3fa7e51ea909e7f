"""Benchmark datasets: snapshots for training, with a ground truth that is kept from the model.

The files in ``configs/dataset/`` name these loaders, and `ctotflow.evaluation` scores fitted models
against the ground truth.
"""

from ctotflow.datasets.benchmark import Benchmark, GroundTruth
from ctotflow.datasets.curves import Arch, Line, OpenCircle, Spiral, YShaped
from ctotflow.datasets.doses import dose_course
from ctotflow.datasets.growing import colonies, counted_series
from ctotflow.datasets.lineage import worm_lineage
from ctotflow.datasets.oscillators import oscillator
from ctotflow.datasets.own import own_file
from ctotflow.datasets.pooling import from_times, series
from ctotflow.datasets.real import bifurcation, embryoid_body, embryoid_body_phate, typhoon
from ctotflow.datasets.synthetic import synthetic
from ctotflow.datasets.time_laws import Bumps, Valley
from ctotflow.datasets.tracks import from_tracks, tracked

__all__ = [
    "Arch",
    "Benchmark",
    "Bumps",
    "GroundTruth",
    "Line",
    "OpenCircle",
    "Spiral",
    "Valley",
    "YShaped",
    "bifurcation",
    "colonies",
    "counted_series",
    "dose_course",
    "embryoid_body",
    "embryoid_body_phate",
    "from_times",
    "from_tracks",
    "oscillator",
    "own_file",
    "series",
    "synthetic",
    "tracked",
    "typhoon",
    "worm_lineage",
]
