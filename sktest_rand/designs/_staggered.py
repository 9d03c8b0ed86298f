"""Staggered adoption and stepped wedges: the start of treatment is what is randomized."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data import check_indexes, check_integer, check_lengths, check_start_probabilities, check_starts, index_of, show
from .._draws import Independent, Permutation, Plan
from .._typing import Array, Label, Values
from ._arms import match_arms
from ._base import Design
from ._groups import Groups
from ._sizes import as_sizes, check_sizes, declared_law, size_table


class StaggeredDesign(Design):
    """A staggered roll-out or stepped wedge: each unit starts treatment in a random period, and stays treated.

    `A` is the start period, from 1 to T, for `Y` of shape (n_units, T). A start above T, or inf, is never
    treated. Outcomes from before the experiment belong in `X`. Cohort sizes are fixed within each block, and
    read from `A` unless declared; or starts are independent, with `probabilities`.

    Parameters
    ----------
    blocks, clusters : array-like of shape (n_units,), optional
        Groups that were randomized separately, and groups that started together.
    probabilities : array-like of shape (n_starts,) or (n_units, n_starts), optional
        The probability of starting in periods 1, 2, ..., summing to 1. A column T + 1 is never treated.
    cohort_sizes : mapping from start to int, or from block to such a mapping, optional
        The number of units, or of clusters, with each start in each block.
    transition : int, default=0
        The number of periods, from each start on, that are neither treated nor control, such as a training phase.
        Their outcomes are never read, and may be absent. Lags still count from the start.
    n_units : int, optional
        The number of rows, needed only to sample when nothing else shows it.
    unit_labels, period_labels : sequence, optional
        Names for the rows and columns of `Y`, used in messages and plots.

    References
    ----------
    - Hussey and Hughes (2007), "Design and analysis of stepped wedge cluster randomized trials".
    - Roth and Sant'Anna (2023), "Efficient estimation for staggered rollout designs".

    Examples
    --------
    >>> from sktest_rand.designs import StaggeredDesign
    >>> StaggeredDesign(cohort_sizes={2: 2, 3: 2, 4: 1}).count()
    30
    """

    probabilities: Any
    cohort_sizes: Any
    transition: int = 0  # A design without one stores no such attribute.
    unit_labels: Any
    period_labels: Any
    _groups: Groups
    _never = np.inf  # Starts from here on mean never treated.

    def __init__(
        self,
        *,
        blocks: Values | None = None,
        clusters: Values | None = None,
        probabilities: Values | None = None,
        cohort_sizes: Mapping[Any, Any] | None = None,
        transition: int = 0,
        n_units: int | None = None,
        unit_labels: Values | None = None,
        period_labels: Sequence[Label] | None = None,
    ) -> None:
        groups = Groups(blocks, clusters, n_units)
        cohort_sizes = as_sizes(cohort_sizes, groups, "cohort_sizes")
        if probabilities is not None:
            if cohort_sizes is not None or blocks is not None:
                raise ValueError(
                    "`probabilities` assigns each unit's start period independently, so it cannot be combined with "
                    "`cohort_sizes` or `blocks`. If the probabilities differ between blocks, give `probabilities` one "
                    "row per unit."
                )
            check_indexes(
                clusters=groups.index, probabilities=index_of(probabilities) if np.ndim(probabilities) == 2 else None
            )
            if np.ndim(probabilities) == 2 and groups.index is None:
                groups.index = index_of(probabilities)
            probabilities = check_start_probabilities(probabilities)
            if probabilities.ndim == 2:
                check_lengths(probabilities=len(probabilities), design=groups.n_rows)
                groups.probabilities(probabilities)
                groups.n_rows = len(probabilities)
        if cohort_sizes is not None:
            if not isinstance(cohort_sizes, Mapping):
                raise ValueError(
                    f"`cohort_sizes` must map each start period to the size of its cohort, but got {cohort_sizes!r}."
                )
            counts = size_table(cohort_sizes, groups, "cohort_sizes")[1]
            groups.n_rows = groups.n_rows or int(counts.sum())
        self._store(
            blocks=blocks,
            clusters=clusters,
            probabilities=probabilities,
            cohort_sizes=cohort_sizes,
            **({"transition": int(transition)} if check_integer(transition, "transition") else {}),
            n_units=n_units,
            unit_labels=unit_labels,
            period_labels=period_labels,
        )
        self._set(_groups=groups, _n_rows=groups.n_rows, _index=groups.index)
        if cohort_sizes is not None:
            self._plan()

    def _over(self, n_periods: int) -> "StaggeredDesign":
        """Return this design for a panel of known length, in which all later starts are one arm."""
        design = copy.copy(self)
        design._set(_never=n_periods + 1)
        return design

    def _describe_cell(self, index: Array) -> str:
        return describe_unit_period(index, self.unit_labels, self.period_labels)

    def _merge(self, starts: Array, amounts: Array) -> tuple[Array, Array]:
        """Return the distinct starts, and the columns of `amounts` added up for each."""
        arms, codes = np.unique(np.minimum(starts, self._never), return_inverse=True)
        return arms, amounts @ (codes[:, None] == np.arange(len(arms)))

    def _plan(self, A: Values | None = None) -> Plan:
        groups = self._groups
        starts = None if A is None else np.minimum(check_starts(A, "A"), self._never)
        n_rows = groups.size(None if starts is None else len(starts), "`cohort_sizes` or `n_units`")
        law: Independent | Permutation
        observed = np.empty(0, np.int64)
        if self.probabilities is not None:
            chances = np.broadcast_to(self.probabilities, (n_rows, self.probabilities.shape[-1]))
            arms, chances = self._merge(np.arange(1.0, chances.shape[1] + 1), chances)
            law = Independent(groups.probabilities(chances))
            if starts is not None:
                codes = match_arms(np.where(np.isinf(starts), arms[-1], starts), arms)
                if (impossible := chances[np.arange(n_rows), codes] == 0).any():
                    row = int(np.argmax(impossible))
                    raise ValueError(f"Row {row} starts in period {starts[row]:g}, which has probability 0.")
                observed = groups.assignment(codes)
        elif self.cohort_sizes is not None:
            declared, counts = size_table(self.cohort_sizes, groups, "cohort_sizes")
            arms, counts = self._merge(check_starts(declared, "cohort_sizes"), counts)
            law = declared_law(counts, groups, n_rows, "cohort_sizes")
            if starts is not None:
                observed = groups.assignment(match_arms(starts, arms))
                check_sizes(observed, law, arms, groups)
        elif starts is None:
            raise ValueError("To sample this design, declare `cohort_sizes` or `probabilities`, or pass `A`.")
        else:
            arms, codes = np.unique(starts, return_inverse=True)
            observed = groups.assignment(codes)
            law = Permutation(observed, groups.strata(n_rows), len(arms))
        return Plan(law, arms.astype(np.int64) if np.isfinite(arms).all() else arms, groups.clusters(n_rows), observed)


def describe_unit_period(index: Array, unit_labels: Any, period_labels: Any) -> str:
    unit = f"row {index[0]}" if unit_labels is None else f"unit {show(unit_labels[index[0]])}"
    column = index[1] if len(index) > 1 else 0
    return f"for {unit} in period {column + 1 if period_labels is None else show(period_labels[column])}"
