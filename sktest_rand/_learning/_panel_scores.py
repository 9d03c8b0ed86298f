"""A panel's residuals, and the scores of its mean statistics."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from .._typing import Array, Model
from ._adjustment import Adjustment, LinearMap
from ._balance import BlockBalance
from ._covariance import shrunk_covariance, whiten
from ._innovations import carried_innovations
from ._layout import Blinded, PanelLayout


def lag_contrast(layout: PanelLayout, values: Array, effects: Array | None = None) -> Array:
    """Score each unit and arm for the average of all start-and-lag comparisons (Zheng and Zhang, section 5.2).

    `values` (units, periods) are what the comparisons average. Lags weigh alike, as do the starts within a lag. A
    comparison that a unit's block lacks a side of is left out. Fitted `effects` (units, lags) are taken from the
    treated side and added back as a constant, which gives the AIPW score.
    """
    starts, n_periods = layout.require_starts(), layout.n_periods
    probabilities, waiting = layout.probabilities, layout.waiting
    possible = waiting > 1e-12
    scores, as_control = np.zeros_like(probabilities), np.zeros_like(waiting)
    for arm in np.flatnonzero(starts <= n_periods):
        first, chance = starts[arm] - 1, probabilities[:, arm]
        weights = (possible[:, first:] & (chance > 0)[:, None]) / (n_periods - np.arange(n_periods - first))
        scores[:, arm] += (weights * values[:, first:]).sum(axis=1) / np.where(chance > 0, chance, 1)
        as_control[:, first:] += weights
        if effects is not None:
            fitted = (weights * effects[:, : n_periods - first]).sum(axis=1)
            scores += fitted[:, None]
            scores[:, arm] -= fitted / np.where(chance > 0, chance, 1)
    return scores - (as_control * values / np.where(possible, waiting, 1)) @ (1 - layout.exposure).T


def _by_period(maps: Sequence[Adjustment | LinearMap], seen: Array, values: Array, *, noise: float) -> Array:
    residuals = np.zeros(values.shape)
    for period, (adjust, rows) in enumerate(zip(maps, seen.T, strict=True)):
        if rows.any():
            residuals[rows, period] = adjust(values[rows, period], noise)
    # Where the model fits exactly, what is left is rounding error, which scaling to unit variance would magnify.
    return np.where(np.abs(residuals) > noise, residuals, 0.0)


class PanelScores:
    """Adjusts each period's outcomes, and scores every randomized unit under every arm.

    With `balance`, blocks' levels are removed in the way that keeps a contrast unbiased for an average over rows.
    """

    def __init__(self, layout: PanelLayout, model: Model, seed: int, n_jobs: int | None, balance: bool = False) -> None:
        self.layout, self.model, self.seed, self._n_jobs, self._balance = layout, model, seed, n_jobs, balance
        whole = self._adjustment(np.ones(len(layout.units), bool))
        self.linear, self.saturated = whole.linear, whole.saturated
        self._adjustments = [
            whole if rows.all() or not rows.any() else self._adjustment(rows) for rows in layout.seen.T
        ]
        self._latest: tuple[Blinded, Array] | None = None

    def _adjustment(self, rows: Array) -> Adjustment:
        layout = self.layout
        blocks = None if layout.blocks is None else layout.blocks[rows]
        balance = self._block_balance(rows) if self._balance else None
        return Adjustment(
            self.model, layout.covariates.take(rows), self.seed, self._n_jobs, layout.units[rows], blocks, balance
        )

    def _block_balance(self, rows: Array) -> BlockBalance | None:
        layout = self.layout
        if layout.blocks is None or not rows.any():
            return None
        return BlockBalance.of(layout.units[rows], layout.blocks[rows], layout.strata, None)

    @cached_property
    def balanced(self) -> "PanelScores":
        if self._balance or not any(self._block_balance(rows) for rows in self.layout.seen.T):
            return self
        return PanelScores(self.layout, self.model, self.seed, self._n_jobs, balance=True)

    def residuals(self, blinded: Blinded) -> Array:
        """Return the residuals, which are 0 where an outcome is missing."""
        if self._latest is None or self._latest[0] is not blinded:
            self._latest = (
                blinded,
                _by_period(self._adjustments, self.layout.seen, blinded.outcomes, noise=blinded.noise),
            )
        return self._latest[1]

    @property
    def response(self) -> Callable[[Array], Array]:
        """A linear map, free of any learner, from a change in the outcomes to the change in the residuals."""
        return partial(
            _by_period, [adjustment.response for adjustment in self._adjustments], self.layout.seen, noise=1e-12
        )

    def scores(self, statistic: str, values: Array, residuals: Array) -> Array:
        """Score each unit and arm; the result is linear in `values`, given the `residuals` that set the weights."""
        if statistic == "average":
            return self._average(values, residuals)
        if statistic == "efficient":
            return self.layout.by_arm(self.whitened(values, residuals)) / self.layout.n_units
        return self._difference(values)

    def whitened(self, values: Array, residuals: Array) -> Array:
        """Each randomized unit's mean `values`, times the inverse covariance of its mean `residuals`.

        Summed over its centred exposure, this is the generalized least-squares score of a constant effect.
        """
        layout, seen = self.layout, self.layout.counts > 0
        covariance = shrunk_covariance(layout.means(residuals), seen)
        covariance /= np.trace(covariance) / len(covariance)
        return whiten(layout.means(values), covariance, seen)

    def _average(self, values: Array, residuals: Array) -> Array:
        """Sum (carried innovation) (treated - p) / (1 - p) over periods, over the treated cells expected.

        Treated cells that have controls then count once each. `carried_innovations` gives the reason and the source.
        """
        layout = self.layout
        usable = (layout.counts > 0) & (layout.waiting > 0)
        totals = layout.totals(values) * usable
        if layout.starts is not None:  # A crossover has no period whose weight is free.
            covariance = shrunk_covariance(layout.totals(residuals), layout.counts > 0)
            totals = carried_innovations(totals, covariance / np.trace(covariance), usable)
        expected_cells = (layout.counts * layout.propensity * usable).sum()
        return layout.by_arm(totals / np.where(usable, layout.waiting, 1)) / (expected_cells or 1.0)

    def _difference(self, values: Array) -> Array:
        """Horvitz and Thompson's differences in means: averaged over starts and lags, or a crossover's periods."""
        layout = self.layout
        totals = layout.totals(values) / len(values)
        if layout.starts is None:
            spread = layout.propensity * (1 - layout.propensity)
            return layout.by_arm(totals / np.where(spread > 0, spread, np.inf)) / layout.n_periods
        return lag_contrast(layout, totals) / layout.n_periods
