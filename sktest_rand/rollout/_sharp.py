"""The sharp null over a whole panel: residuals, and the scores of the mean statistics."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base import (
    LEARNER_PRECISION,
    PRECISION,
    Adjustment,
    Inference,
    Question,
    infer_by_refitting,
    infer_linear,
    remove_effect,
)
from .._base._covariance import shrunk_covariance, whiten
from .._engine import Draws, Null, Ratio, Resampling, rounding_noise
from .._statistics import BlockBalance, CohortVariance, centring_correction
from .._typing import Array
from ._innovations import carried_innovations
from ._panel import Panel


def lag_contrast(panel: Panel, probabilities: Array, values: Array, effects: Array | None = None) -> Array:
    """Score each unit and arm for the average of all start-and-lag comparisons (Zheng and Zhang, section 5.2).

    `values` (units, periods) are what the comparisons average. Lags weigh alike, as do the starts within a lag. A
    comparison that a unit's block lacks a side of is left out. Fitted `effects` (units, lags) are taken from the
    treated side and added back as a constant, which gives the AIPW score.
    """
    starts, n_periods = panel.require_starts(), panel.n_periods
    waiting = probabilities @ (1 - panel.exposure)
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
    return scores - (as_control * values / np.where(possible, waiting, 1)) @ (1 - panel.exposure).T


class SharpNull:
    """Everything under the null that treatment adds one constant to every treated cell.

    Learners and the covariance estimate are only given `Y - effect * treated`, which that null holds fixed.
    """

    def __init__(
        self, panel: Panel, model: Any, resampling: Resampling, draws: Draws | None = None, balance: bool = False
    ) -> None:
        self.panel, self.model, self.draws = panel, model, draws or Draws(panel.law, panel.observed, resampling)
        self.probabilities = self.draws.probabilities
        self.propensity = self.probabilities @ panel.exposure
        self.waiting = self.probabilities @ (1 - panel.exposure)
        self.seen = ~np.isnan(panel.Y)
        self.counts = panel.totals(self.seen.astype(float))
        self._balance = balance

        def adjustment(rows: Array) -> Adjustment:
            blocks = None if panel.blocks is None else panel.blocks[rows]
            shares = self._block_balance(rows) if balance else None
            return Adjustment(model, panel.covariates.take(rows), resampling, panel.units[rows], blocks, shares)

        whole = adjustment(np.ones(len(panel.Y), bool))
        self.linear, self.saturated = whole.linear, whole.saturated
        self._latest: dict[float, tuple[Array, float]] = {}
        self._adjustments = [whole if rows.all() or not rows.any() else adjustment(rows) for rows in self.seen.T]

    def _block_balance(self, rows: Array) -> BlockBalance | None:
        panel = self.panel
        if panel.blocks is None or not rows.any():
            return None
        return BlockBalance.of(panel.units[rows], panel.blocks[rows], panel.law.strata, None)

    @cached_property
    def balanced(self) -> "SharpNull":
        """The same null, with residuals whose contrasts are unbiased for an average over rows."""
        if self._balance or not any(self._block_balance(rows) for rows in self.seen.T):
            return self
        return SharpNull(self.panel, self.model, self.draws.resampling, self.draws, balance=True)

    def _adjust(self, values: Array, noise: float) -> Array:
        residuals = np.zeros(values.shape)
        for period, (adjust, rows) in enumerate(zip(self._adjustments, self.seen.T, strict=True)):
            if rows.any():
                residuals[rows, period] = adjust(values[rows, period], noise)
        # Where the model fits exactly, what is left is rounding error, which scaling to unit variance would magnify.
        return np.where(np.abs(residuals) > noise, residuals, 0.0)

    def residuals(self, effect: float) -> tuple[Array, float]:
        """Return the residuals (0 where missing) under the null of `effect`, and their rounding noise."""
        if effect in self._latest:
            return self._latest[effect]
        shifted = remove_effect(self.panel.Y, effect, self.panel.treated)
        noise = rounding_noise(shifted, abs(effect))
        self._latest = {effect: (self._adjust(shifted, noise), noise)}
        return self._latest[effect]

    @cached_property
    def slope(self) -> Array:
        """How residuals fall per unit of null effect. With a learner it only guides the estimate."""
        if self.linear:
            return self._adjust(self.panel.treated, 1e-12)
        return (self.panel.treated - self.propensity[self.panel.units]) * self.seen

    def means(self, values: Array) -> Array:
        return self.panel.totals(values) / np.maximum(self.counts, 1)

    def by_arm(self, values: Array) -> Array:
        """Score each unit and arm by `values` (units, periods) summed over the arm's centred exposure."""
        return values @ self.panel.exposure.T - (values * self.propensity).sum(axis=1, keepdims=True)

    def whitened(self, values: Array, residuals: Array) -> Array:
        """Each randomized unit's mean `values`, times the inverse covariance of its mean `residuals`."""
        seen = self.counts > 0
        covariance = shrunk_covariance(self.means(residuals), seen)
        covariance /= np.trace(covariance) / len(covariance)
        return whiten(self.means(values), covariance, seen)

    def _average_scores(self, values: Array, residuals: Array) -> Array:
        """Treated cells that have controls count once each; untreated ones are weighted to cancel the most noise."""
        panel, usable = self.panel, (self.counts > 0) & (self.waiting > 0)
        totals = panel.totals(values) * usable
        if panel.starts is not None:  # A crossover has no period whose weight is free.
            covariance = shrunk_covariance(panel.totals(residuals), self.counts > 0)
            totals = carried_innovations(totals, covariance / np.trace(covariance), usable)
        n_cells = (self.counts * self.propensity * usable).sum()
        return self.by_arm(totals / np.where(usable, self.waiting, 1)) / (n_cells or 1.0)

    def scores(self, statistic: str, values: Array, residuals: Array) -> Array:
        """Score each unit and arm; the result is linear in `values`, given the `residuals` that set the weights."""
        if statistic == "average":
            return self._average_scores(values, residuals)
        if statistic == "efficient":
            return self.by_arm(self.whitened(values, residuals)) / len(self.counts)
        totals = self.panel.totals(values) / len(values)
        if self.panel.starts is None:
            spread = self.propensity * (1 - self.propensity)
            return self.by_arm(totals / np.where(spread > 0, spread, np.inf)) / self.panel.n_periods
        return lag_contrast(self.panel, self.probabilities, totals) / self.panel.n_periods

    def _observed(self, scores: Array) -> float:
        return float(scores[np.arange(len(scores)), self.panel.observed].sum())

    def estimate(self, statistic: str) -> tuple[float, float]:
        """Return the effect at which the observed statistic is zero, and its rough standard error."""
        effect, error = 0.0, 0.0
        for _ in range(1 if self.linear and statistic == "difference" else 6 if self.linear else 2):
            residuals = self.residuals(effect)[0]
            scores = self.scores(statistic, residuals, residuals)
            slope = self._observed(self.scores(statistic, self.slope, residuals))
            if slope < 1e-12:
                return np.nan, 0.0
            spread = (self.probabilities * scores**2).sum() - ((self.probabilities * scores).sum(axis=1) ** 2).sum()
            step, error = self._observed(scores) / slope, np.sqrt(max(spread, 0)) / slope
            effect += step
            if abs(step) < 0.01 * error:
                break
        return effect, float(error)

    def influence(self, statistic: str, effect: float) -> Array:
        """What each unit would add to the estimate's error in each arm, were `effect` constant."""
        residuals = self.residuals(effect)[0]
        slope = self._observed(self.scores(statistic, self.slope, residuals))
        return self.scores(statistic, residuals, residuals) / max(slope, 1e-12)

    def robust_error(self, statistic: str, effect: float) -> float:
        """The conservative standard error of the estimate `effect`."""
        observed = self.panel.observed
        scores = self.influence(statistic, effect)[np.arange(len(observed)), observed]
        scores *= centring_correction(self.panel.law)
        return float(np.sqrt(CohortVariance(self.panel.law, observed).observed(scores)))

    def _ratio(self, statistic: str, effect: float, shifts: bool) -> Ratio:
        residuals, noise = self.residuals(effect)
        parts = [self.scores(statistic, values, residuals) for values in [residuals] + [-self.slope] * shifts]
        variance = None
        if statistic == "average":
            with_variance = partial(CohortVariance(self.panel.law, self.panel.observed), scores=parts[0])
            sums, variance = self.draws.apply(with_variance)[:, None]
        else:
            sums = self.draws.arm_sums(np.stack(parts, axis=2))
        # Whitening magnifies rounding errors as it does the residuals.
        gain = np.abs(parts[0]).max(axis=1).sum() / (np.abs(residuals).mean() or 1.0)
        return Ratio(sums, variance, self.draws.weights, self.draws.exact, effect, noise * gain, float(sums[0].std()))

    def test(self, statistic: str, question: Question) -> Inference:
        effect, error = self.estimate(statistic)
        if self.linear and statistic == "difference":
            ratio = self._ratio(statistic, question.null_effect, question.alpha is not None)
            return infer_linear(ratio, lambda at: self._ratio(statistic, at, True), effect, question)

        def evaluate(at: float) -> tuple[Null, Array]:
            ratio = self._ratio(statistic, at, False)
            return ratio.null(question.alternative), ratio.statistics

        precision = PRECISION if self.linear else LEARNER_PRECISION
        return infer_by_refitting(evaluate, effect, lambda: error, question, precision)
