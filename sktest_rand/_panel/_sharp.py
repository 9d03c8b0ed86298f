"""Estimate and test one constant effect over a whole panel."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from .._draws import Draws, Null
from .._inference import (
    LEARNER_PRECISION,
    PRECISION,
    CohortVariance,
    Inference,
    Influence,
    Margin,
    OwnStatistic,
    Predictions,
    Question,
    Ratio,
    UnitWeights,
    infer_by_refitting,
    infer_linear,
    size_of,
    with_draws_held,
    with_weights,
)
from .._scores import Blinded, PanelScores, too_long
from .._typing import Array, Model, Statistic, Table
from ._panel import Panel


class SharpNull:
    """Joins a panel's scores, which are blind to the assignment, to the observed assignment and the draws."""

    def __init__(self, panel: Panel, draws: Draws, scorer: PanelScores) -> None:
        self.panel, self.draws, self.scorer, self.layout = panel, draws, scorer, scorer.layout
        self._latest: dict[float, Blinded] = {}

    @classmethod
    def of(cls, panel: Panel, draws: Draws, model: Model) -> "SharpNull":
        layout = replace(panel.layout, probabilities=draws.probabilities)
        return cls(panel, draws, PanelScores(layout, model, draws.resampling.seed, draws.resampling.n_jobs))

    def for_statistic(self, statistic: str) -> "SharpNull":
        """The average needs residuals whose contrasts count every row once."""
        if statistic != "average" or self.scorer.balanced is self.scorer:
            return self
        return SharpNull(self.panel, self.draws, self.scorer.balanced)

    @cached_property
    def long(self) -> bool:
        """Whether the panel is too long for statistics that need the periods' covariance."""
        return too_long(self.layout.seen) is not None

    def blinded(self, effect: float) -> Blinded:
        if effect not in self._latest:
            self._latest = {effect: self.panel.blinded(effect, self.layout)}
        return self._latest[effect]

    def residuals(self, effect: float) -> Array:
        return self.scorer.residuals(self.blinded(effect))

    @cached_property
    def slope(self) -> Array:
        """How residuals fall per unit of null effect. With a learner it only guides the estimate."""
        if not self.panel.relative:
            return self._arm_slope
        size = self._dose_size
        return size * self.scorer.response(self.panel.scored(self.panel.dose / size))

    @cached_property
    def _arm_slope(self) -> Array:
        """The same for an effect that is added."""
        return self.scorer.response(self.panel.scored(self.panel.pattern))

    @cached_property
    def _dose_size(self) -> float:
        return size_of(self.panel.dose)

    def _observed(self, scores: Array) -> Array:
        """Each randomized unit's score in the arm that it got."""
        return scores[np.arange(len(scores)), self.panel.observed]

    def _sum(self, statistic: str, values: Array, effect: float) -> float:
        """The observed sum of the scores of `values`, with the weights that the null of `effect` sets."""
        return float(self._observed(self.scorer.scores(statistic, values, self.residuals(effect))).sum())

    def _scores_and_slope(self, statistic: str, effect: float) -> tuple[Array, float]:
        """Return the scores under the null of `effect`, and how fast their observed sum falls as it rises."""
        residuals = self.residuals(effect)
        return self.scorer.scores(statistic, residuals, residuals), self._sum(statistic, self.slope, effect)

    def _is_linear(self, statistic: str) -> bool:
        """Whether the statistic is linear in the effect. The others' weights move with it, through a covariance."""
        return self.scorer.linear and statistic == "difference"

    def estimate(self, statistic: str) -> tuple[float, float]:
        """Return the effect at which the observed statistic is zero, and its rough standard error.

        Each step is the observed sum over its slope. The error is the root of the scores' summed variances over the
        arms, over that slope.
        """
        effect, error, chances = 0.0, 0.0, self.layout.probabilities
        n_steps = 1 if self._is_linear(statistic) else 6 if self.scorer.linear else 2
        for _ in range(n_steps):
            scores, slope = self._scores_and_slope(statistic, effect)
            if (abs(slope) if self.panel.relative else slope) < 1e-12 * self._dose_size:
                return np.nan, 0.0
            variance = (chances * scores**2).sum() - ((chances * scores).sum(axis=1) ** 2).sum()
            step, error = float(self._observed(scores).sum()) / slope, np.sqrt(max(variance, 0)) / abs(slope)
            effect += step
            if abs(step) < 0.01 * error:
                break
        return effect, float(error)

    def unit_scores(self, statistic: str, effect: float) -> Array:
        """What each unit would add to the error of the average difference in each arm, were `effect` constant."""
        residuals = self.residuals(effect)
        attenuation = max(self._sum(statistic, self._arm_slope, effect), 1e-12)
        return self.scorer.scores(statistic, residuals, residuals) / attenuation

    def influence(self, statistic: str, effect: float) -> Influence | None:
        """Each randomized unit's influence on the estimate `effect`."""
        if not np.isfinite(effect):
            return None
        residuals = self.residuals(effect)
        derivative = self._sum(statistic, self.slope, effect)
        attenuation = self._sum(statistic, self._arm_slope, effect)
        if not derivative or attenuation < 1e-12:
            return None

        def errors(values: Array) -> Array:
            scores = self._observed(self.scorer.scores(statistic, values, residuals))
            return (scores - self._through_overall_ratios(values)) / derivative

        # For a lift, what is left of the dose after the arms' difference in it.
        slopes = errors(self.slope - derivative / attenuation * self._arm_slope) if self.panel.relative else None
        return Influence.of(effect, errors(residuals), self.unit_weights, slopes, derivative / attenuation)

    def absorbed_effect(self, effect: float) -> float:
        """Estimate the bias of the average `effect`, if effects are linear in the rows' predicted outcomes.

        The outcome model takes part of such effects for noise, most of all in rows that stand out (Lei and Ding,
        "Regression adjustment in completely randomized experiments with a diverging number of covariates"). Their slope
        comes from a second estimating equation. The bias is how their residuals move the estimate, less how they would
        if the model had removed only their expected value. It vanishes in large samples.
        """
        panel, layout, residuals = self.panel, self.layout, self.residuals(effect)
        predictions = np.ma.array(self.blinded(effect).outcomes - residuals, mask=~layout.seen)
        levels = (predictions - np.ma.average(predictions, 0, layout.weights)).mean(axis=1, keepdims=True).filled(0.0)
        levels /= np.abs(levels).max() or 1.0
        effects = levels if panel.denominators is None else levels * panel.denominators
        adjusted = self.scorer.response(panel.scored(effects * panel.treated))
        centred = layout.seen * panel.scored(effects * (panel.treated - layout.propensity[panel.units]))
        total = partial(self._sum, "average", effect=effect)
        moved, derivative = total(adjusted), total(self.slope)
        change = total(levels * (adjusted - moved / derivative * self.slope))
        slope = total(levels * residuals) / change if abs(change) > 1e-9 else 0.0
        return slope * (moved - total(centred)) / derivative

    @cached_property
    def _odds(self) -> Array:
        """What an untreated cell counts for, beside a treated one. It is 0 where the period has no comparison."""
        layout = self.layout
        return (layout.counts > 0) * layout.propensity / np.where(layout.waiting > 0, layout.waiting, np.inf)

    @cached_property
    def _cell_coefficients(self) -> Array:
        """The factor of each unit's total in each period, in the plain difference between treated and untreated."""
        observed = self.panel.observed
        plain = (self._odds > 0) * self.panel.exposure[observed] - self._odds * self.layout.untreated[observed]
        return self.layout.emphasis * plain

    def _through_overall_ratios(self, values: Array) -> Array | float:
        """What a unit adds by moving its periods' overall ratios, where the arms' denominators differ."""
        if (denominators := self.panel.denominators) is None:
            return 0.0
        imbalance = (self._cell_coefficients * denominators).sum(axis=0) / np.maximum(denominators.sum(axis=0), 1e-300)
        return values @ imbalance / (self.layout.emphasis * self.layout.propensity * (self._odds > 0)).sum()

    @cached_property
    def unit_weights(self) -> UnitWeights:
        panel, layout, cells = self.panel, self.layout, self._cell_coefficients
        sizes = layout.counts if panel.denominators is None else panel.denominators
        squares, shares = (cells**2).sum(axis=1), (np.abs(cells) * sizes).sum(axis=1)
        by_arm = (layout.emphasis * (self._odds > 0)) ** 2 @ panel.exposure.T
        by_arm += (layout.emphasis * self._odds) ** 2 @ layout.untreated.T
        largest = (by_arm * (layout.probabilities > 0)).max(axis=1)
        return UnitWeights.of_each(
            panel.law,
            panel.observed,
            panel.first_rows,
            coefficients=np.sqrt(squares),
            leverages=shares / shares.sum(),
            loads=(cells**2 * sizes).sum(axis=1),
            reach=np.sqrt(largest / np.where(squares > 0, squares, np.inf)),
        )

    def _ratio(self, statistic: str, effect: float, shifts: bool) -> Ratio:
        residuals = self.residuals(effect)
        parts = [self.scorer.scores(statistic, values, residuals) for values in [residuals] + [-self.slope] * shifts]
        # Whitening magnifies rounding errors as it does the residuals.
        gain = np.abs(parts[0]).max(axis=1).sum() / (np.abs(residuals).mean() or 1.0)
        noise = self.blinded(effect).noise * gain
        if statistic == "average":
            both = CohortVariance(self.panel.law, self.panel.observed).under_draws(self.draws, parts[0])
            sums, variance = both[:1], both[1:]
        else:
            sums, variance = self.draws.arm_sums(np.stack(parts, axis=2)), None
        return Ratio.of(self.draws, sums, variance, origin=effect, noise=noise, dose_size=self._dose_size)

    def _observed_near(self, statistic: str, effect: float) -> Callable[[float], float]:
        """The observed value as `Ratio` compares it, with the weights and any learner held as they are at `effect`."""
        residuals, variance = self.residuals(effect), CohortVariance(self.panel.law, self.panel.observed).observed
        here, slope = (
            self._observed(self.scorer.scores(statistic, part, residuals)) for part in (residuals, self.slope)
        )

        def observed(at: float) -> float:
            total = float((scores := here - (at - effect) * slope).sum())
            return total / (np.sqrt(variance(scores) + total**2) or 1.0) if statistic == "average" else total

        return observed

    def test(self, statistic: str, question: Question) -> Inference:
        effect, error = self.estimate(statistic)
        if self._is_linear(statistic):
            ratio = self._ratio(statistic, question.null_effect, question.alpha is not None)
            return infer_linear(ratio, lambda at: self._ratio(statistic, at, True), effect, question)

        @lru_cache(1)
        def evaluate(at: float) -> tuple[Null, Array]:
            ratio = self._ratio(statistic, at, False)
            return ratio.null(question.alternative), ratio.statistics

        def around(at: float) -> Margin:
            null, observed = evaluate(at)[0], self._observed_near(statistic, at)
            return with_draws_held(null, observed, at, question.alternative, question.alpha or 0)

        if question.alpha is not None:
            self.draws.expect_passes()
        precision = PRECISION if self.scorer.linear else LEARNER_PRECISION
        predictions = Predictions.if_large(
            around, self.draws.law.n_units, learner=self.scorer.learns, ratio=question.relative
        )
        return infer_by_refitting(evaluate, effect, lambda: error, question, precision, predictions=predictions)


def infer_own(sharp: SharpNull, statistic: Statistic, X: Table | None, question: Question) -> Inference:
    """`statistic` gets the panel less the null effect, and a matrix with 1 in the cells that a draw treats."""
    panel, (start, error) = sharp.panel, sharp.estimate("difference" if sharp.long else "average")
    # Each draw has its own transition, whose outcomes the statistic may not read.
    hidden = sharp.layout.untreated + panel.exposure == 0
    arguments = partial(_arguments, panel.exposure.astype(np.int64), hidden, panel.units)
    weights = sharp.layout.weights
    own = OwnStatistic(
        with_weights(statistic, weights), X, lambda at: sharp.blinded(at).outcomes, arguments, sharp.draws
    )
    step = error or float(np.nanstd(panel.Y)) or 1.0

    def search(effect: float) -> Inference:
        return infer_by_refitting(own.evaluator(question), effect, lambda: step, question, PRECISION, own=True)

    return own.infer(question, start, lambda: step, search)


def _arguments(exposure: Array, hidden: Array, units: Array, outcomes: Array, arms: Array) -> tuple[Array, Array]:
    return np.where(hidden[arms[units]], np.nan, outcomes), exposure[arms[units]]
