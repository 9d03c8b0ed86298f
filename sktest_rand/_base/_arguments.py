"""Check `X`, `Y`, `A` and the design against each other."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data import (
    Covariates,
    Unread,
    as_array,
    check_arms,
    check_column_order,
    check_indexes,
    check_lengths,
    check_outcomes,
    check_starts,
    check_weights,
    index_of,
    select_rows,
)
from .._runtime import gather
from .._scores import seeded_clone
from .._typing import Array, Label, Outcomes, Table, Values
from ..designs import Design
from ..designs import _DesignView as DesignView

_MOST_REPEATED = 10**7
ATTRITION_REMEDY = "If treatment affects who reports, use AlwaysReporterTest."
PERIOD_GAP_REMEDY = (
    "If treatment affects whether a period has events, use a count or a total as the outcome, as with aggregate='sum' "
    "in to_periods."
)


@dataclass(frozen=True)
class Data:
    """The checked arguments of `fit`. `X` and `A` are as given.

    `Y` is a float copy, NaN where it is missing or has no weight. `weights`, if there are any, have its shape.
    """

    X: Table | None
    covariates: Covariates
    Y: Array
    A: Values
    design: DesignView
    weights: Array | None = None
    received: Array | None = None  # What each row took of the treatment, as the user wrote it.
    outcome_table: Array | None = None  # Of an outcome that has several columns. `Y` is then the first of them.
    numerators: Array | None = None  # Of a ratio whose denominators are `weights`, if some are over a denominator of 0.

    @property
    def parts(self) -> Sequence["Data"]:
        """The data of each outcome."""
        return [self]

    @property
    def all_outcomes(self) -> Array:
        """`Y` as a pipeline's steps get it."""
        return self.Y if self.outcome_table is None else self.outcome_table

    def for_each(self, change: Callable[["Data"], "Data"]) -> "Data":
        return change(self)

    def one_row_a_unit(self) -> "Data":
        """Repeat the rows of a table of counts."""
        if (counts := self.design.counts) is None:
            return self
        if counts.sum() > _MOST_REPEATED:
            raise ValueError(
                f"This analysis needs a row for each of the {counts.sum():,} units, above the limit of "
                f"{_MOST_REPEATED:,}. RandomizationTest works on the counts themselves, with a statistic of means or "
                "'rank', and without covariates, weights or missing outcomes."
            )
        rows = np.repeat(np.arange(len(counts)), counts)
        design = self.design.repeated(rows)
        return self.for_each(lambda part: part.take(rows, design))

    def take(self, rows: Array, design: DesignView) -> "Data":
        """Return the rows at some positions, or in a mask, with their `design`."""
        optional = ("weights", "received", "outcome_table")
        taken = {name: values[rows] for name in optional if (values := getattr(self, name)) is not None}
        X, covariates, A = select_rows(self.X, rows), self.covariates.take(rows), select_rows(self.A, rows)
        return replace(self, X=X, covariates=covariates, Y=self.Y[rows], A=A, design=design, **taken)

    def of_markets(self, chosen: Array) -> "Data":
        """Return the markets of a switchback that are in a mask."""
        n_rows = self.covariates.n_rows
        rows = np.repeat(chosen, self.Y.shape[1]) if n_rows == self.Y.size else np.ones(n_rows, bool)
        return Data(
            select_rows(self.X, rows),
            self.covariates.take(rows),
            self.Y[chosen],
            as_array(self.A, "A")[chosen],
            self.design.of_markets(chosen),
            None if self.weights is None else self.weights[chosen],
        )

    def through(self, steps: Sequence[Any], seed: int) -> "Data":
        """Fit copies of a pipeline's steps to these rows, and return the data with their output as `X`."""
        if self.X is None:
            raise ValueError("The test is at the end of a Pipeline, but there are no covariates for its steps.")
        n_rows = self.covariates.n_rows
        X = select_rows(self.X, np.ones(n_rows, bool))
        for step in steps:
            X = seeded_clone(step, seed).fit_transform(X, self.all_outcomes.copy())
        if (covariates := Covariates(X)).n_rows != n_rows:
            raise ValueError(f"The Pipeline's steps turned {n_rows:,} rows into {covariates.n_rows:,}.")
        return self.for_each(lambda part: replace(part, X=X, covariates=covariates))

    def require_one_outcome(self) -> None:
        if self.Y.ndim == 2 and self.Y.shape[1] != 1:
            raise ValueError(
                f"`Y` has {self.Y.shape[1]} columns, but this test takes one outcome. Use MultiOutcomeTest for "
                "several outcomes, SurvivalTest for a time and an event, or RolloutTest for a panel."
            )

    @property
    def absent(self) -> Array:
        """Where an outcome is missing. None is in a transition, or without weight: no views give no clicks per view."""
        absent = np.isnan(self.Y)
        if transition := getattr(self.design.kind, "transition", 0):
            lags = np.arange(1, self.Y.size // len(self.Y) + 1) - check_starts(self.A, "A")[:, None]
            absent &= ((lags < 0) | (lags >= transition)).reshape(absent.shape)
        return absent if self.weights is None else (absent.T & (self.weights != 0).T).T  # Columns may share weights.

    def weighted_like(self, other: "Data") -> bool:
        if self.weights is None or other.weights is None:
            return self.weights is other.weights
        return np.array_equal(self.weights, other.weights, equal_nan=True)

    @property
    def outcome_alone(self) -> bool:
        """Whether a row has one outcome and nothing else, so that rows with equal outcomes are interchangeable."""
        return self.weights is None and not self.covariates.n_columns and self.Y.size == len(self.Y)

    def contents(self, rows: Array, treated: Array) -> Array:
        """A number for each of these rows that depends on its values alone. Sums of them tell clusters apart too.

        A column's origin, units and sign do not change it. Nor do equal weights, or a constant effect on the `treated`.
        """
        covariates = pd.DataFrame(self.covariates.take(rows).tidy_table()).reindex(range(len(rows))).infer_objects()
        labels, found = covariates.select_dtypes(exclude="number"), np.zeros(len(rows))
        if self.received is not None:
            labels.insert(0, "", self.received[rows], allow_duplicates=True)
        if labels.shape[1]:
            found += pd.util.hash_pandas_object(labels, index=False).to_numpy() / 2.0**64
        # Totals may differ in their last digits with the order of the terms, so numbers are not hashed.
        numbers = np.column_stack([self.all_outcomes[rows], covariates.select_dtypes("number")])
        for at, column in enumerate(numbers.T):
            found += np.nan_to_num(_standardized(column, treated), nan=math.e) / (np.pi + at)
        if self.weights is not None:
            found += np.nan_to_num(_standardized(self.weights[rows], treated)) / math.e
        return np.exp(found)

    def name_unit(self, row: int) -> str:
        return self.design.name_unit(row, self.Y.shape)

    def weights_of(self, rows: Array) -> Array | None:
        """The weights of these rows of a single outcome."""
        return None if self.weights is None else gather(self.weights.ravel(), rows)

    def require_complete(self, missing: str, used: Array | bool = True, remedy: str | None = None) -> None:
        absent = self.absent & used
        if missing == "raise" and absent.any():
            index = np.argwhere(absent)[0]
            raise ValueError(
                f"`Y` is missing (NaN) {self.design.describe_cell(index)} ({absent.sum()} missing in all). "
                "Pass `missing='omit'` if treatment cannot affect which outcomes are missing. "
                + (remedy or self.gap_remedy)
            )

    @property
    def gap_remedy(self) -> str:
        """What to do about missing outcomes that treatment may have caused."""
        if self.design.over_time:
            return PERIOD_GAP_REMEDY
        if self.design.has_periods:
            return (
                "If it can, fill in the missing values, or keep only periods in which treatment cannot have caused "
                "outcomes to be missing."
            )
        return ATTRITION_REMEDY


def _standardized(column: Array, treated: Array) -> Array:
    """Subtract each arm's midrange, which no order of the rows can change, and scale to a sum that is not negative."""
    arms = [column[treated == arm] for arm in (0, 1)]
    middles = np.array([np.fmin.reduce(own, initial=np.nan) + np.fmax.reduce(own, initial=np.nan) for own in arms]) / 2
    deviations = column - middles[treated]
    deviations /= np.fmax.reduce(np.abs(deviations)) or 1.0
    return -deviations if np.nansum(deviations) < -1e-6 else deviations


@dataclass(frozen=True, kw_only=True)
class SeveralOutcomes(Data):
    """The data of each of some outcomes, by name. Its own fields are those of the first."""

    outcomes: Sequence[tuple[Label, Data]]

    @classmethod
    def of(cls, outcomes: Sequence[tuple[Label, Data]]) -> "SeveralOutcomes":
        return cls(**vars(outcomes[0][1]), outcomes=outcomes)

    @property
    def parts(self) -> Sequence[Data]:
        return [part for _, part in self.outcomes]

    @property
    def all_outcomes(self) -> Array:
        return np.stack([part.all_outcomes for part in self.parts], axis=-1)

    def for_each(self, change: Callable[[Data], Data]) -> Data:
        return self.of([(name, change(part)) for name, part in self.outcomes])


def check_data(
    X: Table | None,
    Y: Outcomes,
    A: Values,
    design: Design,
    sample_weight: Values | None = None,
    covariates: Covariates | None = None,
) -> Data:
    view = DesignView(design)
    values = check_outcomes(Y)
    if view.has_periods or view.over_time:
        check_column_order(Y)
    if not len(values):
        raise ValueError("`Y` has no rows. Check the file, and any filter or query that made the table.")
    check_arms(A)
    if isinstance(X, Unread):
        X, covariates = X.given, X
    if view.over_time and getattr(X, "ndim", 0) == 3:  # (markets, periods, covariates)
        X = np.asarray(X).reshape(-1, np.asarray(X).shape[2])
    covariates = covariates or Covariates(X, len(values))
    check_lengths(Y=len(values), A=len(np.atleast_1d(as_array(A, "A"))))
    view.check_covariate_rows(covariates.n_rows if X is not None else None, values)
    check_indexes(
        Y=index_of(Y), A=index_of(A), X=covariates.index, design=view.index, sample_weight=index_of(sample_weight)
    )
    if sample_weight is None:
        return Data(X, covariates, values, A, view)
    weights = check_weights(sample_weight, values)
    return Data(X, covariates, np.where(weights == 0, np.nan, values), A, view, weights)
