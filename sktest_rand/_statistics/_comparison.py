"""Test a constant effect in one two-arm comparison, with any outcome model."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.optimize import brentq

from .._engine import Draws, Null
from .._inputs import Covariates
from .._learning import TOLERATED_BIAS, TOLERATED_IF_POOLED, Adjustment, BlockBalance, LinearSmoother, centre
from .._runtime import rounding_noise
from .._typing import Array, Model
from ._arms_contrast import ArmsContrast
from ._base_contrast import BaseContrast, Scores, blocks_of, copies_of
from ._cohorts import centring_correction
from ._contrast import Contrast
from ._exact import evenly_spaced, exact_ratio, with_exact_law
from ._imputation import lift_dose, noise_after, remove_effect, size_of
from ._inference import LEARNER_PRECISION, PRECISION, Inference, Question, infer_by_refitting, infer_linear
from ._ratio import Ratio
from ._refits import Margin, Predictions
from ._sides import Sides
from ._student import StudentTest

_LEVELS = (0.5, 0.35, 0.65, 0.2, 0.8)


class Comparison:
    """Rows that a two-arm law splits in two, the covariates that a learner may see, and a contrast.

    The learner is only ever given `outcomes - effect * dose`, which is what the null of that effect holds
    fixed. The dose is the treatment, unless `dosed` or `on_scale` changes it.
    Outcomes are centred within `groups`, by default the law's blocks.

    `studentize` makes the contrast one for the average effect over rows, with `weights` if there are any: it is then
    unbiased whatever the effects are, and divided by a conservative standard error under each draw. `interact` adds
    Lin's within-arm regressions on the covariates. With `arm_coefficients` the law has more arms, and the two sides
    are those of an `ArmsContrast`. If the estimate will be `pooled` with others, small biases would add up.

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
        arm_coefficients: Array | None = None,
        pooled: bool = False,
    ) -> None:
        blocks = blocks_of(draws, units) if groups is None else groups
        if weights is not None and np.ptp(weights) <= 1e-12 * weights.max():
            weights = None
        self.draws, self.sample_weight = draws, sample_weight
        self._setting = covariates, None if model is None else "linear", groups, weights, arm_coefficients
        combined = weights if sample_weight is None else sample_weight if weights is None else weights * sample_weight
        self.copies, balance = copies_of(draws, units), None
        if isinstance(
            self.copies, np.ndarray
        ):  # To a mean, copies are a weight. They come without others of a row's own.
            sample_weight, combined = self.copies, self.copies if weights is None else self.copies * weights
        elif blocks is not None:
            balance = BlockBalance.of(units, blocks, draws.law.strata if groups is None else None, combined)
        #: Whether the contrast is unbiased for the weighted average effect.
        self.unbiased = studentize or (balance is None and weights is None)
        seed, n_jobs = draws.resampling.seed, draws.resampling.n_jobs
        balance = balance if studentize else None
        tolerated = TOLERATED_IF_POOLED if pooled else TOLERATED_BIAS
        tolerated = tolerated if studentize and not interact else np.inf
        self.adjust = Adjustment(model, covariates, seed, n_jobs, units, blocks, balance, sample_weight, tolerated)
        basis = None
        if interact and covariates.matrix.shape[1]:
            basis = LinearSmoother(covariates.matrix, blocks, sample_weight).standardized
        self.interacts = basis is not None
        row_weights = combined if studentize else sample_weight
        self.contrast: BaseContrast = (
            Contrast(draws, units, basis, row_weights, studentize)
            if arm_coefficients is None
            else ArmsContrast(draws, units, arm_coefficients, row_weights, studentize)
        )
        self.treated, self.dose, self.dose_size = self.contrast.treated, self.contrast.pattern, 1.0

    def dosed(self, dose: Array) -> "Comparison":
        """Return the same comparison, for the effect of one unit of `dose`."""
        other = copy.copy(self)
        vars(other).pop("slope", None)
        other.dose, other.dose_size = dose, size_of(dose)
        return other

    def on_scale(self, outcomes: Array, question: Question) -> "Comparison":
        """Return the comparison for the lift in these outcomes, if that is the question."""
        return self.dosed(lift_dose(outcomes, self.treated)) if question.relative and self.is_difference else self

    @property
    def is_difference(self) -> bool:
        """Whether the effect is a difference between the arms, and not a ratio of two."""
        return self.dose is self.contrast.pattern

    def variant(self, studentize: bool) -> "Comparison":
        """Return the same comparison with another contrast, and a linear model in place of any learner."""
        covariates, model, groups, weights, arm_coefficients = self._setting
        other = Comparison(
            self.draws,
            self.contrast.units,
            covariates,
            model,
            studentize,
            groups=groups,
            weights=weights,
            sample_weight=self.sample_weight,
            arm_coefficients=arm_coefficients,
        )
        return other if self.is_difference else other.dosed(self.dose)

    def estimand(self, rows: str) -> str:
        """Name what the contrast estimates, given the `rows` that the test is about."""
        if self.unbiased:
            return f"the average effect over {rows}"
        return "a constant effect; if effects vary, a mix that does not weight rows equally"

    @cached_property
    def slope(self) -> Array:
        """How residuals fall per unit of null effect. With a learner it only guides the estimate."""
        return self.adjust.response(self.dose)

    @cached_property
    def _arm_slope(self) -> Array:
        """The same for a difference between the arms."""
        return self.slope if self.is_difference else self.adjust.response(self.contrast.pattern)

    @property
    def kept(self) -> float:
        """The share of a difference between the arms that the adjustment leaves in the contrast."""
        return self.contrast.observed(self._arm_slope)

    def _pace(self, slope: Array) -> float:
        """How fast the contrast falls with the effect, or NaN if it does not. Only a dose can make it rise."""
        pace = self.contrast.observed(slope)
        return pace if (pace if self.is_difference else abs(pace)) > 1e-9 * np.abs(self.dose).mean() else np.nan

    def residuals(self, outcomes: Array, effect: float) -> tuple[Array, float]:
        """Return the residuals under the null of `effect`, and their rounding noise."""
        # A linear map keeps rounding errors small, and the tie rule absorbs them; a learner might split on them.
        shifted = outcomes - effect * self.dose if self.adjust.linear else remove_effect(outcomes, effect, self.dose)
        noise = noise_after(shifted, effect, self.dose)
        return self.adjust(shifted, noise), noise

    def scores(self, outcomes: Array, effect: float, shifts: bool) -> Scores:
        """The residuals under the null of `effect`; with `shifts`, also how they move from there."""
        residuals, noise = self.residuals(outcomes, effect)
        if self.interacts:  # Regressions within small arms magnify rounding errors.
            noise *= 100
        return Scores(residuals, noise, self.slope if shifts else None, self.dose_size)

    def ratio(self, outcomes: Array, effect: float, shifts: bool = False) -> Ratio:
        return next(self.contrast.ratios([self.scores(outcomes, effect, shifts)], effect))

    def estimate(self, outcomes: Array) -> float:
        """The effect at which the adjusted arms do not differ; with a learner, one step toward it."""
        level, slope = (self.adjust.centring(values - values[0], 0.0) for values in (outcomes, self.dose))
        start = self.contrast.observed(level) / self._pace(slope)
        if np.isnan(start):
            return np.nan
        if self.interacts:
            return self.ratio(outcomes, start, shifts=True).root
        pace = self._pace(self.slope)
        return np.nan if np.isnan(pace) else start + self.contrast.observed(self.residuals(outcomes, start)[0]) / pace

    def student(self, outcomes: Array, effect: float, degrees: float = np.inf) -> StudentTest | None:
        """The large-sample test of the estimate `effect`, or None if the design leaves no variance for one.

        Its conservative error is the root of the residuals' `Contrast.observed_variance`, over the contrast of `slope`.
        """
        pace, variance = self._pace(self.slope), self.contrast.observed_variance
        if np.isnan(pace) or not self.contrast.has_variance:
            return None
        slopes = None if self.is_difference else self.dose_residuals / pace
        return StudentTest.of(effect, degrees, variance, self.residuals(outcomes, effect)[0] / pace, slopes)

    @property
    def dose_residuals(self) -> Array:
        """What is left of the dose after the adjustment and the arms' difference in it."""
        return self.slope - self.contrast.observed(self.slope) / max(self.kept, 1e-9) * self._arm_slope

    def influence(self, residuals: Array) -> Array:
        """What each randomized unit adds to the arms' difference in `residuals`, scaled up for its block's mean."""
        totals = self.contrast.totals(residuals) * centring_correction(self.draws.law)
        return self.contrast.coefficients * totals / self.kept

    def unit_scores(self, outcomes: Array, effect: float) -> Array:
        """What one copy of each unit would add to the arms' difference in each arm, were `effect` constant."""
        contrast = self.contrast
        totals = contrast.totals(self.residuals(outcomes, effect)[0])
        scale = contrast.sizes.sum() * max(self.kept, 1e-9)
        return contrast.signed_weights * (totals / self.draws.law.copies)[:, None] / scale

    def unadjusted_scores(self, outcomes: Array, effect: float) -> Array:
        """The same for the plain difference in weighted means."""
        contrast = self.contrast
        weights = np.ones(len(outcomes)) if contrast.row_weights is None else contrast.row_weights
        totals = np.bincount(
            contrast.units, weights * centre(outcomes - effect * self.dose, None, weights), len(contrast.sizes)
        )
        return contrast.signed_weights * totals[:, None] / weights.sum()

    def sides(self, outcomes: Array) -> Sides:
        dose = None if self.is_difference else self.dose
        return replace(self.contrast.sides(outcomes), sample_weight=self.sample_weight, dose=dose)

    def standard_error(self, outcomes: Array, effect: float) -> float:
        """A rough one, sqrt(sum of squared totals / (n1 n0)), to set the steps of a search."""
        residuals = self.adjust.response(outcomes - (effect if np.isfinite(effect) else 0.0) * self.dose)
        error = float(self._standard_error(residuals) or np.abs(outcomes).max() * 1e-3)
        if self.is_difference:
            return error
        return error / (
            max(abs(self.contrast.observed(self.slope)), self._standard_error(self.slope)) or self.dose_size
        )

    def _standard_error(self, residuals: Array) -> float:
        sizes = np.bincount(self.treated.astype(np.int64), self.contrast.row_weights, 2)
        return float(
            np.sqrt((self.contrast.totals(residuals) ** 2 / self.draws.law.copies).sum() / max(sizes.prod(), 1))
        )

    def test_means(self, outcomes: Sequence[Array], question: Question) -> list[Inference]:
        """Test each outcome by the contrast of its residuals; linear adjustments share one pass."""
        columns = [(self.on_scale(column, question), column, question.about(column)) for column in outcomes]
        if not self.adjust.linear:
            return [own._test_with_learner(column, asked) for own, column, asked in columns]
        origin, shifts = question.null_effect, self.interacts or question.alpha is not None
        scores = [own.scores(column, origin, shifts) for own, column, _ in columns]
        # Only no effect leaves the outcomes' ties as they are, so other effects, and the interval, rest on draws.
        exact = [None if origin or self.interacts else exact_ratio(self.contrast, one, origin) for one in scores]
        drawn = [one for one, found in zip(scores, exact, strict=True) if shifts or found is None]
        ratios, inferences = self.contrast.ratios(drawn, origin) if drawn else iter(()), []
        for found, (own, column, asked) in zip(exact, columns, strict=True):
            ratio = next(ratios) if shifts or found is None else found
            estimate = ratio.root if self.interacts else own.estimate(column)
            inference = infer_linear(ratio, partial(own.ratio, column, shifts=True), estimate, asked)
            inferences.append(
                inference if found is None else with_exact_law(inference, found, self.draws.n_draws, asked)
            )
        return inferences

    def _test_with_learner(self, outcomes: Array, question: Question) -> Inference:
        """Between refits, residuals are taken to move with the effect as they would with no learner."""
        ratio = cache(partial(self.ratio, outcomes, shifts=question.alpha is not None))

        def evaluate(effect: float) -> tuple[Null, Array]:
            return ratio(effect).null(question.alternative), ratio(effect).statistics

        def around(effect: float) -> Margin:
            rerun = ratio(effect)
            return lambda at: rerun.null(question.alternative, at).margin(question.alpha or 0)

        evaluate(question.null_effect)  # Before the estimate's fit, which a power simulation may then not need.
        return self.test(outcomes, evaluate, question, around=around)

    def null_of(self, scores: Array, effect: float, alternative: str) -> tuple[Null, Array]:
        """Return the contrast of `scores`, such as ranks, under each draw: as a null, and on its own scale."""
        scores = centre(scores, blocks_of(self.draws, self.contrast.units), self.adjust.weights)
        column = Scores(scores, rounding_noise(scores))
        if (ratio := exact_ratio(self.contrast, column, effect)) is not None:
            return ratio.null(alternative), evenly_spaced(ratio.statistics, ratio.weights, self.draws.n_draws)
        ratio = next(self.contrast.ratios([column], effect))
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
        effect, blocks = start, blocks_of(self.draws, self.contrast.units)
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
        around: Callable[[float], Margin] | None = None,
    ) -> Inference:
        """Test by any statistic, which `evaluate(effect)` computes under every draw. `own` marks a user's.

        The search for the interval starts at `effect`, by default the difference in means. `around` is as for
        `Predictions`.
        """
        start, guesses = self.estimate(outcomes) if effect is None else effect, []
        if question.alpha is not None and np.ptp(self.treated) and self.is_difference:
            # With discrete outcomes, a test on order may accept only a gap between two of the values.
            control, treated = (np.quantile(outcomes[self.treated == arm], _LEVELS, method="nearest") for arm in (0, 1))
            guesses = list(treated - control)
        predictions = around and Predictions.if_large(
            around, self.draws.law.n_units, learner=not self.adjust.linear, ratio=not self.is_difference
        )
        error = partial(self.standard_error, outcomes, start)
        return infer_by_refitting(evaluate, start, error, question, self._precision, own, guesses, predictions)
