"""Test a constant effect in one two-arm comparison, with any outcome model."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._engine import Draws, Null, Ratio, rounding_noise
from .._typing import Array
from ._adjustment import Adjustment
from ._contrast import Contrast
from ._covariates import Covariates
from ._inference import LEARNER_PRECISION, PRECISION, Inference, Question, infer_by_refitting, infer_linear
from ._linear import LinearSmoother, centre


class Comparison:
    """Rows that a two-arm law splits in two, the covariates that a learner may see, and a contrast.

    The learner is only ever given `outcomes - effect * treated`, which is what the null of that effect holds
    fixed. `interact` adds Lin's within-arm regressions on the covariates.
    """

    def __init__(
        self,
        draws: Draws,
        units: Array,
        covariates: Covariates,
        model: Any,
        studentize: bool = False,
        interact: bool = False,
    ) -> None:
        blocks = Contrast.blocks(draws, units)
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
        shifted = outcomes - effect * self.treated
        noise = rounding_noise(shifted, abs(effect))
        return self.adjust(shifted, noise), noise

    def ratios(self, outcomes: Sequence[Array], effect: float, shifts: bool = False) -> list[Ratio]:
        residuals, noises = zip(*(self.residuals(column, effect) for column in outcomes), strict=True)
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
        n_treated = self.treated.sum()
        spread = np.sqrt((self.contrast.totals(residuals) ** 2).sum() / max(n_treated * (len(outcomes) - n_treated), 1))
        return float(spread or np.abs(outcomes).max() * 1e-3)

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

    def test_scores(self, outcomes: Array, score: Callable[[Array, float], Array], question: Question) -> Inference:
        """Test by the contrast of `score(residuals, noise)`, such as their ranks."""

        def evaluate(effect: float) -> tuple[Null, Array]:
            scores = score(*self.residuals(outcomes, effect))
            scores = centre(scores, Contrast.blocks(self.draws, self.contrast.units))
            ratio = next(self.contrast.ratios([scores], None, effect, [rounding_noise(scores)], self.studentize))
            return ratio.null(question.alternative), ratio.statistics

        return self.test(outcomes, evaluate, question)

    def test(
        self,
        outcomes: Array,
        evaluate: Callable[[float], tuple[Null, Array]],
        question: Question,
        increasing: bool = True,
    ) -> Inference:
        """Test by any statistic, which `evaluate(effect)` computes under every draw."""
        effect = self.estimate(outcomes)
        precision = PRECISION if self.adjust.linear else LEARNER_PRECISION
        return infer_by_refitting(
            evaluate, effect, lambda: self.standard_error(outcomes, effect), question, precision, increasing
        )
