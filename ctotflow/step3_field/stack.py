"""The default Lightning module of flow matching, which trains several independent seeds at once."""

import torch
from torch import Tensor, nn

from ctotflow.model.networks import Mlp, forward
from ctotflow.model.selu import VECTOR_WIDTH, selu_
from ctotflow.step3_field.callbacks import Resumable
from ctotflow.step3_field.paths import Regression
from ctotflow.utils.arrays import Floats


class SeedStack(Resumable):
    """Regression with AdamW on a stack of independent networks, evaluated as one batch.

    Each seed has its own data, loss and gradient norm, and AdamW updates each weight separately. A
    seed therefore learns exactly what it would learn alone. One Lightning batch holds many
    optimiser steps, because Lightning's overhead per batch is as costly as a step.

    Args:
        mlp: The architecture that all the networks share.
        weights: The initial parameters, shape (seeds, fields, mlp.size).
        learning_rate: The initial learning rate.
        weight_decay: The weight decay of AdamW.
        gradient_clip: The largest norm of each seed's gradient, or None for no limit.
        annealing_steps: If given, the learning rate falls linearly to 0 over this many steps. It is
            updated once per block.
    """

    kept = ("_losses",)

    def __init__(
        self,
        mlp: Mlp,
        weights: Tensor,
        learning_rate: float,
        weight_decay: float,
        gradient_clip: float | None,
        annealing_steps: int | None = None,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.mlp = mlp
        # Vector instructions round the leftover elements of a tensor differently. With this
        # padding, a seed gets bitwise the same result at any position in a stack.
        self.padded = nn.Parameter(nn.functional.pad(weights, (0, -mlp.size % VECTOR_WIDTH)))
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.gradient_clip = gradient_clip
        self.annealing_steps = annealing_steps
        self._losses: list[Tensor] = []

    @property
    def weights(self) -> Tensor:
        """The current parameters without padding, shape (seeds, fields, mlp.size)."""
        return self.padded.detach()[..., : self.mlp.size]

    @property
    def losses(self) -> Floats:
        """The loss of each seed at each step so far, with shape (seeds, steps)."""
        return torch.cat(self._losses).T.double().numpy()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(
            [self.padded], self.learning_rate, weight_decay=self.weight_decay, fused=True
        )

    def training_step(self, block: Regression) -> None:
        """Train on one block, whose parts have shape (steps, seeds, fields, n, ·)."""
        optimizer = self.trainer.optimizers[0]
        if self.annealing_steps:
            steps_done = sum(map(len, self._losses))
            fraction_left = 1 - steps_done / self.annealing_steps
            optimizer.param_groups[0]["lr"] = fraction_left * self.learning_rate

        losses = self.descend(block, optimizer)
        self._losses.append(losses.cpu())
        self.trainer.should_stop = not losses[-1].isfinite().any()

    def descend(self, block: Regression, optimizer: torch.optim.Optimizer) -> Tensor:
        """Take each optimiser step of a block, and return the losses, shape (steps, seeds)."""
        seeds, fields, _ = self.weights.shape
        # These views follow the optimiser's updates, and spare autograd the slicing at each step.
        parameters = self.mlp.unpack(self.weights.flatten(0, 1))
        parameters = [part.detach().requires_grad_() for part in parameters]
        gradient = self.padded.grad = torch.zeros_like(self.padded)
        unpadded_gradient = gradient.flatten(0, 1)[:, : self.mlp.size]

        losses = []
        for inputs, targets, weights in zip(*(part.flatten(1, 2) for part in block), strict=True):
            outputs = forward(parameters, inputs, selu_)
            residuals = outputs.detach() * weights - targets
            losses.append(residuals.square().mean(dim=(1, 2)))

            output_gradients = residuals * weights * (2 / residuals[0].numel())
            parts = torch.autograd.grad(outputs, parameters, output_gradients)
            torch.cat([part.flatten(1) for part in parts], dim=1, out=unpadded_gradient)
            if self.gradient_clip is not None:
                norms = torch.linalg.vector_norm(gradient, dim=(1, 2), keepdim=True)
                gradient *= (self.gradient_clip / (norms + 1e-6)).clamp_(max=1)
            optimizer.step()
        return torch.stack(losses).unflatten(1, (seeds, fields)).sum(dim=2)
