"""The errors that ctotflow raises on purpose. Each message names the cause and the remedy."""

import warnings
from collections.abc import Iterable


class CtotflowError(Exception):
    """Base class of every error that the command line reports without a traceback."""


class InputError(CtotflowError, ValueError):
    """Data, a setting or a file cannot be used as given."""


class NumericalError(CtotflowError, RuntimeError):
    """A solve failed, or training or simulation diverged."""


class ReliabilityWarning(UserWarning):
    """The data leave a result in doubt. The message says why."""


def warn_of(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, ReliabilityWarning, stacklevel=3)
