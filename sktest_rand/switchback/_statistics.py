"""Statistics of focal outcomes against randomized section labels."""

import numpy as np

from .._data import Covariates
from .._draws import Null, Resampling
from .._inference import (
    ArmRows,
    ConfidenceInterval,
    Finding,
    Inference,
    LinearScore,
    Question,
    Sample,
    comparison_of,
    infer_callable,
    infer_means,
    infer_scores,
    mean_result,
    remove_effect,
    shift_result,
    with_weights,
)
from .._runtime import rounding_noise, warn
from .._scores import huber_scores, mostly_ties, precision_weights
from .._typing import Array, Model, Statistic
from ..exceptions import PowerWarning
from ._focal import Focus
from ._horvitz_thompson import HorvitzThompson
from ._series import Series

STATISTICS = ("mean", "robust", "horvitz_thompson", "studentized", callable)


def unusable(reason: str, question: Question) -> Inference:
    """The result when nothing can be compared: a p-value of 1, and no bound on the effect."""
    warn(
        f"No usable section, so the p-value is 1{' and the interval is infinite' * (question.alpha is not None)}: "
        f"{reason}",
        PowerWarning,
    )
    null = Null(np.zeros(2), np.ones(2), 0.0, question.alternative, True)
    return Inference(null, null.values, np.nan, None if question.alpha is None else ConfidenceInterval(-np.inf, np.inf))


class FocalSample:
    """The focal outcomes and what a learner may see of them, tested by one statistic.

    `kinds`, if given, group periods whose noise may differ; the adjusted statistics weight them by precision.
    `weights`, if given, are the periods' weights in the average effect. These and the `covariates` have a row for
    each period that the focus has `counted`.
    """

    def __init__(
        self,
        series: Series,
        focus: Focus,
        covariates: Covariates,
        statistic: str | Statistic,
        model: Model,
        question: Question,
        resampling: Resampling,
        *,
        kinds: Array | None = None,
        weights: Array | None = None,
        fixed_weights: bool = True,
    ) -> None:
        self._series, self._focal, self._statistic = series, focus.focal, statistic
        counted, adjusted = focus.counted, statistic in ("average", "mean", "robust")
        sample = Sample(
            focus.draws(resampling),
            focus.units[counted],
            covariates,
            np.flatnonzero(counted),
            weights=weights,
            sample_weight=series.weights_of(counted),
            rows_are_periods=True,
        )
        self._kinds = None if model is None or kinds is None else kinds[sample.has_outcome]
        self.comparison = comparison_of(
            sample, model if adjusted else None, fixed_weights, studentize=statistic == "average"
        )
        self._estimand = LinearScore(self.comparison, series.Y[counted], question.relative)
        self.outcomes, self._question = self._estimand.outcomes, question

    def test(self) -> Inference:
        statistic, comparison, question = self._statistic, self.comparison, self._question
        if statistic in ("horvitz_thompson", "studentized"):
            sections = HorvitzThompson(comparison.draws, *self._section_means(), question)
            return sections.infer(studentize=statistic == "studentized")
        if callable(statistic):
            own = with_weights(statistic, comparison.sample_weight)
            return infer_callable(self._estimand, own, self._series.own_rows(self._focal), question)
        if statistic != "robust" and self._kinds is None:
            return infer_means([self._estimand], question)[0]
        return infer_scores(self._estimand, self._scores, question, robust=statistic == "robust")

    def _section_means(self) -> tuple[Array, Array | None]:
        """Each section's mean, and with sample weights its total weight."""
        units, weights = self.comparison.units, self.comparison.sample_weight
        sizes = np.bincount(units, weights, self.comparison.draws.law.n_units)
        totals = np.bincount(units, self.outcomes if weights is None else weights * self.outcomes, len(sizes))
        return totals / np.where(sizes > 0, sizes, np.nan), None if weights is None else sizes

    def _scores(self, effect: float) -> Array:
        shifted, adjust = remove_effect(self.outcomes, effect, self.comparison.treated), self.comparison.adjust
        noise = rounding_noise(shifted, abs(effect))
        values = huber_scores(adjust, shifted, noise) if self._statistic == "robust" else adjust(shifted, noise)
        return values if self._kinds is None else values * precision_weights(values, self._kinds)

    @property
    def arm_rows(self) -> ArmRows:
        return self._estimand.arm_rows

    def report(self, result: Finding) -> Finding:
        """Complete the result of a test of the total effect."""
        statistic = self._statistic
        if callable(statistic) or (statistic == "robust" and not mostly_ties(self.outcomes)):
            estimand = result.estimate.estimand if callable(statistic) else "a constant effect, with outliers clipped"
            return shift_result(result.with_estimate(estimand=estimand), self.arm_rows)
        estimand = self.comparison.estimand("periods that could be focal")
        if statistic in ("horvitz_thompson", "studentized"):
            estimand = "the average effect over the sections with constant treatment" + ", each counted once" * (
                self._series.weights is None
            )
        result = result.with_estimate(estimand=estimand)
        return mean_result(result, self._estimand, self._question, "Use statistic='average'.")
