"""Test a constant effect in one two-arm comparison, with any outcome model."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._engine import Draws, Null, Ratio, rounding_noise
from .._typing import Array
from ._adjustment import Adjustment
from ._callable import callable_null
from ._contrast import Contrast
from ._covariates import Covariates
from ._imputation import remove_effect
from ._inference import LEARNER_PRECISION, PRECISION, Inference, Question, infer_by_refitting, infer_linear
from ._linear import LinearSmoother, centre

_LEVELS = (0.5, 0.35, 0.65, 0.2, 0.8)


class Comparison:
    """Rows that a two-arm law splits in two, the covariates that a learner may see, and a contrast.

    The learner is only ever given `outcomes - effect * treated`, which is what the null of that effect holds
    fixed. `interact` adds Lin's within-arm regressions on the covariates. Outcomes are centred within `groups`, by
    default the law's blocks.
    """

    def __init__(
        self,
        draws: Draws,
        units: Array,
        covariates: Covariates,
        model: Any,
        studentize: bool = False,
        interact: bool = False,
        groups: Array | None = None,
    ) -> None:
        blocks = Contrast.blocks(draws, units) if groups is None else groups
        self.draws, self.studentize = draws, studentize
        self.adjust = Adjustment(model, covariates, draws.resampling, units, blocks)
        basis = None
        if interact and covariates.matrix.shape[1]:
            basis = LinearSmoother(covariates.matrix, blocks).basis * np.sqrt(len(units))
        self._interacts = basis is not None
        self.contrast = Contrast(draws, units, basis)
        self.treated = self.contrast.treated

    @cached_property
    def _slope(self) -> Array:
        """How residuals fall per unit of null effect. With a learner it only guides the estimate."""
        return self.adjust(self.treated) if self.adjust.linear else self.treated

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
        slope = self._slope if shifts else None
        return list(self.contrast.ratios(residuals, slope, effect, noises, self.studentize))

    def estimate(self, outcomes: Array) -> float:
        """The effect at which the adjusted arms do not differ; with a learner, one step toward it."""
        start = self.contrast.observed(outcomes)
        if not np.isfinite(start):
            return np.nan
        if self._interacts:
            return self.ratios([outcomes], start, shifts=True)[0].root
        slope = self.contrast.observed(self._slope)
        return start + self.contrast.observed(self.residuals(outcomes, start)[0]) / slope if slope > 1e-9 else np.nan

    def standard_error(self, outcomes: Array, effect: float) -> float:
        """A rough one, to set the steps of a search."""
        residuals = self.residuals(outcomes, effect if np.isfinite(effect) else 0.0)[0]
        return float(self._standard_error(residuals) or np.abs(outcomes).max() * 1e-3)

    def _standard_error(self, residuals: Array) -> float:
        n_treated = self.treated.sum()
        return float(
            np.sqrt((self.contrast.totals(residuals) ** 2).sum() / max(n_treated * (len(residuals) - n_treated), 1))
        )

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

    def test_scores(
        self, outcomes: Array, score: Callable[[float], Array], question: Question, robust: bool = False
    ) -> Inference:
        """Test by the contrast of `score(effect)`, such as the ranks of the residuals under that null.

        If `robust`, the estimate is the effect at which that contrast vanishes, not a difference in means.
        """

        def evaluate(effect: float) -> tuple[Null, Array]:
            scores = centre(score(effect), Contrast.blocks(self.draws, self.contrast.units))
            ratio = next(self.contrast.ratios([scores], None, effect, [rounding_noise(scores)], self.studentize))
            return ratio.null(question.alternative), ratio.statistics

        if not robust or np.ptp(self.treated) == 0:
            return self.test(outcomes, evaluate, question)
        start = float(np.median(outcomes[self.treated == 1]) - np.median(outcomes[self.treated == 0]))
        error = self._standard_error(score(start)) or 1e-3 * np.abs(outcomes).max() or 1.0
        effect = start
        for reach in error * np.array([2, 10, 100]):
            gap = cache(lambda at: self.contrast.observed(score(at)))
            if gap(start - reach) > 0 > gap(start + reach):
                effect = brentq(gap, start - reach, start + reach, xtol=self._precision * error)
                break
        return infer_by_refitting(evaluate, effect, lambda: error, question, self._precision)

    @property
    def _precision(self) -> float:
        return PRECISION if self.adjust.linear else LEARNER_PRECISION

    def test(
        self, outcomes: Array, evaluate: Callable[[float], tuple[Null, Array]], question: Question, own: bool = False
    ) -> Inference:
        """Test by any statistic, which `evaluate(effect)` computes under every draw. `own` marks a user's."""
        effect, guesses = self.estimate(outcomes), []
        if question.alpha is not None and np.ptp(self.treated):
            # With discrete outcomes, a test on order may accept only a gap between two of the values.
            control, treated = (np.quantile(outcomes[self.treated == arm], _LEVELS, method="nearest") for arm in (0, 1))
            guesses = list(treated - control)
        return infer_by_refitting(
            evaluate, effect, lambda: self.standard_error(outcomes, effect), question, self._precision, own, guesses
        )

    def test_callable(
        self,
        statistic: Callable[..., Any],
        X: Any,
        outcomes: Array,
        question: Question,
        rows: tuple[Array, Array] | None = None,
    ) -> Inference:
        """Test by the user's statistic. It sees `rows` (outcomes and units), by default those compared."""
        values, units = rows or (outcomes, self.contrast.units)

        def evaluate(effect: float) -> tuple[Null, Array]:
            shifted = remove_effect(values, effect, self.draws.observed[units])
            null = callable_null(statistic, X, shifted, units, self.draws, question.alternative)
            return null, null.values

        return self.test(outcomes, evaluate, question, own=True)
