"""The sharp null over a whole panel: residuals, and the scores of the mean statistics."""

from functools import cached_property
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
from .._typing import Array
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

    def __init__(self, panel: Panel, model: Any, resampling: Resampling, draws: Draws | None = None) -> None:
        self.panel, self.draws = panel, draws or Draws(panel.law, panel.observed, resampling)
        self.probabilities = self.draws.probabilities
        self.propensity = self.probabilities @ panel.exposure
        self.seen = ~np.isnan(panel.Y)
        self.counts = panel.totals(self.seen.astype(float))

        def adjustment(rows: Array) -> Adjustment:
            blocks = None if panel.blocks is None else panel.blocks[rows]
            return Adjustment(model, panel.covariates.take(rows), resampling, panel.units[rows], blocks)

        whole = adjustment(np.ones(len(panel.Y), bool))
        self.linear = whole.linear
        self._latest: dict[float, tuple[Array, float]] = {}
        self._adjustments = [whole if rows.all() or not rows.any() else adjustment(rows) for rows in self.seen.T]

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

    def scores(self, statistic: str, values: Array, residuals: Array) -> Array:
        """Score each unit and arm; the result is linear in `values`, given the `residuals` that set the weights."""
        if statistic == "efficient":
            seen = self.counts > 0
            covariance = shrunk_covariance(self.means(residuals), seen)
            covariance /= np.trace(covariance) / len(covariance)
            return self.by_arm(whiten(self.means(values), covariance, seen)) / len(seen)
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
        for _ in range(1 if self.linear and statistic != "efficient" else 6 if self.linear else 2):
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

    def _ratio(self, statistic: str, effect: float, shifts: bool) -> Ratio:
        residuals, noise = self.residuals(effect)
        parts = [self.scores(statistic, values, residuals) for values in [residuals] + [-self.slope] * shifts]
        sums = self.draws.arm_sums(np.stack(parts, axis=2))
        # Whitening magnifies rounding errors as it does the residuals.
        gain = np.abs(parts[0]).max(axis=1).sum() / (np.abs(residuals).mean() or 1.0)
        return Ratio(sums, None, self.draws.weights, self.draws.exact, effect, noise * gain, float(sums[0].std()))

    def test(self, statistic: str, question: Question) -> Inference:
        effect, error = self.estimate(statistic)
        if self.linear and statistic != "efficient":
            ratio = self._ratio(statistic, question.null_effect, question.alpha is not None)
            return infer_linear(ratio, lambda at: self._ratio(statistic, at, True), effect, question)

        def evaluate(at: float) -> tuple[Null, Array]:
            ratio = self._ratio(statistic, at, False)
            return ratio.null(question.alternative), ratio.statistics

        precision = PRECISION if self.linear else LEARNER_PRECISION
        return infer_by_refitting(evaluate, effect, lambda: error, question, precision)
