"""Statistics of focal outcomes against randomized section labels."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._engine import Draws, Null, Resampling
from .._inputs import Covariates, warn
from .._learning import huber_scores, mostly_ties, precision_weights
from .._report import Result, report_comparison, report_shift
from .._runtime import rounding_noise
from .._statistics import (
    Comparison,
    ConfidenceInterval,
    Inference,
    Question,
    Ratio,
    Sides,
    infer_callable,
    infer_linear,
    lift_dose,
    noise_after,
    remove_effect,
    size_of,
    with_weights,
)
from .._typing import Array, Model, Statistic
from ._focal import Focus
from ._series import Series

STATISTICS = ("mean", "robust", "horvitz_thompson", "studentized", callable)


def unusable(reason: str, question: Question) -> Inference:
    """The result when nothing can be compared: a p-value of 1, and no bound on the effect."""
    warn(
        f"No usable section, so the p-value is 1{' and the interval is infinite' * (question.alpha is not None)}: "
        f"{reason}"
    )
    null = Null(np.zeros(2), np.ones(2), 0.0, question.alternative, True)
    return Inference(null, null.values, np.nan, None if question.alpha is None else ConfidenceInterval(-np.inf, np.inf))


def horvitz_thompson(
    draws: Draws, means: Array, dose: Array, sizes: Array | None, studentize: bool, effect: float
) -> Ratio:
    """Equations (12) and (13) of Liu and Zhong on section means y, which are NaN for sections without outcomes.

    The contrast is the mean over sections of y / p if treated and -y / (1 - p) if not, and its variance the sum of the
    squares of the same terms. With `sizes`, the mean over sections is weighted by them.
    """
    p = draws.probabilities[:, 1]
    used = ~np.isnan(means) & (p > 0) & (p < 1)
    weights = used / np.where(used, [1 - p, p], 1) / max(used.sum(), 1)
    if sizes is not None and used.any():
        weights = weights * np.where(used, sizes, 0.0) / sizes[used].mean()
    y, z = np.where(used, means - effect * dose, 0.0), -dose
    noise, dose_size = noise_after(y, effect, dose), size_of(dose)
    y = np.where(np.abs(y) > 4 * np.spacing(abs(effect) * dose_size), y, 0.0)
    scores = [weights * [[-1], [1]] * column for column in (y, z)]
    scores += [weights**2 * column for column in (y * y, 2 * y * z, z * z)] * studentize
    sums = draws.arm_sums(np.transpose(scores))
    return Ratio.of(draws, sums[:2], sums[2:] if studentize else None, origin=effect, noise=noise, dose_size=dose_size)


class FocalSample:
    """The focal outcomes and what a learner may see of them, tested by one statistic.

    `kinds`, if given, group periods whose noise may differ; the adjusted statistics weight them by precision.
    `weights`, if given, are the periods' weights in the average effect.
    """

    def __init__(
        self,
        series: Series,
        focus: Focus,
        covariates: Covariates,
        statistic: str | Statistic,
        model: Model,
        resampling: Resampling,
        *,
        kinds: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        self._series, self._focal, self._statistic = series, focus.focal, statistic
        self._kinds = None if model is None else kinds
        self.outcomes = series.Y[focus.focal]
        self.comparison = Comparison(
            Draws(focus.law, focus.observed, resampling),
            focus.units[focus.focal],
            covariates,
            model if statistic in ("average", "mean", "robust") else None,
            studentize=statistic == "average",
            groups=series.markets(focus.focal, model),
            weights=weights,
            sample_weight=series.weights_of(focus.focal),
        )

    def test(self, question: Question) -> Inference:
        statistic, comparison = self._statistic, self.comparison
        if statistic in ("horvitz_thompson", "studentized"):
            return infer_section_means(comparison.draws, *self._section_means(), statistic == "studentized", question)
        if callable(statistic):
            own = with_weights(statistic, comparison.sample_weight)
            return infer_callable(comparison, own, self._series.own_rows(self._focal), self.outcomes, question)
        if statistic != "robust" and self._kinds is None:
            return comparison.test_means([self.outcomes], question)[0]
        return comparison.test_scores(self.outcomes, self._scores, question, robust=statistic == "robust")

    def _section_means(self) -> tuple[Array, Array | None]:
        """Each section's mean, and with sample weights its total weight."""
        units, weights = self.comparison.contrast.units, self.comparison.sample_weight
        sizes = np.bincount(units, weights, self.comparison.draws.law.n_units)
        totals = np.bincount(units, self.outcomes if weights is None else weights * self.outcomes, len(sizes))
        return totals / np.where(sizes > 0, sizes, np.nan), None if weights is None else sizes

    def _scores(self, effect: float) -> Array:
        shifted, adjust = remove_effect(self.outcomes, effect, self.comparison.treated), self.comparison.adjust
        noise = rounding_noise(shifted, abs(effect))
        values = huber_scores(adjust, shifted, noise) if self._statistic == "robust" else adjust(shifted, noise)
        return values if self._kinds is None else values * precision_weights(values, self._kinds)

    @property
    def sides(self) -> Sides:
        return self.comparison.sides(self.outcomes)

    def report(self, result: Result, question: Question) -> Result:
        """Complete the result of a test of the total effect."""
        statistic = self._statistic
        if callable(statistic) or (statistic == "robust" and not mostly_ties(self.outcomes)):
            estimand = result.estimand if callable(statistic) else "a constant effect, with outliers clipped"
            return report_shift(replace(result, estimand=estimand), self.sides)
        estimand = self.comparison.estimand("periods that could be focal")
        if statistic in ("horvitz_thompson", "studentized"):
            estimand = "the average effect over the constant sections" + ", each counted once" * (
                self._series.weights is None
            )
        result = replace(result, estimand=estimand)
        return report_comparison(self.comparison, result, self.outcomes, question, "Use statistic='average'.")


def infer_section_means(
    draws: Draws, means: Array, sizes: Array | None, studentize: bool, question: Question
) -> Inference:
    """The paper's unadjusted statistics. The estimate is the effect at which Horvitz and Thompson's contrast is 0."""
    dose = lift_dose(means, draws.observed) if question.relative else 1.0 * draws.observed
    ratio_at = partial(horvitz_thompson, draws, means, dose, sizes, studentize)
    ratio = ratio_at(question.null_effect)
    return infer_linear(ratio, ratio_at, ratio.root, question.about(means))
