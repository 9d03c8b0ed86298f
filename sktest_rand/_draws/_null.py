"""The tie rule, and p-values from a statistic's values under the draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array

ALTERNATIVES = ("two-sided", "greater", "less")
#: Two-sided by the statistic's absolute value. It is twice the smaller tail, if each draw also counts negated.
ABSOLUTE = "absolute"


def tail_level(alpha: float, alternative: str) -> float:
    """The largest tail probability that rejects, allowing for rounding in 1 - confidence_level."""
    return alpha / len(signs(alternative)) * (1 + 1e-12)


def signs(alternative: str) -> tuple[int, ...]:
    return {"greater": (1,), "less": (-1,), "two-sided": (1, -1), ABSOLUTE: (1, -1)}[alternative]


def from_tails(tails: Sequence[float]) -> float:
    """One tail as it is; of two, twice the smaller."""
    return min(1.0, len(tails) * min(tails))


def sampling_error(p_value: float, n_draws: int, n_tails: int = 1) -> float:
    """The binomial standard error of a p-value that is `n_tails` times the share of draws in one tail."""
    return float(np.sqrt(p_value * (n_tails - p_value) / n_draws))


@dataclass(frozen=True)
class Null:
    """A statistic under each assignment, the observed one first. Values within `tolerance` are ties.

    A `bound` gives a valid p-value for one tail without draws. It replaces the tail's own where the observed value is
    beyond every draw, and so changes the test only at levels that the draws cannot reach.
    """

    values: Array
    weights: Array
    tolerance: float
    alternative: str
    exact: bool
    tabulated: bool = False  # Whether the values are those of an exact law that stands in for the draws.
    bound: Callable[[int], float] | None = None

    @classmethod
    def of(
        cls,
        values: Array,
        weights: Array,
        tolerance: float,
        alternative: str,
        exact: bool,
        bound: Callable[[int], float] | None = None,
    ) -> "Null":
        if alternative != ABSOLUTE:
            return cls(values, weights, tolerance, alternative, exact, bound=bound)
        both = bound and (lambda _: from_tails([bound(1), bound(-1)]))
        return cls(np.abs(values), weights, tolerance, "greater", exact, bound=both)

    def as_extreme(self, sign: int) -> Array:
        """Mark the values that are at least as large as the observed one (`sign` 1) or as small (-1)."""
        return sign * self.values >= sign * self.values[0] - self.tolerance

    def tail(self, sign: int) -> float:
        counted = self.as_extreme(sign)
        share = 1.0 if counted.all() else min(1.0, float(self.weights @ counted / self.weights.sum()))
        return share if self.bound is None or counted[1:].any() else min(share, self.bound(sign))

    @property
    def p_value(self) -> float:
        return from_tails([self.tail(sign) for sign in signs(self.alternative)])

    @property
    def floor(self) -> float:
        """The smallest p-value that these draws could give."""
        smallest = self.weights[self.weights > 0].min(initial=np.inf) / self.weights.sum()
        return from_tails([float(smallest)] * len(signs(self.alternative)))

    def out_of_reach(self, alpha: float) -> bool:
        """Whether the draws alone could never reject at this level."""
        return tail_level(alpha, "greater") < self.floor

    @property
    def error(self) -> float:
        """The Monte Carlo standard error of `p_value`."""
        return 0.0 if self.exact else sampling_error(self.p_value, len(self.values) - 1, len(signs(self.alternative)))

    def p_values(self) -> Array:
        """The p-value that each assignment would have had, had it been the observed one."""
        order = np.argsort(self.values)
        ordered, weights = self.values[order], self.weights[order]
        tails = []
        if self.alternative != "less":
            above = np.cumsum(weights[::-1])[::-1]
            tails.append(above[np.searchsorted(ordered, ordered - self.tolerance)])
        if self.alternative != "greater":
            tails.append(np.cumsum(weights)[np.searchsorted(ordered, ordered + self.tolerance, "right") - 1])
        result = np.empty(len(order))
        result[order] = np.minimum(1.0, len(tails) * np.min(tails, axis=0) / weights.sum())
        return result

    def margin(self, alpha: float) -> float:
        """How far the observed value is from rejection at `alpha`: negative exactly when it rejects.

        Unlike the p-value this is continuous in the data, so an interval's end is found in few steps.
        """
        if self.bound is not None and self.out_of_reach(alpha):  # On about the scale of a z-score.
            tails = [tail_level(alpha, self.alternative), min(map(self.bound, signs(self.alternative)))]
            return float(np.sqrt(-np.log(tails)) @ [1, -1])
        # Copies of the observed value count at every effect. Leaving them in would make the margin flat at 0.
        return min(self.margins(alpha, self.values != self.values[0]))

    def margins(self, alpha: float, others: Array) -> list[float]:
        """The `margin` of each tail, if all but the `others` stay tied with the observed value."""
        level = tail_level(alpha, self.alternative) * self.weights.sum() - self.weights[~others].sum()
        if level < 0:
            return [self.tolerance or 1.0] * len(signs(self.alternative))
        margins = []
        for sign in signs(self.alternative):
            gaps = sign * (self.values[others] - self.values[0])
            order = np.argsort(-gaps)
            critical = gaps[order[np.argmax(np.cumsum(self.weights[others][order]) > level)]]
            margins.append(float(np.clip(critical + self.tolerance, -1e150, 1e150)))
        return margins


def smallest_p_value(p_values: Array, like: Null) -> Null:
    """Calibrate the smallest of several p-values, each a row over the same assignments as `like`."""
    return Null(np.log(p_values.min(axis=0)), like.weights, 1e-10, "less", like.exact)
