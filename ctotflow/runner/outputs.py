"""The files of one run."""

import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ctotflow.datasets import Benchmark
from ctotflow.evaluation.scoring import Score
from ctotflow.flow import Flow
from ctotflow.report.figures import run_figure, save_figure
from ctotflow.runner.config import as_yaml
from ctotflow.runner.provenance import provenance
from ctotflow.utils.files import write_json, write_text

RUN_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Run:
    """One finished seed, with its resolved config."""

    config: dict[str, Any]
    benchmark: Benchmark
    flow: Flow
    score: Score
    folder: Path

    @property
    def title(self) -> str:
        model, dataset = self.config["model"]["name"], self.config["dataset"]["name"]
        return f"{model} on {dataset}, seed {self.config['seed']}"

    @property
    def figure_path(self) -> Path:
        return self.folder / "figure.png"

    def write(self) -> None:
        """``metrics.json`` comes last, so that its presence means a whole run."""
        record = {
            "format_version": RUN_FORMAT_VERSION,
            "seed": self.config["seed"],
            "dataset_seed": self.config["dataset"].get("seed"),
            "data": dict(self.benchmark.source),
            "diagnostics": self.flow.diagnostics,
            **provenance(),
        }
        title = f"{self.title}: W1 = {self.score.metrics['wasserstein']:.3f}"
        figure = run_figure(self.benchmark.snapshots, self.score.times, self.score.paths, title)
        for stale in ("metrics.json", "error.txt"):
            (self.folder / stale).unlink(missing_ok=True)
        write_text(self.folder / "config.yaml", as_yaml(self.config))
        write_json(self.folder / "run.json", record)
        self.flow.save(self.folder / "model.npz")
        save_figure(figure, self.figure_path)
        write_json(self.folder / "metrics.json", self.score.metrics)


def write_failure(folder: Path, error: Exception) -> None:
    write_text(folder / "error.txt", "".join(traceback.format_exception(error)))
