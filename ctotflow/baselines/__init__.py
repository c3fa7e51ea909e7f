"""The baselines that are not a choice of flow matching's parts."""

from ctotflow.baselines.classifier import classifier_times
from ctotflow.baselines.enot import Enot
from ctotflow.baselines.gaussian import GaussianTransport
from ctotflow.baselines.mfm import MetricFlowMatching
from ctotflow.baselines.pseudotime import slingshot
from ctotflow.baselines.trajectorynet import TrajectoryNet
from ctotflow.baselines.unbalanced import UnbalancedFlow

__all__ = [
    "Enot",
    "GaussianTransport",
    "MetricFlowMatching",
    "TrajectoryNet",
    "UnbalancedFlow",
    "classifier_times",
    "slingshot",
]
