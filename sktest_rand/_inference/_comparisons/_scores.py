"""Test by scores that are any function of the outcomes which the null holds fixed."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._draws import Null
from ..._typing import Array
from ...exceptions import NoComparisonError
from .._large_sample._means import check_dominance
from .._large_sample._student import StudentTest
from .._result import Finding, Guarantee
from .._statistics._arm_rows import ArmRows
from .._statistics._imputation import remove_effect
from .._statistics._intervals import find_crossing
from .._statistics._inversion import Inference, Question, agreeing, infer_by_refitting
from .._statistics._ranks import without_collapsed_interval
from ._comparison import Comparison
from ._findings import broken_pair_cautions, fixed_weight_cautions, guarantee_of, shift_result
from ._linear_score import LinearScore
from ._randomization import infer_means, search_precision

_SHIFT = "the constant shift that makes the arms' mean scores equal"
_NO_VARIANCE = (
    "The estimate has no usable standard error, so there is no interval, and only `null_effect=0` can be tested. The "
    "possible causes are that the estimate is not finite, its influence values do not vary, an arm has a single unit, "
    "there are too many covariates, or the design does not declare its blocks and clusters."
)


@dataclass(frozen=True)
class ScoreStatistic:
    """The contrast of `score(outcomes less the effect)`, after the comparison's adjustment."""

    comparison: Comparison
    outcomes: Array
    score: Callable[[Array], Array]
    question: Question
    studentized: bool = True

    @cached_property
    def arm_rows(self) -> ArmRows:
        return self.comparison.sample.arm_rows(self.outcomes)

    def _scores(self, effect: float) -> LinearScore:
        shifted = remove_effect(self.outcomes, effect, self.comparison.sample.treated)
        return LinearScore(self.comparison, self.score(shifted))

    def __call__(self, effect: float) -> tuple[Null, Array]:
        """Return the statistic under each draw: as a null, and on its own scale."""
        ratio = self._scores(effect).ratio(0.0)
        ratio = ratio if self.studentized else replace(ratio, variance=None)
        return ratio.null(self.question.alternative), ratio.statistics

    def shift(self) -> float:
        """Return the middle of the effects at which the contrast falls through 0 (Hodges and Lehmann).

        A linear model stands in for any learner, which would be refitted at every step.
        """
        linear, reach = replace(self, comparison=self.comparison.without_learner(True)), 2 * np.ptp(self.outcomes)
        if not reach:
            return 0.0
        above, below = (self.arm_rows.means(self._scores(at).outcomes) @ [-1, 1] for at in (-reach, reach))
        if not above > 0 > below:
            raise ValueError("With `estimates_shift = True`, the scores must rise with the outcome, but they do not.")

        def end(side: int) -> float:
            return find_crossing(
                lambda effect: linear._scores(effect).estimate - side * 1e-12 * above, (-reach, reach), 1e-13 * reach
            )

        return (end(-1) + end(1)) / 2

    def invert(self, effect: float) -> Inference:
        """Test the null effect, and search for the interval around the estimate `effect`."""
        step = partial(LinearScore(self.comparison, self.outcomes).step, effect)
        return infer_by_refitting(self, effect, step, self.question, search_precision(self.comparison))

    def around_estimate(self, linearized: LinearScore) -> Inference:
        """Test an effect that is no shift. The scores can test only 0; other effects shift the `linearized` values."""
        (approximate,), question = infer_means([linearized], self.question), self.question
        if question.null_effect:
            return approximate
        null, values = self(0.0)
        return Inference(
            null, values, approximate.effect, agreeing(approximate.confint, null.p_value, approximate.effect, question)
        )


def compare_scores(
    statistic: ScoreStatistic,
    estimate: tuple[float, Array] | None,
    is_shift: bool,
    hypothesis: str,
    conditioning: Hashable,
    estimand: str,
) -> Finding:
    """Test by scores, and by any `estimate` with its rows' influence values. An effect that `is_shift` is inverted."""
    question, arm_rows = statistic.question, statistic.arm_rows
    arms = statistic.comparison.arm_rows(statistic.outcomes).arms
    result_of = partial(Finding.of, hypothesis=hypothesis, conditioning=conditioning, arms=arms)
    if estimate is None and not is_shift:
        return result_of(Inference(*statistic(question.null_effect), effect=None, confint=None))
    if estimate is None:
        found = without_collapsed_interval(
            statistic.invert(statistic.shift()), arm_rows.outcomes, arm_rows.treated, question
        )
        return shift_result(result_of(found, estimand=_SHIFT), arm_rows)
    result_of = partial(result_of, estimand=estimand)
    linearized, student = _linearize(statistic, *estimate)
    if linearized is not None and student is not None and linearized.influence is not None:
        if is_shift:
            result = result_of(statistic.invert(linearized.estimate), guarantee=Guarantee.INTERVAL_AVERAGE)
        else:
            words = f"The effect is {question.null_effect:g}" if question.null_effect else hypothesis
            result = result_of(
                statistic.around_estimate(linearized), hypothesis=words, guarantee=Guarantee.OWN_ESTIMAND
            )
        wanted = question.alpha is not None or question.null_effect
        cautions = check_dominance(linearized.influence, student.error) if wanted else ()
        cautions += fixed_weight_cautions(linearized) + broken_pair_cautions(linearized, question)
        result = result.with_estimate(variance_reduction=linearized.variance_reduction())
        result = replace(result, large_sample=student, cautions=cautions)
        return result.with_influence(linearized.influence, statistic.comparison.draws)
    effect = estimate[0] if linearized is None else linearized.estimate
    if is_shift:
        return shift_result(result_of(statistic.invert(effect)), arm_rows)
    if question.null_effect:
        raise NoComparisonError(_NO_VARIANCE)
    found = Inference(*statistic(0.0), effect=effect, confint=None, withheld=_NO_VARIANCE)
    return result_of(found, guarantee=Guarantee.NO_EFFECT_ONLY)


def _linearize(
    statistic: ScoreStatistic, estimate: float, influence: Array
) -> tuple[LinearScore | None, StudentTest | None]:
    """To first order the estimate is a difference in mean influence values, which are adjusted as outcomes would be."""
    if not np.isfinite(estimate) or not np.isfinite(influence).all():
        return None, None
    arm_rows, comparison = statistic.arm_rows, statistic.comparison
    linearized = LinearScore(comparison, arm_rows.deviations(influence) + estimate * arm_rows.treated)
    student = StudentTest.of(linearized.influence) if guarantee_of(comparison) is Guarantee.AVERAGE else None
    return linearized, student if student and student.error else None
