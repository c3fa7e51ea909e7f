"""Read the leaderboard's tracks, each of which is an experiment whose columns are its tasks."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from omegaconf import OmegaConf

from ctotflow.runner.config import EXPERIMENTS
from ctotflow.studies.definition import Experiment, from_mapping

# The file that defines the tracks.
DEFINITION = EXPERIMENTS / "shared" / "leaderboard.yaml"
# Every task is repeated on this many data seeds.
DATA_SEEDS = 3
# The keys of the rows that hold the controls. Each is also the name of its measure.
NEGATIVE = "no_change"
POSITIVE = "second_sample"


class Track(NamedTuple):
    """One question that the leaderboard asks of every method.

    Attributes:
        experiment: The tasks, the methods and the metric.
        controls: The metric's values for the negative and the positive control, if its definition
            fixes them. Otherwise the experiment has a row that measures each.
    """

    experiment: Experiment
    controls: Sequence[float] | None


def shipped_tracks() -> list[Track]:
    """Return the tracks that come with the package."""
    return [_as_track(name, content) for name, content in _definition()["tracks"].items()]


def developed_on(method: str) -> Sequence[str]:
    """Return the names of the datasets on which a method's design or settings were chosen."""
    return _definition()["developed_on"].get(method, ())


@cache
def _definition() -> Any:
    return OmegaConf.to_container(OmegaConf.load(DEFINITION))


def _as_track(name: str, content: Mapping[str, Any]) -> Track:
    fields = {"seeds": DATA_SEEDS, "vary": "dataset.seed", "is_shipped": True, **content}
    controls = fields.pop("controls", None)
    if controls is None:
        fields["rows"] = fields["rows"] | {key: {"measure": key} for key in (NEGATIVE, POSITIVE)}
    return Track(from_mapping(name, fields), controls)
