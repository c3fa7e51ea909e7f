"""The import path of Step 1 in release 0.1, which users' code and saved configs name."""

from ctotflow.step1_times.labels import TimeLabels, infer_times

__all__ = ["TimeLabels", "infer_times"]
