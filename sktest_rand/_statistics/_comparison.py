"""Test a constant effect in one two-arm comparison, with any outcome model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq

from .._engine import Draws, Null
from .._inputs import Covariates
from .._learning import Adjustment, BlockBalance, LinearSmoother, centre
from .._runtime import rounding_noise
from .._typing import Array, Model
from ._cohorts import centring_correction
from ._contrast import Contrast
from ._imputation import remove_effect
from ._inference import LEARNER_PRECISION, PRECISION, Inference, Question, infer_by_refitting, infer_linear
from ._ratio import Ratio
from ._sides import Sides

_LEVELS = (0.5, 0.35, 0.65, 0.2, 0.8)


class Comparison:
    """Rows that a two-arm law splits in two, the covariates that a learner may see, and a contrast.

    The learner is only ever given `outcomes - effect * treated`, which is what the null of that effect holds
    fixed. Outcomes are centred within `groups`, by default the law's blocks.

    `studentize` makes the contrast one for the average effect over rows, with `weights` if there are any: it is then
    unbiased whatever the effects are, and divided by a conservative standard error under each draw. `interact` adds
    Lin's within-arm regressions on the covariates.

    The user's `sample_weight` counts a row as that many rows of its randomized unit, in every statistic and model.
    """

    def __init__(
        self,
        draws: Draws,
        units: Array,
        covariates: Covariates,
        model: Model,
        studentize: bool = False,
        interact: bool = False,
        groups: Array | None = None,
        weights: Array | None = None,
        sample_weight: Array | None = None,
    ) -> None:
        blocks = Contrast.blocks(draws, units) if groups is None else groups
        if weights is not None and np.ptp(weights) <= 1e-12 * weights.max():
            weights = None
        self.draws, self.sample_weight = draws, sample_weight
        self._setting = covariates, None if model is None else "linear", groups, weights
        combined = weights if sample_weight is None else sample_weight if weights is None else weights * sample_weight
        balance = None
        if blocks is not None:
            balance = BlockBalance.of(units, blocks, draws.law.strata if groups is None else None, combined)
        #: Whether the contrast is unbiased for the weighted average effect.
        self.unbiased = studentize or (balance is None and weights is None)
        seed, n_jobs = draws.resampling.seed, draws.resampling.n_jobs
        balance = balance if studentize else None
        self.adjust = Adjustment(model, covariates, seed, n_jobs, units, blocks, balance, sample_weight)
        basis = None
        if interact and covariates.matrix.shape[1]:
            basis = LinearSmoother(covariates.matrix, blocks, sample_weight).standardized
        self._interacts = basis is not None
        self.contrast = Contrast(draws, units, basis, combined if studentize else sample_weight, studentize)
        self.treated = self.contrast.treated

    def variant(self, studentize: bool) -> "Comparison":
        """Return the same comparison with another contrast, and a linear model in place of any learner."""
        covariates, model, groups, weights = self._setting
        return Comparison(
            self.draws,
            self.contrast.units,
            covariates,
            model,
            studentize,
            groups=groups,
            weights=weights,
            sample_weight=self.sample_weight,
        )

    def estimand(self, rows: str) -> str:
        """Name what the contrast estimates, given the `rows` that the test is about."""
        if self.unbiased:
            return f"the average effect over {rows}"
        return "a constant effect; if effects vary, a mix that does not weight rows equally"

    @cached_property
    def slope(self) -> Array:
        """How residuals fall per unit of null effect. With a learner it only guides the estimate."""
        return self.adjust.response(self.treated)

    def residuals(self, outcomes: Array, effect: float) -> tuple[Array, float]:
        """Return the residuals under the null of `effect`, and their rounding noise."""
        # A linear map keeps rounding errors small, and the tie rule absorbs them; a learner might split on them.
        shifted = (
            outcomes - effect * self.treated if self.adjust.linear else remove_effect(outcomes, effect, self.treated)
        )
        noise = rounding_noise(shifted, abs(effect))
        return self.adjust(shifted, noise), noise

    def ratios(self, outcomes: Sequence[Array], effect: float, shifts: bool = False) -> list[Ratio]:
        residuals, noises = zip(*(self.residuals(column, effect) for column in outcomes), strict=True)
        if self._interacts:  # Regressions within small arms magnify rounding errors.
            noises = tuple(100 * noise for noise in noises)
        slope = self.slope if shifts else None
        return list(self.contrast.ratios(residuals, slope, effect, noises))

    def estimate(self, outcomes: Array) -> float:
        """The effect at which the adjusted arms do not differ; with a learner, one step toward it."""
        level, slope = (self.contrast.observed(self.adjust.centring(v - v[0], 0.0)) for v in (outcomes, self.treated))
        if not slope > 1e-9:
            return np.nan
        start = level / slope
        if self._interacts:
            return self.ratios([outcomes], start, shifts=True)[0].root
        slope = self.contrast.observed(self.slope)
        return start + self.contrast.observed(self.residuals(outcomes, start)[0]) / slope if slope > 1e-9 else np.nan

    def robust_error(self, outcomes: Array, effect: float) -> float | None:
        """The conservative standard error of the estimate `effect`, or None if the design leaves none.

        It is the root of the residuals' `Contrast.observed_variance`, over the contrast of `slope`.
        """
        variance = self.contrast.observed_variance(self.residuals(outcomes, effect)[0])
        slope = self.contrast.observed(self.slope)
        return None if variance is None or not slope > 1e-9 else float(np.sqrt(variance) / slope)

    def influence(self, outcomes: Array, effect: float) -> Array:
        """What each randomized unit adds to the estimate's distance from `effect`, scaled up for its block's mean."""
        totals = self.contrast.totals(self.residuals(outcomes, effect)[0]) * centring_correction(self.draws.law)
        return self.contrast.coefficients * totals / self.contrast.observed(self.slope)

    def unit_scores(self, outcomes: Array, effect: float) -> Array:
        """What each unit would add to the estimate's error in each arm, were `effect` constant."""
        contrast = self.contrast
        totals = contrast.totals(self.residuals(outcomes, effect)[0])
        scale = contrast.sizes.sum() * max(contrast.observed(self.slope), 1e-9)
        return np.column_stack([-contrast.weights[0] * totals, contrast.weights[1] * totals]) / scale

    def unadjusted_scores(self, outcomes: Array, effect: float) -> Array:
        """The same for the plain difference in weighted means."""
        contrast = self.contrast
        weights = np.ones(len(outcomes)) if contrast.row_weights is None else contrast.row_weights
        totals = np.bincount(
            contrast.units, weights * centre(outcomes - effect * self.treated, None, weights), len(contrast.sizes)
        )
        return np.column_stack([-contrast.weights[0] * totals, contrast.weights[1] * totals]) / weights.sum()

    def sides(self, outcomes: Array) -> Sides:
        return replace(self.contrast.sides(outcomes), sample_weight=self.sample_weight)

    def standard_error(self, outcomes: Array, effect: float) -> float:
        """A rough one, sqrt(sum of squared totals / (n1 n0)), to set the steps of a search."""
        residuals = self.residuals(outcomes, effect if np.isfinite(effect) else 0.0)[0]
        return float(self._standard_error(residuals) or np.abs(outcomes).max() * 1e-3)

    def _standard_error(self, residuals: Array) -> float:
        sizes = np.bincount(self.treated.astype(np.int64), self.contrast.row_weights, 2)
        return float(np.sqrt((self.contrast.totals(residuals) ** 2).sum() / max(sizes.prod(), 1)))

    def test_means(self, outcomes: Sequence[Array], question: Question) -> list[Inference]:
        """Test each outcome by the contrast of its residuals; linear adjustments share one pass."""
        if not self.adjust.linear:
            return [self.test(column, self._contrast_of(column, question), question) for column in outcomes]
        ratios = self.ratios(outcomes, question.null_effect, shifts=self._interacts or question.alpha is not None)
        return [
            infer_linear(
                ratio,
                lambda at, column=column: self.ratios([column], at, shifts=True)[0],  # type: ignore[misc]
                ratio.root if self._interacts else self.estimate(column),
                question,
            )
            for ratio, column in zip(ratios, outcomes, strict=True)
        ]

    def _contrast_of(self, outcomes: Array, question: Question) -> Callable[[float], tuple[Null, Array]]:
        def evaluate(effect: float) -> tuple[Null, Array]:
            ratio = self.ratios([outcomes], effect)[0]
            return ratio.null(question.alternative), ratio.statistics

        return evaluate

    def orderable(self, outcomes: Array, effect: float) -> tuple[Array, float]:
        """Return values in the order of the residuals, and the gap within which two of them are tied."""
        if self.adjust.only_centres:  # Centring on the mean would let one huge value swamp the others' digits.
            return remove_effect(outcomes, effect, self.treated), 0.0
        return self.residuals(outcomes, effect)

    def null_of(self, scores: Array, effect: float, alternative: str) -> tuple[Null, Array]:
        """Return the contrast of `scores`, such as ranks, under each draw: as a null, and on its own scale."""
        scores = centre(scores, Contrast.blocks(self.draws, self.contrast.units), self.sample_weight)
        ratio = next(self.contrast.ratios([scores], None, effect, [rounding_noise(scores)]))
        return ratio.null(alternative), ratio.statistics

    def test_scores(
        self, outcomes: Array, score: Callable[[float], Array], question: Question, robust: bool = False
    ) -> Inference:
        """Test by the contrast of `score(effect)`, a function of the residuals under that null.

        If `robust`, the estimate is the effect at which that contrast vanishes, not a difference in means. The scores
        set the steps of that search, so they must then be in the outcome's units.
        """

        def evaluate(effect: float) -> tuple[Null, Array]:
            return self.null_of(score(effect), effect, question.alternative)

        if not robust or np.ptp(self.treated) == 0:
            return self.test(outcomes, evaluate, question)
        start = float(np.median(outcomes[self.treated == 1]) - np.median(outcomes[self.treated == 0]))
        error = self._standard_error(score(start)) or 1e-3 * np.abs(outcomes).max() or 1.0
        effect, blocks = start, Contrast.blocks(self.draws, self.contrast.units)
        gap = cache(lambda at: self.contrast.observed(centre(score(at), blocks, self.sample_weight)))
        for reach in error * np.array([2, 10, 100]):
            if gap(start - reach) > 0 > gap(start + reach):
                effect = brentq(gap, start - reach, start + reach, xtol=self._precision * error)
                break
        return infer_by_refitting(evaluate, effect, lambda: error, question, self._precision)

    @property
    def _precision(self) -> float:
        return PRECISION if self.adjust.linear else LEARNER_PRECISION

    def test(
        self,
        outcomes: Array,
        evaluate: Callable[[float], tuple[Null, Array]],
        question: Question,
        effect: float | None = None,
        own: bool = False,
    ) -> Inference:
        """Test by any statistic, which `evaluate(effect)` computes under every draw. `own` marks a user's.

        The search for the interval starts at `effect`, by default the difference in means.
        """
        start, guesses = self.estimate(outcomes) if effect is None else effect, []
        if question.alpha is not None and np.ptp(self.treated):
            # With discrete outcomes, a test on order may accept only a gap between two of the values.
            control, treated = (np.quantile(outcomes[self.treated == arm], _LEVELS, method="nearest") for arm in (0, 1))
            guesses = list(treated - control)
        return infer_by_refitting(
            evaluate, start, lambda: self.standard_error(outcomes, start), question, self._precision, own, guesses
        )
