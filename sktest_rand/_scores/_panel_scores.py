"""A panel's residuals, and the scores of its mean statistics."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
from scipy.linalg import solve_triangular

from .._typing import Array, Model
from ._adjustment import Adjustment, LinearMap
from ._balance import BlockBalance
from ._covariance import shrunk_covariance, whiten
from ._layout import Blinded, PanelLayout
from ._leverage import TOLERATED_BIAS

_BATCH_CELLS = 2**22
_SOLVE_FROM = 100  # With this many periods, solving for each pattern in turn is quicker than inverting a batch.
_UNITS_PER_COLUMN = 10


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

    With `balance`, blocks and covariates are removed in the way that keeps a contrast unbiased for the average.
    """

    def __init__(self, layout: PanelLayout, model: Model, seed: int, n_jobs: int | None, balance: bool = False) -> None:
        self.layout, self.model, self.seed, self._n_jobs, self._balance = layout, model, seed, n_jobs, balance
        whole = self._adjustment(np.ones(len(layout.units), bool), None)
        self.linear, self.learns, self.saturated = whole.linear, whole.learns, whole.saturated
        self._adjustments = [
            whole.again() if not rows.any() or (rows.all() and weights is None) else self._adjustment(rows, weights)
            for rows, weights in self._periods()
        ]
        self._latest: tuple[Blinded, Array] | None = None

    def _periods(self) -> Iterator[tuple[Array, Array | None]]:
        """Yield the rows that have an outcome in each period, and their weights."""
        weights = self.layout.weights
        for period, rows in enumerate(self.layout.seen.T):
            yield rows, None if weights is None else weights[rows, period]

    def _adjustment(self, rows: Array, weights: Array | None) -> Adjustment:
        layout = self.layout
        blocks = None if layout.blocks is None else layout.blocks[rows]
        balance = self._block_balance(rows, weights) if self._balance else None
        covariates = layout.covariates.take(rows)
        units, tolerated = layout.units[rows], TOLERATED_BIAS if self._balance else np.inf
        return Adjustment(self.model, covariates, self.seed, self._n_jobs, units, blocks, balance, weights, tolerated)

    def _block_balance(self, rows: Array, weights: Array | None) -> BlockBalance | None:
        layout = self.layout
        if layout.blocks is None or not rows.any():
            return None
        return BlockBalance.of(layout.units[rows], layout.blocks[rows], layout.strata, weights)

    @cached_property
    def balanced(self) -> "PanelScores":
        lopsided = any(self._block_balance(*period) for period in self._periods())
        if self._balance or not (lopsided or (self.model is not None and self.layout.covariates.regressors.shape[1])):
            return self
        other = PanelScores(self.layout, self.model, self.seed, self._n_jobs, balance=True)
        return other if lopsided or any(adjustment.leaves_out for adjustment in other._adjustments) else self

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
            if (layout := self.layout).starts is None:
                return self.average(values, None)
            return self.average(values, shrunk_covariance(self._sizes * layout.means(residuals), layout.counts > 0))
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

    def average(self, values: Array, covariance: Array | None) -> Array:
        """Sum (carried innovation) (treated - p) / (1 - p) over periods, over the treated cells expected.

        Treated cells that have controls then count once each, whatever the periods' working `covariance` is.
        `carried_innovations` gives the reason and the source.
        """
        layout = self.layout
        usable = (layout.counts > 0) & (layout.waiting > 0)
        if covariance is None or layout.starts is None:  # A crossover has no period whose weight is free.
            return self._contrast([layout.totals(values) * layout.emphasis * usable], usable)
        weights = usable * layout.counts / np.where(self._sizes > 0, self._sizes, 1)
        carried = carried_innovations(
            usable * self._sizes * layout.means(values), weights, covariance / np.trace(covariance), layout.transition
        )
        return self._contrast(carried, usable)

    @cached_property
    def _sizes(self) -> Array:
        """Each unit's usual size. Totals would move with the size, and hide the level that history removes."""
        counts = self.layout.counts
        return counts.sum(axis=1, keepdims=True) / np.maximum((counts > 0).sum(axis=1, keepdims=True), 1)

    def _contrast(self, carried: Sequence[Array], usable: Array) -> Array:
        """Credit `carried[m]` to arms that have started and are m periods from treatment, and debit the controls."""
        layout = self.layout
        waiting = np.where(usable, layout.waiting, 1)
        expected_cells = (layout.counts * layout.emphasis * layout.propensity * usable).sum() or 1.0
        if not layout.transition:
            return layout.by_arm(carried[0] / waiting) / expected_cells
        to_go = np.maximum(layout.require_starts()[:, None] + layout.transition - np.arange(1, layout.n_periods + 1), 0)
        scores = np.zeros_like(layout.probabilities)
        for periods, values in enumerate(carried):
            cells = (to_go == periods) * (1 - layout.untreated)
            scores += values @ cells.T - (values * (layout.probabilities @ cells) / waiting) @ layout.untreated.T
        return scores / expected_cells

    def _difference(self, values: Array) -> Array:
        """Horvitz and Thompson's differences in means: averaged over starts and lags, or a crossover's periods."""
        layout = self.layout
        totals = layout.totals(values) / len(values)
        if layout.starts is None:
            spread = layout.propensity * (1 - layout.propensity)
            return layout.by_arm(totals / np.where(spread > 0, spread, np.inf)) / layout.n_periods
        return lag_contrast(layout, totals) / layout.n_periods


def carried_innovations(totals: Array, weights: Array, covariance: Array, transition: int = 0) -> list[Array]:
    """Return what is new in each period's total, times how much of it carries into that period and later ones.

    The estimate is a weighted sum of each unit's trajectory (Roth and Sant'Anna, "Efficient Estimation for Staggered
    Rollout Designs"). It is unbiased for the average effect if treated periods have their `weights` w, and
    each period's weights average 0 over the starts. Those before a unit's start are free, and are chosen for least
    variance.

    With `covariance` = L L', let e = L^-1 totals be the innovations, and b = L' w. Innovations are uncorrelated, so the
    problem splits by period. With treatment x and chance of treatment p, the solution scores a unit by

        the sum over periods of b e (x - p) / (1 - p),

    and this function returns b e. Any covariance gives an unbiased estimate. A period without weight is not used.

    A `transition` has weight 0, so an innovation within it counts only as far as it carries into the treated periods.
    Item m of the result is for a unit that is m periods from those: there, b leaves out the first m rows of L.
    """
    usable = weights > 0
    packed = np.ascontiguousarray(np.packbits(usable, axis=1))
    _, first, codes = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    result, identity = np.empty((transition + 1, *totals.shape)), np.eye(len(covariance))
    batch = max(1, _BATCH_CELLS // covariance.size)
    for start in range(0, len(first), batch):
        patterns = usable[first[start : start + batch]]
        roots = np.linalg.cholesky(np.where(patterns[:, :, None] & patterns[:, None, :], covariance, identity))
        inverses = np.linalg.inv(roots) if len(covariance) <= _SOLVE_FROM else None
        for at, rows in enumerate(members[start : start + batch]):
            if inverses is None:
                innovations = solve_triangular(roots[at], totals[rows].T, lower=True).T
            else:
                innovations = totals[rows] @ inverses[at].T
            for m in range(transition + 1):
                result[m, rows] = weights[rows] @ (np.tril(roots[at], -m) if m else roots[at]) * innovations
    return list(result)


def summarize_history(history: Array, n_units: int) -> tuple[Array, Array | None]:
    """Return the columns to regress on, and any predictions to subtract first.

    With few units, a regression on every past period would cost all the precision that it gains. So ten units pay for
    one column: each row's mean over the past, and then its latest periods. Where they pay for none, the mean's
    coefficient is taken from the past itself.
    """
    n_columns = n_units // _UNITS_PER_COLUMN
    if history.shape[1] <= n_columns:
        return history, None
    past = np.ma.masked_invalid(history)
    past = past - past.mean(axis=0)
    means = past.mean(axis=1)
    if n_columns:
        return np.column_stack([means.filled(np.nan), history[:, :-n_columns:-1]]), None
    return history[:, :0], _reliability(past) * means.filled(0.0)


def _reliability(past: np.ma.MaskedArray) -> float:
    """The share of the variance of the rows' means that is lasting, by analysis of variance; a half if it is unknown.

    It is the best coefficient for predicting another period, if all periods are equally correlated.
    """
    counts = past.count(axis=1)
    between = float((past.mean(axis=1).filled(0.0) ** 2) @ counts / max(np.count_nonzero(counts), 1))
    if counts.max() < 2 or not between:
        return 0.5
    within = float(((past - past.mean(axis=1, keepdims=True)) ** 2).sum() / np.maximum(counts - 1, 0).sum())
    return max(1 - within / between, 0.0)
