"""The randomization test of one comparison, and its interval: by the residuals' means, or by any other statistic."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq

from ..._draws import Null
from ..._runtime import rounding_noise
from ..._scores import centre
from ..._typing import Array
from .._statistics._intervals import Margin, Predictions
from .._statistics._inversion import LEARNER_PRECISION, PRECISION, Inference, Question, infer_by_refitting, infer_linear
from .._statistics._unit_sums import UnitSums, blocks_of
from ._comparison import Comparison
from ._exact import exact_ratio, tabulated, with_exact_law
from ._linear_score import LinearScore, rough_error

_LEVELS = (0.5, 0.35, 0.65, 0.2, 0.8)


def infer_means(estimands: Sequence[LinearScore], question: Question) -> list[Inference]:
    """Test each estimand of one comparison by the contrast of its residuals. Linear adjustments share one pass."""
    comparison = estimands[0].comparison
    questions = [question._replace(relative=one.relative).about(one.arm_rows.outcomes) for one in estimands]
    if not comparison.adjust.linear:
        return list(map(_infer_with_learner, estimands, questions))
    contrast, origin, shifts = comparison.contrast, question.null_effect, question.alpha is not None
    scores = [one.sums(origin, shifts) for one in estimands]
    # Only no effect leaves the outcomes' ties as they are, so other effects, and the interval, rest on draws.
    exact = [None if origin or comparison.interacts else exact_ratio(contrast, one, origin) for one in scores]
    drawn = [one for one, found in zip(scores, exact, strict=True) if shifts or found is None]
    ratios, inferences = contrast.ratios(drawn, origin) if drawn else iter(()), []
    for found, one, asked in zip(exact, estimands, questions, strict=True):
        ratio = next(ratios) if shifts or found is None else found
        inference = infer_linear(ratio, partial(one.ratio, shifts=True), one.estimate, asked)
        inferences.append(
            inference if found is None else with_exact_law(inference, found, comparison.draws.n_draws, asked)
        )
    return inferences


def _infer_with_learner(estimand: LinearScore, question: Question) -> Inference:
    """Between refits, residuals are taken to move with the effect as they would with no learner."""
    ratio = cache(partial(estimand.ratio, shifts=question.alpha is not None))

    def evaluate(effect: float) -> tuple[Null, Array]:
        return ratio(effect).null(question.alternative), ratio(effect).statistics

    def around(effect: float) -> Margin:
        rerun = ratio(effect)
        return lambda at: rerun.null(question.alternative, at).margin(question.alpha or 0)

    evaluate(question.null_effect)  # Before the estimate's fit, which a power simulation may then not need.
    inference = infer_by_search(estimand, evaluate, question, around=around)
    return inference._replace(pivots=ratio(question.null_effect).pivots(question.null_effect))


def null_of(comparison: Comparison, scores: Array, effect: float, alternative: str) -> tuple[Null, Array]:
    """Return the contrast of `scores`, such as ranks, under each draw: as a null, and on its own scale."""
    contrast, draws = comparison.contrast, comparison.draws
    scores = centre(scores, blocks_of(draws, comparison.units), comparison.adjust.weights)
    column = UnitSums(comparison.reducer(scores), rounding_noise(scores))
    if (ratio := exact_ratio(contrast, column, effect)) is not None:
        return tabulated(ratio.null(alternative), ratio.statistics, draws.n_draws)
    ratio = next(contrast.ratios([column], effect))
    return ratio.null(alternative), ratio.statistics


def infer_scores(
    estimand: LinearScore, score: Callable[[float], Array], question: Question, robust: bool = False
) -> Inference:
    """Test by the contrast of `score(effect)`, a function of the residuals under that null.

    If `robust`, the estimate is the effect at which that contrast vanishes, not a difference in means. The scores
    set the steps of that search, so they must then be in the outcome's units.
    """
    comparison, outcomes, treated = estimand.comparison, estimand.outcomes, estimand.comparison.treated

    def evaluate(effect: float) -> tuple[Null, Array]:
        return null_of(comparison, score(effect), effect, question.alternative)

    if not robust or np.ptp(treated) == 0:
        return infer_by_search(estimand, evaluate, question)
    start = float(np.median(outcomes[treated == 1]) - np.median(outcomes[treated == 0]))
    error = rough_error(comparison, score(start)) or 1e-3 * np.abs(outcomes).max() or 1.0
    effect, blocks = start, blocks_of(comparison.draws, comparison.units)
    gap = cache(lambda at: comparison.observed(centre(score(at), blocks, comparison.sample_weight)))
    for reach in error * np.array([2, 10, 100]):
        if gap(start - reach) > 0 > gap(start + reach):
            effect = brentq(gap, start - reach, start + reach, xtol=search_precision(comparison) * error)
            break
    return infer_by_refitting(evaluate, effect, lambda: error, question, search_precision(comparison))


def search_precision(comparison: Comparison) -> float:
    return LEARNER_PRECISION if comparison.adjust.learns else PRECISION


def infer_by_search(
    estimand: LinearScore,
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
    comparison, start, guesses = estimand.comparison, estimand.estimate if effect is None else effect, []
    if question.alpha is not None and np.ptp(comparison.treated) and estimand.is_difference:
        # With discrete outcomes, a test on order may accept only a gap between two of the values.
        control, treated = (
            np.quantile(estimand.outcomes[comparison.treated == arm], _LEVELS, method="nearest") for arm in (0, 1)
        )
        guesses = list(treated - control)
    predictions = around and Predictions.if_large(
        around, comparison.draws.law.n_units, learner=comparison.adjust.learns, ratio=not estimand.is_difference
    )
    if predictions and effect is None and not comparison.adjust.linear:  # The estimate's fit is nearer to both ends.
        predictions = predictions._replace(start=estimand.start)
    step = partial(estimand.step, start)
    return infer_by_refitting(evaluate, start, step, question, search_precision(comparison), own, guesses, predictions)
