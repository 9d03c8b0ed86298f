"""Recognize outcomes that count events, whose variance follows their mean, and test their rates.

The score test of two event rates (Miettinen and Nurminen, "Comparative analysis of two rates").
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from ..._draws import from_tails, signs, tail_level
from ..._typing import Array
from .._statistics._arm_rows import OutcomeSums
from .._statistics._intervals import ConfidenceInterval, as_interval, find_crossing
from .._statistics._inversion import Question
from ._student import StudentTest

_PRIOR_EVENTS = 2  # In each arm, as many as Agresti and Coull add.
_IMPOSSIBLE, _LARGEST_EFFECT = 1e6, 1e9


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


class ScoreTest:
    """The large-sample test for events, whose variance depends on the effect under test.

    The estimate is a `difference` in means over a `denominator`, which is 1 unless it is a lift or a complier effect.
    An effect puts the two rates on a line: the treated rate is `factor` times the control rate, plus `offset`. The
    statistic is the rates' departure from that line over sqrt(V), where V is its binomial variance at the likeliest
    two rates on the line, times N / (N - 1).

    The `student` test of the same estimate gives the design effect. The doubt about that, beyond what as many
    independent rows would leave, gives the degrees of freedom. For independent rows the reference law is normal.
    """

    def __init__(
        self, events: Events, student: StudentTest | None, difference: float, denominator: float, relative: bool
    ) -> None:
        self._difference, self._denominator = difference / events.size, denominator / events.size
        self._relative = relative
        self._control, self._treated = np.clip(events.rates, 0, 1).tolist()
        self.error = None if student is None else student.error
        self.degrees = None if student is None else student.degrees
        variance = None if student is None else student.variance_at(0.0) * denominator**2
        sizes = events.effective_sizes(variance)
        self._sizes = sizes.tolist()
        independent = (1 / sizes).sum() ** 2 / (1 / sizes**2 / np.maximum(sizes - 1, 1)).sum()
        self._degrees = 1 / max(0.0 if student is None else 1 / student.degrees - 1 / independent, 1e-12)

    def _z(self, effect: float) -> float:
        departure, factor = self._difference - effect * self._denominator, 1 + effect * self._relative
        offset, total = self._treated - factor * self._control - departure, sum(self._sizes)
        sign = -1 if self._denominator < 0 else 1
        if offset + min(factor, 0) >= 1 or offset + max(factor, 0) <= 0:  # No rates between 0 and 1 are on the line.
            return sign * _IMPOSSIBLE * np.sign(departure)
        control = self._likeliest_control_rate(factor, offset)
        treated = factor * control + offset
        variance = factor**2 * control * (1 - control) / self._sizes[0] + treated * (1 - treated) / self._sizes[1]
        return sign * departure / np.sqrt(max(variance, 1e-300) * total / max(total - 1, 1))

    def _likeliest_control_rate(self, factor: float, offset: float) -> float:
        def slope(rate: float) -> float:
            treated = factor * rate + offset
            of_control = self._sizes[0] * (self._control - rate) / max(rate * (1 - rate), 1e-200)
            of_treated = self._sizes[1] * (self._treated - treated) / max(treated * (1 - treated), 1e-200)
            return of_control + factor * of_treated

        if factor == 0:
            return self._control
        first, last = sorted([-offset / factor, (1 - offset) / factor])
        low, high = max(0.0, first), min(1.0, last)
        low, high = low + 1e-15 * high, high * (1 - 1e-15)
        if low >= high or slope(low) <= 0:
            return low
        return high if slope(high) >= 0 else brentq(slope, low, high, xtol=1e-18 * high, maxiter=500)

    def p_value(self, effect: float, alternative: str) -> float:
        z = self._z(effect)
        return from_tails([float(stdtr(self._degrees, -sign * z)) for sign in signs(alternative)])

    def interval(self, question: Question) -> ConfidenceInterval | None:
        assert question.alpha is not None
        critical = -stdtrit(self._degrees, tail_level(question.alpha, question.alternative))
        unit = 1.0 if self._relative else 1 / abs(self._denominator)
        start = self._difference / self._denominator if self._denominator else _LARGEST_EFFECT * self._difference

        def margin(effect: float) -> float:
            return critical - (effect != start and abs(self._z(effect)))

        def end(side: int) -> float:
            steps = unit * np.append(0, np.geomspace(1e-3, 2 * _LARGEST_EFFECT, 42)) * (side != question.open_side)
            found = find_crossing(margin, np.maximum(start + side * steps, question.least), 1e-15 * unit)
            return side * np.inf if np.isnan(found) else found

        return as_interval(end(-1), end(1)) if critical > 0 else None
