"""One stage of training that stops when a validation loss no longer falls."""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from ctotflow.baselines.baseline import checked_losses, progress
from ctotflow.model.fields import Field
from ctotflow.step3_field.progress import Resumable
from ctotflow.step3_field.trainer import train
from ctotflow.utils.arrays import Floats


class Stage(Resumable):
    """Fits ``network`` to ``loss``. One Lightning batch holds the steps between two validations.

    Args:
        validation: One batch that never changes, so that its loss falls only by learning.
        patience: Stop after this many validations in a row without a new best.
    """

    kept = ("losses", "checks", "best")

    def __init__(
        self,
        network: nn.Module,
        loss: Callable[[Any], Tensor],
        optimizer: torch.optim.Optimizer,
        validation: Any,
        patience: int,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.network, self.loss, self.optimizer = network, loss, optimizer
        self.validation, self.patience = validation, patience
        self.losses: list[float] = []
        self.checks: list[float] = []
        self.best = deepcopy(network.state_dict())

    def run(
        self,
        name: str,
        batches: Callable[[], list[Any]],
        rounds: int,
        device: torch.device,
        fields: Callable[[], list[Field]] | None = None,
    ) -> Floats:
        """Train on at most ``rounds`` lists of batches, and return the loss at each step.

        Only the stage that trains the field itself has ``fields``, as `train` takes them.
        """
        self.validation = self.transfer_batch_to_device(self.validation, device, 0)
        stream = (batches() for _ in progress(rounds, name, "round"))
        train(self, stream, device, epoch=1, fields=fields, is_auxiliary=not fields)
        return checked_losses(self.losses)

    def restore_best(self) -> None:
        self.network.load_state_dict(self.best)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimizer

    def training_step(self, batches: list[Any]) -> None:
        for batch in batches:
            loss = self.loss(batch)
            self.descend_on(loss, self.optimizers())
            self.losses.append(loss.item())
        with torch.no_grad():
            check = self.loss(self.validation).item()
        if check < min(self.checks, default=math.inf):
            self.best = deepcopy(self.network.state_dict())
        self.checks.append(check)
        waited = len(self.checks) - 1 - self.checks.index(min(self.checks))
        self.trainer.should_stop = waited >= self.patience or not math.isfinite(check)
