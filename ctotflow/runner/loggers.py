"""Where finished work is reported, beyond its own files."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.runner.outputs import Run
from ctotflow.utils.checks import check_choice, check_positive
from ctotflow.utils.files import write_text

log = logging.getLogger(__name__)

LOSS_POINTS = 250


class Logger:
    """Reports nothing. It is called only after the local files are whole."""

    def log(self, run: Run) -> None:
        pass

    def log_experiment(
        self, name: str, tables: Mapping[str, pd.DataFrame], figures: Sequence[Path], folder: Path
    ) -> None:
        """``folder`` is for the logger's own files."""


class CsvLogger(Logger):
    def log(self, run: Run) -> None:
        losses = run.flow.losses
        curve = pd.DataFrame({"step": np.arange(1, len(losses) + 1), "loss": losses})
        write_text(run.folder / "losses.csv", curve.to_csv(index=False, float_format="%.6g"))


@dataclass
class WandbLogger(CsvLogger):
    """One wandb run for each seed and for each experiment. Its failures are only warnings."""

    project: str
    entity: str | None
    mode: str | None
    timeout: float

    def __post_init__(self) -> None:
        if self.mode is not None:
            check_choice("logger.mode", self.mode, ("online", "offline", "disabled"))
        check_positive("logger.timeout", self.timeout)
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")

    def log(self, run: Run) -> None:
        import wandb

        super().log(run)
        group = f"{run.config['dataset']['name']}/{run.config['model']['name']}"
        names = {"name": run.title, "group": group, "job_type": "run", "config": run.config}
        losses, step = run.flow.losses, 0
        with _only_warning(), self._session(run.folder, names) as session:
            for block in np.array_split(losses, min(LOSS_POINTS, len(losses))):
                step += len(block)
                session.log({"loss": block.mean()}, step=step)
            session.log({**run.score.metrics, "figure": wandb.Image(str(run.figure_path))}, step)

    def log_experiment(
        self, name: str, tables: Mapping[str, pd.DataFrame], figures: Sequence[Path], folder: Path
    ) -> None:
        import wandb

        names = {"name": name, "group": "experiments", "job_type": "table"}
        with _only_warning(), self._session(folder, names) as session:
            session.log(
                {key: wandb.Table(dataframe=table) for key, table in tables.items()}
                | {path.stem: wandb.Image(str(path)) for path in figures}
            )

    def _session(self, folder: Path, names: Mapping[str, Any]) -> Any:
        """A run that finishes when its ``with`` block ends, so that the next is a new one."""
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
def _only_warning() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning("Logging to wandb failed (%s). The local results are whole.", error)
