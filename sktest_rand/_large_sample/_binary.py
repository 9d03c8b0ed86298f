"""Recognize outcomes that count events, whose variance follows their mean, and count their independent rows."""

from dataclasses import dataclass

import numpy as np

from .._statistics import ArmRows
from .._typing import Array

_PRIOR_EVENTS = 2  # In each arm, as many as Agresti and Coull add.


@dataclass(frozen=True)
class Events:
    """An outcome with two values that are `size` apart, or a rate of such events out of a number of `trials`.

    `rates` holds each row's share of events, which is 0 or 1 for a single trial. Amounts that are mostly absent, such
    as revenue, are not `binary`: their `rates` are in multiples of a typical amount, as in a quasi-binomial model.
    """

    arm_rows: ArmRows
    rates: Array
    size: float = 1.0
    trials: Array | float = 1.0
    binary: bool = True

    @classmethod
    def find(cls, arm_rows: ArmRows) -> "Events | None":
        outcomes = arm_rows.outcomes
        low, high = outcomes.min(), outcomes.max()
        if (
            arm_rows.sample_weight is not None
            and (trials := _count_trials(outcomes, arm_rows.sample_weight)) is not None
        ):
            return cls(arm_rows, outcomes, trials=trials)
        if ((outcomes == 0) | (outcomes == 1)).all():
            return cls(arm_rows, outcomes)
        if low < high and ((outcomes == low) | (outcomes == high)).all():
            return cls(arm_rows, (outcomes == high) * 1.0, float(high - low))
        for usual, direction in ((low, 1), (high, -1)) if low < high else ():
            if (arm_rows.counts(outcomes == usual) > arm_rows.counts(np.ones(len(outcomes))) / 2).any():
                amounts = np.abs(outcomes - usual)
                # A count of events of this size has the amounts' mean and variance. No arm's rate exceeds a half.
                size = max(
                    arm_rows.counts(amounts**2).sum() / arm_rows.counts(amounts).sum(),
                    2 * arm_rows.means(amounts).max(),
                )
                return cls(arm_rows, (direction < 0) + direction * amounts / size, float(size), binary=False)
        return None

    @property
    def rows(self) -> Array:
        """Kish's effective number of trials in each arm."""
        return 1 / self.arm_rows.totals(self.arm_rows.shares**2 / self.arm_rows.copies / self.trials)

    def effective_sizes(self, variance: float | None) -> Array:
        """Each arm's `rows` over the design effect (Kish, "Survey Sampling").

        That is the `variance` of the difference in means, over the binomial variance of so many rows. A handful of
        events can fall on light rows, or fit blocks and covariates, by luck. So the ratio is shrunk toward what
        clustering alone gives, by as much as a few more events would weigh.
        """
        arm_rows, deviations, rows = self.arm_rows, self.arm_rows.deviations(self.rates), self.rows
        squares = deviations**2 + self.rates * (1 - self.rates)
        if not squares.max() > 1e-24:  # Nothing shows how alike a cluster's rows are, so assume the worst.
            return np.array([arm.effective_clusters for arm in arm_rows.arms])
        copies = arm_rows.copies * self.trials
        terms, rates = arm_rows.shares**2 / copies, arm_rows.means(self.rates)
        plain = ((arm_rows.by_cluster(deviations) @ [-1, 1]) ** 2).sum() / (terms @ squares)
        independent = (rates * (1 - rates)) @ (1 / np.maximum(rows - 1, 1))
        prior = _PRIOR_EVENTS * arm_rows.totals(terms**2 / copies) @ rows
        found = plain * independent if variance is None else variance / self.size**2
        return rows * (independent + prior) / max(found + plain * prior, 1e-12 * prior)


def _count_trials(rates: Array, weights: Array) -> Array | None:
    """Return each row's number of trials, if the weights are such numbers up to a common factor.

    One row of 3 clicks in 10 views is then treated as its ten rows of 0 and 1 would be.
    """
    if rates.min() < 0 or rates.max() > 1:
        return None
    if not _whole(weights):
        weights = weights / np.diff(np.unique(weights), prepend=0).min()
    if weights.max() > 1e12 or not _whole(weights) or not _whole(rates * weights):
        return None
    return np.round(weights) / np.gcd.reduce(np.round(np.append(weights, rates * weights)).astype(np.int64))


def _whole(values: Array) -> bool:
    return bool((np.abs(values - np.round(values)) <= 1e-6).all() and (values.max() >= 0.5 or not values.any()))
