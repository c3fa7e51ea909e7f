"""A quiet Lightning trainer, for modules whose batches are made on the fly."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment


def train(module: pl.LightningModule, batches: Iterable[Any], device: torch.device) -> None:
    """Run ``module`` once through ``batches``, and leave it on ``device``."""
    with _quiet(), one_torch_thread():
        trainer = pl.Trainer(
            accelerator=device.type,
            devices=1,
            max_epochs=1,
            barebones=True,
            # Otherwise Lightning takes the other tasks of a Slurm job for replicas of this one.
            plugins=[LightningEnvironment()],
        )
        on_interrupt = signal.getsignal(signal.SIGINT)
        try:
            trainer.fit(module, iter(batches))
        except SystemExit:
            if not trainer.interrupted:
                raise
            # Lightning answers Ctrl-C by ignoring the next one and exiting, even in a notebook.
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None
    module.to(device)


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and one thread sums in one order."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def _quiet() -> Iterator[None]:
    """Lightning's banners and tips concern data loaders and hardware that are not in use."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
