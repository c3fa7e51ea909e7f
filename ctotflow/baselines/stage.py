"""One stage of training that stops when a validation loss no longer falls."""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from ctotflow.baselines.baseline import checked_losses, progress
from ctotflow.step3_field.trainer import train
from ctotflow.utils.arrays import Floats


class Stage(pl.LightningModule):
    """Fits ``network`` to ``loss``. One Lightning batch holds the steps between two validations.

    Args:
        validation: One batch that never changes, so that its loss falls only by learning.
        patience: Stop after this many validations in a row without a new best.
    """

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
        self, name: str, batches: Callable[[], list[Any]], rounds: int, device: torch.device
    ) -> Floats:
        """Train on at most ``rounds`` lists of batches, and return the loss at each step."""
        self.validation = self.transfer_batch_to_device(self.validation, device, 0)
        train(self, (batches() for _ in progress(rounds, name, "round")), device)
        return checked_losses(self.losses)

    def restore_best(self) -> None:
        self.network.load_state_dict(self.best)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimizer

    def training_step(self, batches: list[Any]) -> None:
        for batch in batches:
            self.optimizer.zero_grad()
            loss = self.loss(batch)
            loss.backward()
            self.optimizer.step()
            self.losses.append(loss.item())
        with torch.no_grad():
            check = self.loss(self.validation).item()
        if check < min(self.checks, default=math.inf):
            self.best = deepcopy(self.network.state_dict())
        self.checks.append(check)
        waited = len(self.checks) - 1 - self.checks.index(min(self.checks))
        self.trainer.should_stop = waited >= self.patience or not math.isfinite(check)
