"""What one seed logs while it trains."""

from collections.abc import Mapping
from dataclasses import dataclass

from ctotflow.runner.loggers import Label, Logger
from ctotflow.utils.arrays import Floats

# A logged loss is the mean of one more step for each this many that have passed.
STEPS_PER_WIDENING = 100


@dataclass
class Journal:
    logger: Logger
    label: Label
    _taken: int = 0
    _logged: int = 0

    def add_losses(self, losses: Floats, *, is_last: bool = False) -> None:
        """``losses`` are all of them so far."""
        self._taken, points = len(losses), {}
        while self._logged < len(losses):
            end = self._logged + 1 + self._logged // STEPS_PER_WIDENING
            if end > len(losses) and not is_last:
                break
            points[min(end, len(losses))] = {"loss": float(losses[self._logged : end].mean())}
            self._logged = end
        if points:
            self.logger.log_steps(self.label, points)

    def add(self, values: Mapping[str, float]) -> None:
        self.logger.log_steps(self.label, {self._taken: values})
