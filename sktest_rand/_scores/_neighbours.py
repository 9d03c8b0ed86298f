"""Predict the noise in each section of a time series from the other sections.

A prediction starts from the market's level. Then come three steps, each of which predicts what those before it have
left. The first uses the same place in each cycle, the second the periods before and after, and the third the other
markets at the same time. A step has a few candidate predictions, each of which is a weighted mean of residuals.

The candidates are stacked, with weights that are never negative (Breiman, "Stacked regressions"). The result is shrunk
toward 0 by its standard error, as by the non-negative garrote (Breiman, "Better subset regression using the nonnegative
garrote"), so that a step which finds only noise does nothing.

No section enters its own prediction. So all of its own effect stays in its residual, and what enters of the others'
effects is independent of its coin. That keeps the estimate an average when effects vary. With many markets, even a
section's share in its market's mean or scale would bias the estimate by several standard errors.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from .._data import Timing
from .._runtime import kernel
from .._typing import Array
from ._linear import LinearSmoother, centre

#: The times over which a neighbour's weight falls by a factor of e, in sections.
_BANDWIDTHS = (0.125, 0.5, 2.0)
#: A step is used if its squared t statistic is above this, which is Akaike's penalty.
_PENALTY = 2.0

_Sums = Callable[[Array], Array]


class _Mean(NamedTuple):
    """A weighted mean of other rows, for each row. It is 0 where there are none."""

    sums: _Sums
    weights: Array
    inverse_totals: Array

    @classmethod
    def of(cls, sums: _Sums, weights: Array) -> "_Mean":
        return cls(sums, weights, 1 / np.where((totals := sums(weights)) > 1e-9 * weights, totals, np.inf))

    def __call__(self, values: Array) -> Array:
        return self.inverse_totals * self.sums(self.weights * values)


class _Step(NamedTuple):
    """Means over a row's `own` market; over other markets too, once they are on a `common_scale`; and `unscaled`."""

    own: list[_Mean]
    common_scale: list[_Mean]
    unscaled: list[_Mean]


class Neighbours:
    """What rows with this `timing` say of one another, beside a line through any `regressors`.

    It is false if they can say nothing. The caller removes the line, and the levels of any `blocks`.
    """

    def __init__(
        self, timing: Timing, regressors: Array | None, units: Array, blocks: Array | None, weights: Array | None
    ) -> None:
        markets, spans, cycles = timing.markets, timing.spans, timing.cycles.values()
        self._regressors, self._units, self._markets, several = regressors, units, markets, markets.any()
        self._weights = weights = np.ones(len(units)) if weights is None else weights / weights.mean()
        self._blocks, self._rest_of_market = blocks, _Mean.of(_of_level(markets, spans), weights)
        levels = [markets, *(_pairs(places, markets) for places in cycles)]
        #: The finest of these that leave at least half of the rows' degrees of freedom to fit a line with.
        self._levels = max((one for one in levels if one is markets or 2 * (one.max() + 1) <= len(one)), key=np.max)

        def means(candidates: Iterable[_Sums]) -> list[_Mean]:
            return [mean for sums in candidates if (mean := _Mean.of(sums, weights)).inverse_totals.any()]

        # A section would reach its own prediction through its neighbours' places in a cycle as short as itself.
        spacing = _spacing(timing) if timing.spans_are_sections else 0.0
        own = (_pairs(places, markets) for places in cycles if not several or places.max() + 1 >= 2 * spacing)
        pooled = means(_of_level(places, spans) for places in cycles if several)
        others = means([_of_level(pd.factorize(timing.times)[0], units)] if several else [])
        steps = [
            _Step(means(_of_level(places, spans) for places in own), pooled, []),
            _Step(means(_nearby(timing, bandwidth * spacing) for bandwidth in _BANDWIDTHS if spacing), [], []),
            _Step([], others, others),
        ]
        self._steps = [step for step in steps if any(step)]

    def __bool__(self) -> bool:
        return bool(self._steps) or bool(self._markets.any())

    def predict(self, outcomes: Array) -> Array:
        """Cycles and drift would make the line's slopes noisy, so it is fitted twice.

        The first fit is within the places of a cycle, and the second is to what the first predictions leave. Both
        weight markets by the inverse of their scale, or a large market's noise would swamp the small ones.
        """
        markets, weights, rest = self._markets, self._weights, self._rest_of_market
        deviations = centre(outcomes, markets, weights)
        squares = np.bincount(markets, weights * deviations**2) / np.maximum(np.bincount(markets, weights), 1e-300)
        inverse_scales = 1 / np.sqrt(np.where(squares > 1e-18 * squares.max(), squares, np.inf))[markets]
        scales = inverse_scales, np.sqrt(np.maximum(rest(deviations**2) - rest(deviations) ** 2, 0.0))
        if (regressors := self._regressors) is None or not inverse_scales.any():
            return self._from_others(outcomes, *scales)
        predictions = np.zeros(len(outcomes))
        for levels in (self._levels, markets):
            line = LinearSmoother(regressors, levels, weights * inverse_scales).regression(outcomes - predictions)
            predictions = self._from_others(outcomes - line(regressors), *scales)
        return predictions

    def _from_others(self, values: Array, inverse_scales: Array, scales: Array) -> Array:
        """`scales` are the standard deviations of the rest of each row's market."""
        values = centre(values, None, self._weights)
        residuals = centre(values, self._markets, self._weights)
        # How far a section has pulled its market's mean, less the part that the steps have found again.
        pull = values - residuals - self._rest_of_market(values)
        for own, common_scale, unscaled in self._steps:
            candidates = [mean(residuals) for mean in own + unscaled]
            candidates += [scales * mean(inverse_scales * residuals) for mean in common_scale]
            shares = self._shares(candidates, residuals)
            residuals = residuals - shares @ candidates
            pull *= 1 - sum(share * (mean.inverse_totals > 0) for share, mean in zip(shares, own, strict=False))
        return values - residuals - pull

    def _shares(self, candidates: list[Array], residuals: Array) -> Array:
        """Regress the sections' totals on those of the `candidates`, and shrink the slopes together.

        The variance is the robust one, doubled because two sections each predict the other.
        """
        columns = np.array([*candidates, residuals])
        columns = columns if self._blocks is None else centre(columns.T, self._blocks, self._weights).T
        totals = np.array([np.bincount(self._units, self._weights * one) for one in columns])
        totals = totals / (np.abs(totals).max() or 1.0)
        shares = nnls(totals[:-1].T, totals[-1])[0]
        fitted = shares @ totals[:-1]
        if (explained := fitted @ fitted) < 1e-18:
            return 0 * shares
        variance = 2 * np.sum((fitted * (totals[-1] - fitted)) ** 2) / explained**2
        return shares * max(1 - _PENALTY * variance, 0.0)


def _pairs(first: Array, second: Array) -> Array:
    return pd.factorize(first * (second.max() + 1) + second)[0]


def _of_level(levels: Array, left_out: Array) -> _Sums:
    """For each row, add up the rows of its level, except those that have its value of `left_out`."""
    return partial(_level_sums, levels, _pairs(levels, left_out))


def _level_sums(levels: Array, cells: Array, values: Array) -> Array:
    return np.bincount(levels, values)[levels] - np.bincount(cells, values)[cells]


def _spacing(timing: Timing) -> float:
    """The usual time from the start of one span of a market to that of the next, or 0 if no market has two."""
    new_market = np.diff(timing.markets, prepend=-1) != 0
    starts = new_market | (np.diff(timing.spans, prepend=-1) != 0)
    gaps = np.diff(timing.times[starts])[~new_market[starts][1:]]
    return float(np.median(gaps)) if len(gaps) else 0.0


def _nearby(timing: Timing, bandwidth: float) -> _Sums:
    """For each row, add up the other spans of its market, with weights that fall exponentially with time."""
    gaps = np.where(np.diff(timing.markets, prepend=-1) != 0, np.inf, np.diff(timing.times, prepend=0.0))
    return partial(_decayed_sums, np.exp(-gaps / bandwidth), np.diff(timing.spans, prepend=-1) != 0)


@kernel
def _decayed_sums(decays: Array, new_span: Array, values: Array) -> Array:
    """`decays` and `new_span` describe the step to each row from the one before it."""
    sums = np.zeros(len(values))
    for backwards in (0, 1):
        own = others = 0.0
        for count in range(1, len(values)):
            step = len(values) - count if backwards else count
            own += values[step - 1 + backwards]
            if new_span[step]:
                own, others = 0.0, own + others
            own, others = own * decays[step], others * decays[step]
            sums[step - backwards] += others
    return sums
