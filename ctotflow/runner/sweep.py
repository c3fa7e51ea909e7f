"""The end of a sweep: one table from the outcomes of its jobs, wherever they ran."""

import json
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from ctotflow.utils.files import write_json, write_text

if TYPE_CHECKING:
    from ctotflow.runner.job import Outcome

# Jobs leave their outcomes in this folder of the sweep, since they may be other processes.
LEDGER = ".outcomes"
# Runs that differ only in these keys are replicates, and are averaged.
REPLICATES = ("seed", "dataset.seed")


def record_outcomes(config: DictConfig, outcomes: Sequence["Outcome"]) -> None:
    hydra = HydraConfig.get()
    typed = cast(list[str], OmegaConf.to_container(hydra.overrides.task))
    overrides = dict(item.lstrip("+").partition("=")[::2] for item in typed)
    settings = {"dataset": config.dataset.name, "model": config.model.name, **overrides}
    rows = [
        {
            "settings": {**settings, "seed": outcome.seed},
            "metrics": outcome.metrics,
            "folder": str(outcome.folder),
            "error": outcome.error,
        }
        for outcome in outcomes
    ]
    write_json(Path(hydra.sweep.dir) / LEDGER / f"{hydra.job.num:06}.json", rows)


class SweepSummary(Callback):
    """Prints mean ± std over seeds, writes it as CSV, and exits with 1 if any run failed."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        shutil.rmtree(Path(config.hydra.sweep.dir) / LEDGER, ignore_errors=True)

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        import pandas as pd

        from ctotflow.report.summary import as_text, summarise

        folder = Path(config.hydra.sweep.dir)
        jobs = sorted((folder / LEDGER).glob("*.json"))
        rows = pd.DataFrame([row for job in jobs for row in json.loads(job.read_text())])
        settings, metrics = (pd.DataFrame(list(rows.pop(part))) for part in ("settings", "metrics"))
        runs = pd.concat([settings, metrics, rows], axis=1)
        swept = [key for key in settings if key not in REPLICATES and settings[key].nunique() > 1]
        by = list(dict.fromkeys(["dataset", "model", *map(str, swept)]))
        summary = summarise(runs, by, list(metrics.columns))
        write_text(folder / "runs.csv", runs.to_csv(index=False))
        write_text(folder / "summary.csv", summary.to_csv(index=False))
        shutil.rmtree(folder / LEDGER)
        print(f"\n{as_text(summary, list(metrics.columns))}\n\nResults are in {folder}")
        failed = runs[runs["error"].notna()]
        if len(failed):
            lines = [
                f"  {Path(run.folder, 'error.txt')}: {run.error}" for run in failed.itertuples()
            ]
            sys.exit("\n".join([f"{len(failed)} of {len(runs)} runs failed:", *lines]))
