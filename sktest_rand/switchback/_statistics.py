"""Statistics of focal outcomes against randomized section labels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import (
    CONSTANT_ONLY,
    Comparison,
    Covariates,
    Inference,
    Question,
    Result,
    infer_callable,
    infer_linear,
    remove_effect,
)
from .._engine import ConfidenceInterval, Draws, Null, Ratio, rounding_noise
from .._inputs import NoComparisonError, warn
from .._typing import Array

STATISTICS = ("mean", "robust", "horvitz_thompson", "studentized", callable)
GAP_REMEDY = "If treatment affects whether a period has events, count them, as with aggregate='sum' in to_periods."
_HUBER = 1.345


def unusable(reason: str, question: Question) -> Inference:
    """The result when nothing can be compared: a p-value of 1, and no bound on the effect."""
    warn(
        f"No usable section, so the p-value is 1{' and the interval is infinite' * (question.alpha is not None)}: "
        f"{reason}"
    )
    null = Null(np.zeros(2), np.ones(2), 0.0, question.alternative, True)
    return Inference(null, null.values, np.nan, None if question.alpha is None else ConfidenceInterval(-np.inf, np.inf))


def has_both_arms(labels: Array, seen: Array) -> bool:
    """Whether the would-be focal periods have both `labels`. If only gaps leave one arm, the data are refused."""
    if not seen.any() or np.ptp(labels) == 0:
        return False
    if np.ptp(labels[seen]) == 0:
        raise NoComparisonError("Only one arm has any outcomes in the focal periods, so there is nothing to compare.")
    return True


def horvitz_thompson(draws: Draws, means: Array, effect: float, studentize: bool) -> Ratio:
    """Equations (12) and (13) of Liu and Zhong on section means, which are NaN for sections without outcomes."""
    p = draws.probabilities[:, 1]
    used = ~np.isnan(means) & (p > 0) & (p < 1)
    weights = used / np.where(used, [1 - p, p], 1) / max(used.sum(), 1)
    y, z = np.where(used, means - effect * draws.observed, 0.0), -1.0 * draws.observed
    noise = rounding_noise(y, abs(effect))
    y = np.where(np.abs(y) > 4 * np.spacing(abs(effect)), y, 0.0)
    scores = [weights * [[-1], [1]] * column for column in (y, z)]
    scores += [weights**2 * column for column in (y * y, 2 * y * z, z * z)] * studentize
    sums = draws.arm_sums(np.transpose(scores))
    return Ratio(
        sums[:2], sums[2:] if studentize else None, draws.weights, draws.exact, effect, noise, float(sums[0].std())
    )


def _robust_scale(values: Array) -> float:
    sizes = np.abs(values)
    return float(max(1.4826 * np.median(sizes), 0.1 * np.quantile(sizes, 0.9)) or sizes.mean())


def _mostly_ties(outcomes: Array) -> bool:
    """Whether the outcomes are mostly one value in each arm."""
    repeats = np.sort(np.unique(outcomes, return_counts=True)[1])[-2:]
    return bool(repeats[repeats > 1].sum() >= len(outcomes) / 2)


def huber_scores(comparison: Comparison, outcomes: Array, noise: float) -> Array:
    """Residuals from a fit that outliers do not move, clipped at 1.345 robust standard deviations.

    The outcome model is refitted to its own fit plus the clipped residuals, which is Huber's iteration.
    """
    if _mostly_ties(outcomes):  # The robust scale is 0, and clipping would erase the data.
        return comparison.adjust(outcomes, noise)
    residuals = outcomes - np.median(outcomes)
    fit = np.zeros(len(outcomes))
    for step in range(10 if comparison.adjust.linear else 2):
        bound = _HUBER * _robust_scale(residuals - fit) * (2 if step == 0 else 1)
        target = fit + np.clip(residuals - fit, -bound, bound)
        fit = target - comparison.adjust(target, noise)
    bound = _HUBER * _robust_scale(residuals - fit)
    return np.clip(residuals - fit, -bound, bound) if bound > noise else np.zeros(len(outcomes))


def _precision_weights(residuals: Array, groups: Array) -> Array:
    """Inverse variances by group, each shrunk toward the overall variance as if by five more periods."""
    overall = np.mean(residuals**2)
    if overall == 0:
        return np.ones(len(residuals))
    return (overall * (np.bincount(groups) + 5) / (np.bincount(groups, residuals**2) + 5 * overall))[groups]


@dataclass(frozen=True)
class FocalSample:
    """Focal outcomes, the randomized label (`units`) that each is compared by, and what a learner may see.

    `kinds`, if given, group periods whose noise may differ; the adjusted statistics weight them by precision.
    `weights`, if given, are the periods' weights in the average effect.
    """

    draws: Draws
    units: Array
    outcomes: Array
    covariates: Covariates
    own_rows: Callable[[], Any]
    markets: Array | None
    kinds: Array | None = None
    weights: Array | None = None

    def means(self) -> Array:
        counts = np.bincount(self.units, minlength=self.draws.law.n_units)
        return np.bincount(self.units, self.outcomes, len(counts)) / np.where(counts > 0, counts, np.nan)

    def comparison(self, statistic: Any, model: Any) -> Comparison:
        adjusts = statistic in ("average", "mean", "robust")
        return Comparison(
            self.draws,
            self.units,
            self.covariates,
            model if adjusts else None,
            studentize=statistic == "average",
            groups=self.markets,
            weights=self.weights,
        )

    def report(self, result: Result, comparison: Comparison, statistic: Any, question: Question) -> Result:
        """Complete the result of a test of the total effect."""
        if callable(statistic) or (statistic == "robust" and not _mostly_ties(self.outcomes)):
            arms = comparison.contrast.sides(self.outcomes).arms
            estimand = result.estimand if callable(statistic) else "a constant effect, with outliers clipped"
            return replace(result, estimand=estimand, guarantee=CONSTANT_ONLY, arms=arms)
        estimand = comparison.estimand("periods that could be focal")
        if statistic in ("horvitz_thompson", "studentized"):
            estimand = "the average effect over the constant sections, each counted once"
        result = replace(result, estimand=estimand)
        return comparison.report(result, self.outcomes, question, "Use statistic='average'.")

    def test(self, comparison: Comparison, statistic: Any, model: Any, question: Question) -> Inference:
        if statistic in ("horvitz_thompson", "studentized"):
            return infer_section_means(self.draws, self.means(), statistic == "studentized", question)
        if callable(statistic):
            return infer_callable(comparison, statistic, self.own_rows(), self.outcomes, question)
        if statistic != "robust" and (self.kinds is None or model is None):
            return comparison.test_means([self.outcomes], question)[0]

        def scores(effect: float) -> Array:
            shifted = remove_effect(self.outcomes, effect, comparison.treated)
            noise = rounding_noise(shifted, abs(effect))
            values = (
                huber_scores(comparison, shifted, noise) if statistic == "robust" else comparison.adjust(shifted, noise)
            )
            return values if self.kinds is None or model is None else values * _precision_weights(values, self.kinds)

        return comparison.test_scores(self.outcomes, scores, question, robust=statistic == "robust")


def infer_section_means(draws: Draws, means: Array, studentize: bool, question: Question) -> Inference:
    """The paper's unadjusted statistics. The estimate is the effect at which Horvitz and Thompson's contrast is 0."""
    ratio = horvitz_thompson(draws, means, question.null_effect, studentize)
    return infer_linear(ratio, lambda at: horvitz_thompson(draws, means, at, studentize), ratio.root, question)
