"""Recognize outcomes that count events, whose variance follows their mean, and count their independent rows."""

from typing import NamedTuple

import numpy as np

from .._statistics import OutcomeSums
from .._typing import Array

_PRIOR_EVENTS = 2  # In each arm, as many as Agresti and Coull add.


class EventScale(NamedTuple):
    """An outcome is `zero + size * rate`, where the rate is the row's share of events: 0 or 1 for a single trial.

    Amounts that are mostly absent, such as revenue, are not `binary`: their rates are in multiples of a typical amount,
    as in a quasi-binomial model.
    """

    zero: float = 0.0
    size: float = 1.0
    binary: bool = True

    @classmethod
    def find(cls, sums: OutcomeSums) -> "EventScale | None":
        (low, high), at_extremes = sums.extremes.tolist(), sums.at_extremes
        if low == high:
            return cls() if low in (0, 1) else None
        # A value that occurs only once suggests that there are others which did not occur, unless it is 0 or 1.
        repeated = at_extremes.sum(axis=1).min() > 1 or (low, high) == (0, 1)
        if at_extremes.sum() == sums.rows.sum() and repeated:
            return cls(low, high - low)
        for usual, found in zip((low, high), at_extremes, strict=True):
            if (found > sums.rows / 2).any():
                # A count of events of this size has the amounts' mean and variance. No arm's rate exceeds a half.
                means = sums.means - usual
                amounts = sums.deviations + sums.rows * means
                squares = sums.squares + means * (amounts + sums.deviations)
                size = float(max(squares.sum() / abs(amounts.sum()), 2 * np.abs(means).max()))
                return cls(low if usual == low else high - size, size, binary=False)
        return None


class Events(NamedTuple):
    """What the score test needs to know of an outcome that counts events. Each array has a value for each arm.

    A row's term is its squared share of its arm's weight, over its number of trials.
    """

    size: float
    binary: bool
    rates: Array
    #: Kish's effective number of trials, which is 1 over the sum of the terms.
    rows: Array
    #: The sum of the squared terms, each over its number of trials.
    squared_terms: Array
    #: The design effect of clustering alone, or None if the outcomes do not vary.
    clustering: float | None
    clusters: Array  # Their effective number.

    @classmethod
    def find(cls, sums: OutcomeSums) -> "Events | None":
        scale, (terms, products, squared_terms) = EventScale(), sums.terms
        if (weight := sums.trial_weight) is not None:
            terms, products, squared_terms = sums.trial_terms * np.array([[weight], [weight], [weight**3]])
        elif (found := EventScale.find(sums)) is None:
            return None
        else:
            scale = found
        rates = (sums.means - scale.zero) / scale.size
        # The sum of each term times the mean squared deviation of its row's trials.
        binomial = terms @ (rates * (1 - rates)) + products @ (1 - 2 * rates) / scale.size
        varies = binomial > 1e-14 * terms.sum()
        return cls(
            scale.size,
            scale.binary,
            rates,
            rows=1 / terms,
            squared_terms=squared_terms,
            clustering=sums.variance(np.array([-1, 1])) / scale.size**2 / binomial if varies else None,
            clusters=1 / sums.clusters,
        )

    def effective_sizes(self, variance: float | None) -> Array:
        """Each arm's `rows` over the design effect (Kish, "Survey Sampling").

        That is the `variance` of the difference in means, over the binomial variance of so many rows. A handful of
        events can fall on light rows, or fit blocks and covariates, by luck. So the ratio is shrunk toward what
        clustering alone gives, by as much as a few more events would weigh. Those count at least as independent
        events, since a unit that is in both arms and has agreed with itself so far need not always do so.
        """
        if self.clustering is None:  # Nothing shows how alike a cluster's rows are, so assume the worst.
            return self.clusters
        independent = (self.rates * (1 - self.rates)) @ (1 / np.maximum(self.rows - 1, 1))
        prior = _PRIOR_EVENTS * self.squared_terms @ self.rows
        found = self.clustering * independent if variance is None else variance / self.size**2
        return self.rows * (independent + prior) / (found + max(self.clustering, 1.0) * prior)
