"""Where runs are reported, beyond their own files."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ctotflow.utils.checks import check_choice, check_positive
from ctotflow.utils.files import write_text

if TYPE_CHECKING:
    from ctotflow.runner.outputs import Run

log = logging.getLogger(__name__)

Steps = Mapping[int, Mapping[str, float]]
LONGEST_TAG = 64


@dataclass(frozen=True)
class Label:
    """Which run this is. ``differences`` are the overrides that set it apart from its sweep."""

    folder: Path
    config: dict[str, Any]
    differences: Sequence[str] = ()

    @property
    def parts(self) -> list[str]:
        return [str(self.config[group].get("name")) for group in ("dataset", "model")]

    @property
    def variant(self) -> str:
        """What its replicates share."""
        settings = [item for item in self.differences if not item.startswith("dataset.seed=")]
        return ", ".join([" on ".join(reversed(self.parts)), *settings])

    @property
    def name(self) -> str:
        draw = [item for item in self.differences if item.startswith("dataset.seed=")]
        return ", ".join([self.variant, *draw, f"seed {self.config['seed']}"])

    @property
    def tags(self) -> list[str]:
        given = self.config.get("tags") or []
        tags = [*self.parts, *(given if isinstance(given, list) else [given])]
        return [str(tag)[:LONGEST_TAG] for tag in tags]


class Logger:
    """Reports nothing."""

    def log_steps(self, label: Label, steps: Steps) -> None:
        """While it trains."""

    def log(self, run: "Run") -> None:
        """After the run's own files are whole."""

    def log_failure(self, label: Label, message: str) -> None:
        pass

    def log_experiment(
        self, name: str, tables: Mapping[str, pd.DataFrame], figures: Sequence[Path], folder: Path
    ) -> None:
        """A table, or the summary of a sweep. ``folder`` is for the logger's own files."""

    def close(self) -> None:
        """End the runs that were cut short."""


class CsvLogger(Logger):
    def __init__(self) -> None:
        self._begun: set[Path] = set()

    def log_steps(self, label: Label, steps: Steps) -> None:
        is_begun = label.folder in self._begun
        self._begun.add(label.folder)
        with (label.folder / "log.csv").open("a" if is_begun else "w", encoding="utf-8") as file:
            file.write("" if is_begun else "step,name,value\n")
            for step, values in steps.items():
                file.writelines(f"{step},{name},{value:.6g}\n" for name, value in values.items())

    def log(self, run: "Run") -> None:
        losses = run.flow.losses
        curve = pd.DataFrame({"step": np.arange(1, len(losses) + 1), "loss": losses})
        write_text(run.folder / "losses.csv", curve.to_csv(index=False, float_format="%.6g"))


class TensorBoardLogger(CsvLogger):
    def __init__(self) -> None:
        super().__init__()
        self._writers: dict[Path, Any] = {}

    def log_steps(self, label: Label, steps: Steps) -> None:
        super().log_steps(label, steps)
        self._scalars(label, steps)

    def log(self, run: "Run") -> None:
        from matplotlib.image import imread

        super().log(run)
        step = len(run.flow.losses)
        self._scalars(run.label, {step: run.score.metrics})
        with self._writers.pop(run.folder) as writer:
            writer.add_image("figure", imread(run.figure_path)[..., :3], step, dataformats="HWC")

    def log_failure(self, label: Label, message: str) -> None:
        self._scalars(label, {})
        with self._writers.pop(label.folder) as writer:
            writer.add_text("error", message)

    def close(self) -> None:
        while self._writers:
            self._writers.popitem()[1].close()

    def _scalars(self, label: Label, steps: Steps) -> None:
        from torch.utils.tensorboard import SummaryWriter

        if label.folder not in self._writers:
            # The purge hides what an earlier run wrote into this folder.
            writer = SummaryWriter(label.folder / "tensorboard", purge_step=0)
            writer.add_text("run", f"{label.name} ({', '.join(label.tags)})")
            self._writers[label.folder] = writer
        for step, values in steps.items():
            for name, value in values.items():
                self._writers[label.folder].add_scalar(name, value, step)
        self._writers[label.folder].flush()


@dataclass
class WandbLogger(CsvLogger):
    """One wandb run for each seed, sweep and experiment. Its failures are only warnings."""

    project: str
    entity: str | None
    mode: str | None
    timeout: float

    def __post_init__(self) -> None:
        super().__init__()
        if self.mode is not None:
            check_choice("logger.mode", self.mode, ("online", "offline", "disabled"))
        check_positive("logger.timeout", self.timeout)
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        self._open: dict[Path, Any] = {}
        self._has_warned = False

    def log_steps(self, label: Label, steps: Steps) -> None:
        super().log_steps(label, steps)
        with self._only_warning():
            for step, values in steps.items():
                self._run_of(label).log(dict(values), step=step)

    def log(self, run: "Run") -> None:
        import wandb

        super().log(run)
        with self._only_warning():
            remote, figure = self._run_of(run.label), wandb.Image(str(run.figure_path))
            # No step is named, since that of a best checkpoint lies before the last one logged.
            remote.log({**run.score.metrics, "figure": figure}, commit=True)
            self._open.pop(run.folder).finish()

    def log_failure(self, label: Label, message: str) -> None:
        with self._only_warning():
            remote = self._run_of(label)
            remote.summary["error"] = message
            remote.tags = (*remote.tags, "failed")
            self._open.pop(label.folder).finish(exit_code=1)

    def log_experiment(
        self, name: str, tables: Mapping[str, pd.DataFrame], figures: Sequence[Path], folder: Path
    ) -> None:
        import wandb

        names = {"name": name, "group": "experiments", "job_type": "table"}
        names["config"] = {"variant": name}  # type: ignore[assignment]
        with self._only_warning(), self._start(folder, names) as remote:
            remote.log(
                {key: wandb.Table(dataframe=table) for key, table in tables.items()}
                | {f"{path.stem}_figure": wandb.Image(str(path)) for path in figures}
            )

    def close(self) -> None:
        while self._open:
            with self._only_warning():
                self._open.popitem()[1].finish(exit_code=1)

    def _run_of(self, label: Label) -> Any:
        if label.folder not in self._open:
            names = {"name": label.name, "group": "/".join(label.parts), "job_type": "run"}
            config = {**label.config, "variant": label.variant}
            self._open[label.folder] = self._start(
                label.folder, {**names, "tags": label.tags, "config": config}
            )
        return self._open[label.folder]

    def _start(self, folder: Path, names: Mapping[str, Any]) -> Any:
        import wandb

        folder.mkdir(parents=True, exist_ok=True)
        waits = {"init_timeout": self.timeout, "finish_timeout": self.timeout}
        settings: dict[str, Any] = {"console": "off", "quiet": True, **waits}
        arguments: dict[str, Any] = {"project": self.project, "entity": self.entity, **names}
        arguments |= {"dir": folder, "reinit": "create_new", "settings": settings}
        if self.mode != "offline":
            try:
                return wandb.init(mode=self.mode, **arguments)  # type: ignore[arg-type]
            except wandb.Error as error:
                log.warning("wandb is out of reach (%s) Logging offline, for `wandb sync`.", error)
                self.mode = "offline"
        return wandb.init(mode="offline", **arguments)

    @contextmanager
    def _only_warning(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._has_warned:
                log.warning("Logging to wandb failed (%s). The local results are whole.", error)
            self._has_warned = True
