"""Splitting the data into conditions (arms) for `ctotflow.compare`.

All conditions keep the coordinates of the whole dataset, so that their states can be compared.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctotflow.analyses.analysis import check_options
from ctotflow.analyses.controls import Doses, find_control, has_numbers, read_doses, sort_by_dose
from ctotflow.analyses.design import Design
from ctotflow.analyses.dose_surface import DoseSurface
from ctotflow.analyses.lags import Alignment, stratum_times
from ctotflow.analyses.named_states import NamedStates
from ctotflow.analyses.responses import Responses
from ctotflow.errors import InputError
from ctotflow.reading.extras import Expression, label_column, label_warnings, labels_of
from ctotflow.reading.labels import has_label, label_for
from ctotflow.reading.observations import Observations, subset
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import format_names

# The most conditions in a comparison.
MAX_CONDITIONS = 12
# A condition's snapshot is left out if it has fewer rows than this.
MIN_ROWS = 10


class ConditionPair(NamedTuple):
    """One condition, paired with the reference.

    Attributes:
        alignment: The condition's alignment to the reference's mean trajectory.
        pooled: The index among the pooled points of each row of the alignment's design.
        labels: The names of the condition's snapshots.
    """

    alignment: Alignment
    pooled: Ints
    labels: list[str]


@dataclass(frozen=True, eq=False)
class Arms:
    """The assignment of points to conditions.

    Attributes:
        data: The data of all the conditions together.
        by: The name of the column of conditions.
        conditions: The value of that column for each pooled point.
        members: For each condition, a mask of the pooled points in its fit. The reference is first.
        is_shared: A mask of the pooled points in the start that all conditions share.
    """

    data: Observations
    by: str
    conditions: pd.Categorical
    members: dict[str, np.ndarray]
    is_shared: np.ndarray

    @classmethod
    def from_column(
        cls,
        data: Observations,
        by: str,
        reference: str | None,
        baseline: str | None = None,
        *,
        shared_start: bool = False,
    ) -> "Arms":
        """Split the data by the column ``by``. `ctotflow.compare` describes the arguments."""
        check_options(data, None, None)
        conditions = labels_of(data, by)
        if shared_start and baseline is not None:
            raise InputError("--shared-start and --baseline both give the start. Use one of them.")
        is_shared = data.membership == 0 if shared_start else _shared_start(data, by, baseline)
        names = sort_by_dose(list(conditions[~is_shared].remove_unused_categories().categories))
        if not 2 <= len(names) <= MAX_CONDITIONS:
            raise InputError(
                f"The column {by!r} must hold 2 to {MAX_CONDITIONS} conditions, and has: "
                f"{format_names(names)}. Choose another, or some of them with --only."
            )

        members = {}
        for name in names:
            is_member = np.asarray(conditions == name) | is_shared
            has_enough = np.bincount(data.membership[is_member], minlength=len(data)) >= MIN_ROWS
            if has_enough.sum() < 2:
                raise InputError(
                    f"The condition {name!r} needs two snapshots of at least {MIN_ROWS} rows. "
                    "Leave it out with --skip, or if it is a shared start, name it with "
                    "--baseline. If the first snapshot starts every condition, add --shared-start."
                )
            members[name] = is_member & has_enough[data.membership]

        if reference is None:
            first = find_control(names)
        else:
            first = label_for(reference, names, "condition")
        return cls(data, by, conditions, {first: members[first]} | members, is_shared)

    @property
    def reference(self) -> str:
        return next(iter(self.members))

    def parts(self, labels: str | NamedStates | None) -> dict[str, Observations]:
        """Return each condition's data. Refuse any whose last snapshot has none of ``labels``."""
        parts = {name: subset(self.data, is_member) for name, is_member in self.members.items()}
        for part in parts.values():
            check_options(part, labels, None)
        return parts

    @cached_property
    def pairs(self) -> dict[str, ConditionPair]:
        """The pairing with the reference of each other condition, by name.

        A shared start counts only as part of the reference, because it cannot lag behind itself.
        """
        data = self.data
        reference_rows, *other_rows = (np.flatnonzero(mask) for mask in self.members.values())
        reference_snapshots, reference_strata = np.unique(
            data.membership[reference_rows], return_inverse=True
        )
        n_reference = len(reference_snapshots)

        pairs = {}
        for name, rows in zip(list(self.members)[1:], other_rows, strict=True):
            rows = rows[~self.is_shared[rows]]
            snapshots, condition_strata = np.unique(data.membership[rows], return_inverse=True)
            pooled = np.r_[reference_rows, rows]
            strata = np.r_[reference_strata, n_reference + condition_strata]
            design = Design.from_rows(
                strata, None if data.replicates is None else data.replicates[pooled]
            )

            intervals = data.intervals[np.r_[reference_snapshots, snapshots]]
            known_times = None if data.known_times is None else data.known_times[pooled]
            times, shifts = stratum_times(design, intervals, known_times)
            points = data.pooled[pooled] / data.origin.scale
            alignment = Alignment.from_points(
                design, points, times[:n_reference], times[n_reference:], shifts
            )
            pairs[name] = ConditionPair(alignment, pooled, [data.labels[j] for j in snapshots])
        return pairs

    def lags(self) -> pd.DataFrame:
        """Build the table `ctotflow.Comparison.lags`."""
        tables = {name: pair.alignment.table(pair.labels) for name, pair in self.pairs.items()}
        return pd.concat(tables, names=["condition"]).reset_index(0).reset_index(drop=True)

    @cached_property
    def doses(self) -> Doses | None:
        """The conditions as doses, or None if they are not doses of one substance."""
        try:
            return self.required_doses()
        except InputError:
            return None

    def required_doses(self) -> Doses:
        """Read the conditions as doses, or raise an `InputError` that says why they are none."""
        try:
            return read_doses(list(self.members))
        except InputError as error:
            raise InputError(f"The column {self.by!r} is not read as doses: {error}.") from None

    @property
    def times(self) -> Floats:
        """The clock time of each snapshot, which is the middle of its interval."""
        # Twelve digits give back a stated time such as 0.3, without the rounding of its interval.
        return np.array([float(f"{time:.12g}") for time in self.data.intervals.mean(axis=1)])

    @cached_property
    def strata(self) -> tuple[Ints, Ints]:
        """Number the groups of points of one condition and time. A shared start is one group.

        Returns:
            The number of each pooled point, shape (n,), and that of each condition and snapshot,
                shape (n_conditions, n_snapshots). Both hold −1 where there is none.
        """
        membership = self.data.membership
        by_point = np.full(len(membership), -1)
        by_condition = np.full((len(self.members), len(self.data)), -1)
        for k, is_member in enumerate(self.members.values()):
            for snapshot in np.unique(membership[is_member]):
                in_snapshot = is_member & (membership == snapshot)
                rows = np.flatnonzero(in_snapshot & ~self.is_shared)
                if len(rows) < MIN_ROWS and self.is_shared[in_snapshot].any():
                    rows = np.flatnonzero(in_snapshot & self.is_shared)
                if by_point[rows[0]] < 0:
                    by_point[rows] = by_point.max() + 1
                by_condition[k, snapshot] = by_point[rows[0]]
        return by_point, by_condition

    def design(self, rows: Ints) -> Design:
        """Build the design of some pooled points, which must include some of each of `strata`."""
        replicates = self.data.replicates
        return Design.from_rows(
            self.strata[0][rows], None if replicates is None else replicates[rows]
        )

    def responses(self, expression: Expression) -> Responses:
        """Average the ``expression`` of some pooled points within each sample."""
        design = self.design(expression.rows)
        means = design.means(expression.values)
        names = expression.genes, expression.symbols
        return Responses(list(self.members), self.times, self.strata[1], design, means, *names)

    def dose_surface(self) -> DoseSurface:
        """Collect the points of each dose and time, divided by ``data.origin.scale``."""
        by_point, by_condition = self.strata
        conditions, snapshots = np.nonzero(by_condition >= 0)
        doses = np.array(list(self.required_doses().values.values()))
        points = self.data.pooled / self.data.origin.scale
        samples = [points[by_point == stratum] for stratum in by_condition[conditions, snapshots]]
        return DoseSurface(doses[conditions], self.times[snapshots], samples)

    @property
    def warnings(self) -> Iterator[str]:
        """The warnings about the column of conditions and about rows that are left out."""
        yield from label_warnings(self.data, self.by)
        if has_numbers(list(self.members)):
            try:
                self.required_doses()
            except InputError as error:
                yield f"{error} So there are no dose–response curves."

        is_left_out = ~np.any(list(self.members.values()), axis=0)
        is_unlabelled = is_left_out & (self.conditions.codes < 0)
        n_unlabelled = np.count_nonzero(is_unlabelled)
        if n_unlabelled:
            is_start = not self.data.membership[is_unlabelled].any()
            hint = " If they are a shared start, say so with --baseline ''." if is_start else ""
            problem = f"{n_unlabelled:,} rows have no {self.by!r}"
            yield f"{problem}, and are left out of the comparison.{hint}"

        n_in_small_snapshots = is_left_out.sum() - n_unlabelled
        if n_in_small_snapshots:
            yield (
                f"{n_in_small_snapshots:,} rows are left out of the comparison, since their "
                f"condition has under {MIN_ROWS} in their snapshot."
            )


def _shared_start(data: Observations, by: str, baseline: str | None) -> np.ndarray:
    """Return a mask of the pooled points that start every condition.

    These are the rows with the value ``baseline``. If that value continues as a condition of its
    own, only its rows from before the other conditions begin are shared.
    """
    membership = data.membership
    if baseline is None:
        return np.zeros(len(membership), bool)

    is_baseline = has_label(label_column(data, by), [baseline])[data.rows]
    is_other = ~is_baseline & (labels_of(data, by).codes >= 0)
    others_begin = membership[is_other].min(initial=len(data))
    if membership[is_baseline].max(initial=0) > others_begin:
        is_baseline &= membership < others_begin
    if not is_baseline.any():
        raise InputError(
            f"The baseline {baseline!r} has no rows from before the other conditions begin. Give "
            "the shared start a value of its own, or leave out --baseline."
        )
    return is_baseline
