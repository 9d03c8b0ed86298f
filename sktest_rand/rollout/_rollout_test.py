"""The sharp null of a constant effect over a whole roll-out."""

from typing import Any

from .._base import BaseTest, Data, Result
from .._engine import Resampling
from .._typing import RandomState
from ._panel import as_panel
from ._sharp import SharpNull


class RolloutTest(BaseTest):
    """Test that treatment adds one constant, by default zero, in every treated period of every unit.

    `Y` has shape (n_units, n_periods), and the design is a `StaggeredDesign` or a `CrossoverDesign`. Each
    period's outcomes are adjusted for `X` and centred within blocks.

    Parameters
    ----------
    statistic : {"efficient", "difference"}, default="efficient"
        - "efficient": the score of a constant effect, after whitening each unit's (or cluster's mean) residuals
          by their shrunk covariance across periods. That removes lasting differences between units.
        - "difference": each cohort's mean minus that of the units not yet treated, averaged over starts and
          then lags. It is DM of Zheng and Zhang, "Fit CATE Once", with no outcome model, and cDM with one.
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
    schedule_ : DataFrame
        One row per cohort, indexed by its size, with 1 in its treated periods.

    Examples
    --------
    >>> from sktest_rand import RolloutTest
    >>> from sktest_rand.datasets import make_stepped_wedge
    >>> test = RolloutTest(random_state=0).fit(*make_stepped_wedge(effects=0.3, random_state=0))
    >>> test.p_value_, round(test.effect_, 1)
    (0.0002, 0.3)
    """

    _sharp = True
    _statistics = ("efficient", "difference")

    def __init__(
        self,
        *,
        statistic: str = "efficient",
        alternative: str = "two-sided",
        null_effect: float = 0.0,
        confidence_level: float | None = 0.95,
        n_resamples: int = 9999,
        outcome_model: Any = "linear",
        missing: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.statistic = statistic
        self.alternative = alternative
        self.null_effect = null_effect
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _test(self, data: Data, resampling: Resampling) -> Result:
        panel = as_panel(data, self.missing)
        inference = SharpNull(panel, self.outcome_model, resampling).test(self.statistic, self._question)
        hypothesis = f"Treatment {self._null_in_words} while it is treated"
        return Result.of(inference, hypothesis, "whole panel", attributes=panel.describe())
