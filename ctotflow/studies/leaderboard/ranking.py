"""Rank methods by their mean score, with bootstrap intervals and a paired test against the best."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ctotflow.report.significance import LEVEL, is_within_noise
from ctotflow.studies.leaderboard.runs import FAILED
from ctotflow.utils.arrays import Floats

# The name of the ranking that combines the tracks.
OVERALL = "overall"
# Most methods are not entered in these tracks, so the overall ranking leaves them out.
NOT_IN_OVERALL = ("times", "doses", "terminal_states")
# The number of bootstrap resamples.
RESAMPLES = 10_000


def rank_tracks(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the overall ranking, if there are several tracks, and then that of each track."""
    tracks = {str(name): each for name, each in runs.groupby("track", sort=False)}
    combined = runs[~runs["track"].isin(NOT_IN_OVERALL)]
    if (n_tracks := combined["track"].nunique()) > 1:
        is_in_all = combined.groupby("method")["track"].transform("nunique") == n_tracks
        tasks = combined["track"] + " " + combined["task"]
        tracks = {OVERALL: combined.assign(task=tasks)[is_in_all]} | tracks
    return pd.concat([rank(each, name) for name, each in tracks.items()], ignore_index=True)


def rank(runs: pd.DataFrame, track: str) -> pd.DataFrame:
    """Summarise each method's runs in one row, from the best method to the worst.

    Each task has the same weight. Means over different tasks cannot be compared, so a method that
    lacks some of the tasks gets no rank. ``behind`` and ``is_best`` compare a method with the
    leader on the tasks that both have.
    """
    table = pd.DataFrame(
        {"track": track, "method": method, **_summarise(each)}
        for method, each in runs.groupby("method", sort=False)
    )
    is_complete = (table["tasks"] == table["tasks"].max()) & table["score"].notna()
    table["rank"] = table["score"].where(is_complete).rank(method="min", ascending=False)
    table = table.sort_values(["rank", "score"], ascending=[True, False], ignore_index=True)

    by_task = runs.groupby(["task", "method"])["score"].mean().unstack()
    leader = by_task[table["method"][0]]
    table["behind"] = [(leader - by_task[method]).mean() for method in table["method"]]
    is_tied = [is_within_noise(by_task[method], leader) for method in table["method"]]
    table["is_best"] = (table["behind"] <= 0) | pd.Series(is_tied)
    return table.astype({"rank": "Int64"})


def _summarise(runs: pd.DataFrame) -> dict[str, object]:
    """Summarise the runs of one method."""
    counted = runs.dropna(subset="score")
    tasks = counted.groupby("task", sort=False)
    lower, upper = bootstrap_interval([scores.to_numpy() for _, scores in tasks["score"]])
    return {
        "score": tasks["score"].mean().mean(),
        "lower": lower,
        "upper": upper,
        "label": runs["label"].iloc[0],
        "tasks": tasks.ngroups,
        "developed_on": int(tasks["developed_on"].any().sum()),
        "runs": len(counted),
        "failed": int((counted["status"] == FAILED).sum()),
        # Seeds that trained together store their total time in one run, which a median ignores.
        "seconds": counted["seconds"].dropna().median(),
    }


def bootstrap_interval(scores: Sequence[Floats]) -> tuple[float, float]:
    """Return a 95% interval for the mean over tasks, by resampling tasks and then their seeds.

    Args:
        scores: For each task, the score on each data seed.
    """
    if sum(map(len, scores)) < 2:
        return np.nan, np.nan
    rng = np.random.default_rng(0)
    drawn_tasks = rng.integers(len(scores), size=(RESAMPLES, len(scores)))
    means = np.empty(drawn_tasks.shape)
    for task, by_seed in enumerate(scores):
        is_drawn = drawn_tasks == task
        means[is_drawn] = rng.choice(by_seed, (is_drawn.sum(), len(by_seed))).mean(axis=1)
    lower, upper = np.quantile(means.mean(axis=1), [LEVEL / 2, 1 - LEVEL / 2])
    return float(lower), float(upper)
