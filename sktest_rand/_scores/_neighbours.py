"""Predict the noise in each section of a time series from the other sections.

There are three steps, and each predicts what those before it have left. The first uses the same place in each cycle,
the second the periods before and after, and the third the other markets at the same time. A step has a few candidate
predictions, each of which is a weighted mean of residuals that leaves the section out. So a section's own effect stays
in its residual, and what enters of the others' effects is independent of its coin. The candidates are stacked, with
weights that are never negative (Breiman, "Stacked regressions"). The result is shrunk toward 0 by its standard error,
as by the non-negative garrote (Breiman, "Better subset regression using the nonnegative garrote"), so that a step which
finds only noise does nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from .._data import Timing
from .._runtime import kernel
from .._typing import Array
from ._balance import lopsided
from ._linear import LinearSmoother, centre

#: The times over which a neighbour's weight falls by a factor of e, in sections.
_BANDWIDTHS = (0.125, 0.5, 2.0)
#: A step is used if its squared t statistic is above this, which is Akaike's penalty.
_PENALTY = 2.0

_Sums = Callable[[Array], Array]


class _Mean(NamedTuple):
    """A weighted mean of other rows, for each row. It is 0 where there are none."""

    sums: _Sums
    inverse_weights: Array

    @classmethod
    def of(cls, sums: _Sums, weights: Array) -> "_Mean":
        return cls(sums, 1 / np.where((total := sums(weights)) > 1e-9 * weights, total, np.inf))

    def __call__(self, weighted: Array) -> Array:
        return self.inverse_weights * self.sums(weighted)


class Neighbours:
    """What rows with this `timing` say of one another, beside a line through any `regressors`.

    It is false if they can say nothing. The caller removes that line, and the levels of the `blocks`.
    """

    def __init__(
        self, timing: Timing, regressors: Array | None, units: Array, blocks: Array | None, weights: Array | None
    ) -> None:
        markets, spans, cycles = timing.markets, timing.spans, timing.cycles.values()
        self._units, self._markets = units, markets
        self._weights = weights = np.ones(len(units)) if weights is None else weights / weights.mean()
        self._line = None if regressors is None else LinearSmoother(regressors, markets, weights)
        levels = [*cycles, *(_pairs(places, markets) for places in cycles if markets.any())]
        steps = [
            [_of_level(level, spans) for level in levels],
            _nearby(timing),
            [_of_level(pd.factorize(timing.times)[0], units)] if markets.any() else [],
        ]
        means = [[_Mean.of(sums, weights) for sums in step] for step in steps]
        self._steps = [usable for step in means if (usable := [one for one in step if one.inverse_weights.any()])]
        # Small strata of unequal weights are partly compared with one another, so they do not remove a market's level.
        small_strata = markets.any() and blocks is not None and not lopsided(spans, blocks)
        self._market_level = _Mean.of(_of_level(markets, spans), weights) if small_strata else None

    def __bool__(self) -> bool:
        return bool(self._steps)

    def predict(self, outcomes: Array) -> Array:
        """Strong cycles make the line's slopes noisy, so it is fitted again to what the first predictions leave."""
        if self._line is None:
            predictions = self._through_steps(centre(outcomes, self._markets, self._weights))
        else:
            first = self._through_steps(self._line.residuals(outcomes))
            predictions = self._through_steps(self._line.residuals(outcomes - first) + first)
        if self._market_level is None:
            return predictions
        return predictions + self._market_level(self._weights * centre(outcomes - predictions, None, self._weights))

    def _through_steps(self, residuals: Array) -> Array:
        predictions = np.zeros(len(residuals))
        for step in self._steps if residuals.any() else ():
            predictions += self._stacked(step, residuals - predictions)
        return predictions

    def _stacked(self, step: list[_Mean], residuals: Array) -> Array:
        """Markets are put on one scale, so that a small one can predict a large one."""
        weights, markets = self._weights, self._markets
        squares = np.bincount(markets, weights * residuals**2) / np.maximum(np.bincount(markets, weights), 1e-300)
        scales = np.sqrt(squares + 1e-18 * squares.max() + 1e-300)[markets]
        scaled = weights * residuals / scales
        candidates = [scales * mean(scaled) for mean in step]
        totals = np.column_stack([np.bincount(self._units, weights * one) for one in (*candidates, residuals)])
        return _shrunk_shares(totals / (np.abs(totals).max() or 1.0)) @ candidates


def _shrunk_shares(totals: Array) -> Array:
    """Regress the last column of the sections' `totals` on the others, and shrink the slopes together.

    The variance is the robust one, doubled because two sections each predict the other.
    """
    shares = nnls(totals[:, :-1], totals[:, -1])[0]
    fitted = totals[:, :-1] @ shares
    if (explained := fitted @ fitted) < 1e-18:
        return 0 * shares
    variance = 2 * np.sum((fitted * (totals[:, -1] - fitted)) ** 2) / explained**2
    return shares * max(1 - _PENALTY * variance, 0.0)


def _pairs(first: Array, second: Array) -> Array:
    return pd.factorize(first * (second.max() + 1) + second)[0]


def _of_level(levels: Array, left_out: Array) -> _Sums:
    """For each row, add up the rows of its level, except those that have its value of `left_out`."""
    return partial(_level_sums, levels, _pairs(levels, left_out))


def _level_sums(levels: Array, cells: Array, values: Array) -> Array:
    return np.bincount(levels, values)[levels] - np.bincount(cells, values)[cells]


def _nearby(timing: Timing) -> list[_Sums]:
    """For each row, add up the other spans of its market, with weights that fall exponentially with time."""
    new_market, new_span = (np.diff(codes, prepend=-1) != 0 for codes in (timing.markets, timing.spans))
    if not len(lengths := np.diff(timing.times[new_span | new_market])[~new_market[new_span | new_market][1:]]):
        return []
    gaps = np.where(new_market, np.inf, np.diff(timing.times, prepend=0.0)) / np.median(lengths)
    return [partial(_decayed_sums, np.exp(-gaps / bandwidth), new_span) for bandwidth in _BANDWIDTHS]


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
