"""The effect over a whole roll-out."""

from dataclasses import replace

import numpy as np

from .._base import BaseTest
from .._condition import Data
from .._engine import Draws, Resampling
from .._learning import check_panel_length
from .._panel import SharpNull, as_panel, check_panel_gaps, report_panel_mean
from .._report import Result
from .._typing import Model, RandomState


class RolloutTest(BaseTest):
    """Estimate and test the effect over a whole roll-out.

    By default that is the average over treated unit-periods in which some unit of the same block is still untreated.
    The p-value is exact for the null that treatment adds one constant in every treated period of every unit.

    `Y` has shape (n_units, n_periods), and the design is a `StaggeredDesign` or a `CrossoverDesign`. Each
    period's outcomes are adjusted for `X` and for the blocks' levels.

    Parameters
    ----------
    statistic : {"average", "efficient", "difference"}, default="average"
        - "average": an unbiased estimate over its standard error. Outcomes from before each unit's start remove what
          noise they can. It also holds in large samples when effects vary; the others do not.
        - "efficient": the score of a constant effect, after whitening each unit's (or cluster's mean) residuals
          by their shrunk covariance across periods. It has more power against a constant effect, but can have the
          wrong sign when effects change with the lag. `fit` warns when a constant fits badly.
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
    _statistics = ("average", "efficient", "difference")

    def __init__(
        self,
        *,
        statistic: str = "average",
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
        # Condition: the sharp null fixes every outcome, so every unit's schedule is redrawn.
        panel, question = as_panel(data, self.missing), self._question
        if self.statistic != "difference":
            check_panel_length(~np.isnan(panel.Y))
        draws = Draws(panel.law, panel.observed, resampling)
        check_panel_gaps(panel, draws.probabilities)
        # Score: each unit gets a number for every schedule, from its residuals.
        sharp = SharpNull.of(panel, draws, self.outcome_model).for_statistic(self.statistic)
        # Resample
        inference = sharp.test(self.statistic, question)
        # Report
        hypothesis = f"Treatment {self._null_in_words} while it is treated"
        result = report_panel_mean(sharp, self.statistic, inference, question, hypothesis)
        return replace(result, attributes=panel.describe())
