"""Where a finished run is reported, beyond its own files."""

import numpy as np
import pandas as pd

from ctotflow.files import write_text
from ctotflow.runner.outputs import Run


class Logger:
    """Reports nothing. Subclasses override `log`."""

    def log(self, run: Run) -> None:
        pass


class CsvLogger(Logger):
    def log(self, run: Run) -> None:
        losses = run.flow.losses
        curve = pd.DataFrame({"step": np.arange(1, len(losses) + 1), "loss": losses})
        write_text(run.folder / "losses.csv", curve.to_csv(index=False, float_format="%.6g"))
