"""Wins and losses between the arms, for outcomes that have an order but no scale."""

from dataclasses import replace
from typing import NamedTuple, final

import numpy as np

from .._base import Data, Rows, TwoArmTest
from .._data import check_outcomes, check_real, read_ordered
from .._draws import Resampling
from .._inference import (
    ConfidenceInterval,
    Finding,
    Question,
    Result,
    ScoreStatistic,
    StudentTest,
    compare_scores,
    midranks,
)
from .._runtime import Caution
from .._typing import Array, Label, Model, Outcomes, RandomState

_NO_RATIO = (
    "The win ratio has no interval, because the treated units have no losses or no wins in the pairwise comparisons. "
    "Report the win odds."
)


class WinTest(TwoArmTest):
    """Estimate and test how often a treated unit has a better outcome than a control.

    `Y` holds numbers, such as ratings, or ordered categories. A larger number or a later category wins. `effect_` is
    the net benefit: the probability that a random treated unit has a better outcome than a random control, minus the
    probability that it has a worse one (Buyse, 2010).

    The scores are the pooled mid-ranks, as in the Wilcoxon-Mann-Whitney test. The p-value is the larger of that
    randomization test's and that of the large-sample test of Brunner and Munzel (2000), on the scale of the log win
    odds. It is therefore valid in any sample for no effect at all, and in large samples for a net benefit of 0 between
    arms whose spreads differ.

    The :doc:`user guide </clinical>` gives the formulas.

    Parameters
    ----------
    {arms}
    {alternative}
    {null_effect}
    {confidence_level}
    {n_resamples}
    {outcome_model}
    {missing}
    {execution}

    Attributes
    ----------
    {results}
    win_ratio_, win_ratio_confint_
        The probability of a win divided by that of a loss, and its interval.
    win_odds_, win_odds_confint_
        The same with each tie counted as half a win and half a loss: (1 + `effect_`) / (1 - `effect_`).

    References
    ----------
    - Brunner and Munzel (2000), "The nonparametric Behrens-Fisher problem: asymptotic theory and a small-sample
      approximation".
    - Buyse (2010), "Generalized pairwise comparisons of prioritized outcomes in the two-sample problem".

    Examples
    --------
    >>> from sktest_rand import WinTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> rating, A = [5, 4, 4, 3, 5, 2, 1, 3, 2, 4, 2, 3] * 3, ([1] * 6 + [0] * 6) * 3
    >>> test = WinTest(random_state=0).fit(None, rating, A, CompleteDesign())
    >>> round(test.effect_, 2), round(test.win_ratio_, 1)
    (0.61, 6.5)
    """

    estimand = (
        "the probability that a treated unit has a better outcome than a control, minus the probability of a worse one"
    )

    def __init__(
        self,
        *,
        treated: Label = None,
        control: Label = None,
        alternative: str = "two-sided",
        null_effect: float = 0.0,
        confidence_level: float | None = 0.95,
        n_resamples: int = 9999,
        outcome_model: Model = "linear",
        missing: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.treated = treated
        self.control = control
        self.alternative = alternative
        self.null_effect = null_effect
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_parameters(self) -> Resampling:
        check_real(self.null_effect, "null_effect", -1, 1)
        return super()._check_parameters()

    @final
    def read_outcomes(self, Y: Outcomes) -> Outcomes:
        """Replace ordered categories by their positions."""
        try:
            check_outcomes(outcomes := read_ordered(Y))
        except ValueError as error:
            raise ValueError(
                f"{error} Categories must be an ordered categorical in pandas, or an Enum in Polars."
            ) from None
        return outcomes

    @final
    def compute_scores(self, rows: Rows) -> Array:
        """Return the mid-ranks among both arms, as shares of the rows."""
        return midranks(rows.Y, 0.0, rows.sample_weight) / len(rows.Y)

    @final
    def estimate_effect(self, rows: Rows, treated: Array, weights: Array) -> tuple[float, Array]:
        """Return the net benefit, and its influence values."""
        (win, win_influence), (loss, loss_influence) = _wins_and_losses(rows.Y, treated, weights)
        return win - loss, win_influence - loss_influence

    def _complete(self, result: Finding, statistic: ScoreStatistic, data: Data, labels: tuple[Label, Label]) -> Finding:
        arm_rows, question = statistic.arm_rows, statistic.question._replace(null_effect=0.0)
        (win, win_influence), (loss, loss_influence) = _wins_and_losses(
            arm_rows.outcomes, arm_rows.treated, arm_rows.shares
        )
        low, high = (side * (np.inf if side == question.open_side else 1.0) for side in (-1, 1))
        result = replace(result.with_estimate(limits=(low, high)), approximate=True)
        if isinstance(result.large_sample, StudentTest):
            on_log_odds = _LogOddsTest.of(result.large_sample, win - loss)
            effect = float(np.tanh(on_log_odds.transformed.estimate))
            result = replace(result.with_estimate(effect=effect), large_sample=on_log_odds)
        # The log win ratio is estimated and adjusted as the net benefit is, from influence values of its own.
        with np.errstate(all="ignore"):
            estimate = float(np.log(win) - np.log(loss)), win_influence / win - loss_influence / loss
            finding = compare_scores(replace(statistic, question=question), estimate, False, "", None, "")
            found = super()._finish(finding, data, question)
            assert found.effect is not None
            ratio, confint = np.exp(found.effect), found.confint and ConfidenceInterval(*np.exp(found.confint).tolist())
        if confint is None and result.confint is not None:
            result = result.with_cautions(Caution("win ratio", _NO_RATIO))
        return result.with_other_effect("win_ratio", float(ratio), confint)

    def _finish(self, found: Finding | Result, data: Data, question: Question | None = None) -> Result:
        result = super()._finish(found, data, question)
        assert result.effect is not None
        confint = result.confint and ConfidenceInterval(*map(_odds, result.confint))
        return result.with_other_effect("win_odds", _odds(result.effect), confint)


class _LogOddsTest(NamedTuple):
    """The large-sample test of a net benefit d on the scale of atanh(d), which is half of the log win odds.

    The variance of d shrinks toward its limits, so a symmetric interval for it would overstate a large benefit.
    """

    transformed: StudentTest
    error: float
    degrees: float

    @classmethod
    def of(cls, test: StudentTest, unadjusted: float) -> "_LogOddsTest":
        slope = 1 / (1 - unadjusted**2)
        estimate = np.arctanh(unadjusted) + slope * (test.estimate - unadjusted)
        return cls(StudentTest(estimate, slope * test.error, test.degrees), test.error, test.degrees)

    def p_value(self, effect: float, alternative: str) -> float:
        return self.transformed.p_value(np.arctanh(np.clip(effect, -1 + 1e-15, 1 - 1e-15)), alternative)

    def interval(self, question: Question) -> ConfidenceInterval:
        return ConfidenceInterval(
            *(end if np.isinf(end) else float(np.tanh(end)) for end in self.transformed.interval(question))
        )


def _wins_and_losses(outcomes: Array, treated: Array, weights: Array) -> list[tuple[float, Array]]:
    """Return the chance that a treated row beats a control, and that it loses, each with its influence values.

    A row's influence is its placement: the share of the other arm that lies on one side of it.
    """
    codes = np.unique(outcomes, return_inverse=True)[1]
    shares = np.array([np.bincount(codes, weights * arm) for arm in (treated, ~treated)])
    below = (np.cumsum(shares, axis=1) - shares)[treated * 1, codes]
    above = (np.cumsum(shares[:, ::-1], axis=1)[:, ::-1] - shares)[treated * 1, codes]
    both_arms = 1.0 if 0 < treated.sum() < len(treated) else np.nan
    return [
        (both_arms * float(weights @ (treated * own)), np.where(treated, own, -other))
        for own, other in ((below, above), (above, below))
    ]


def _odds(net_benefit: float) -> float:
    return np.inf if net_benefit >= 1 else max(1 + net_benefit, 0.0) / (1 - max(net_benefit, -1.0))
