"""The effect over a whole roll-out."""

from dataclasses import replace

import numpy as np

from .._base import BaseTest, Data
from .._data import select_rows
from .._draws import Draws, Resampling
from .._inference import Finding
from .._panel import Panel, SharpNull, as_panel, check_panel_gaps, infer_own, report_panel_mean, report_panel_shift
from .._runtime import warn
from .._scores import check_panel_length
from .._typing import Model, RandomState, Statistic
from ..exceptions import DataWarning, NoComparisonError


class RolloutTest(BaseTest):
    """Estimate and test the average effect over a whole roll-out or crossover.

    In a roll-out, the average is over the treated unit-periods in which some unit of the same block is still untreated.
    The estimator follows Roth and Sant'Anna (2023). In a crossover, each unit is compared with itself. The average is
    then over the units that have outcomes in both phases, with equal weight for each phase. The p-value is exact for
    the null that treatment adds the same amount in every treated period of every unit.

    `Y` has shape (n_units, n_periods), and the design is a `StaggeredDesign` or a `CrossoverDesign`. Each period's
    outcomes are adjusted for `X` and centred within blocks.

    If the design has a `transition`, the average is over the periods after it. The positions of the unused periods then
    reveal the start periods, so the test is valid only in large samples. Only "average" and callables are then offered.

    The :doc:`user guide </rollouts>` gives the formulas.

    Parameters
    ----------
    statistic : {"average", "efficient", "difference"} or callable, default="average"
        - "average": an unbiased estimate divided by its standard error. Outcomes from before each unit's start are used
          to remove noise. Only this statistic is also valid in large samples when effects vary.
        - "efficient": the generalized least-squares score of a constant effect, with a shrinkage estimate of the
          covariance across periods. It has more power against a constant effect, but can have the wrong sign when
          effects change with the lag. `fit` warns when a constant fits badly.
        - "difference": each cohort's mean minus that of the units not yet treated, averaged over starts and
          then lags. Zheng and Zhang (2026) call it DM without an outcome model, and cDM with one.
        - `f(X, Y, A) -> float`, such as a mixed model's coefficient, gets the unadjusted panel `Y` with the null effect
          subtracted, NaN where missing, and `A` of the same shape with 1 in treated periods. With `sample_weight`, it
          must take that keyword too. `effect_` is the shift that puts it at the centre of its null distribution.
    {scale}
    {alternative}
    {null_effect}
    {confidence_level}
    {n_resamples}
    {outcome_model}
    {missing}
    {fixed_weights}
    {execution}

    Attributes
    ----------
    {results}
    {schedule}

    References
    ----------
    - Roth and Sant'Anna (2023), "Efficient estimation for staggered rollout designs".
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".

    Examples
    --------
    >>> from sktest_rand import RolloutTest
    >>> from sktest_rand.datasets import make_stepped_wedge
    >>> test = RolloutTest(random_state=0).fit(*make_stepped_wedge(effects=0.3, random_state=0))
    >>> test.p_value_, round(test.effect_, 1)
    (0.0002, 0.3)
    """

    _sharp = True
    _statistics = ("average", "efficient", "difference", callable)
    _without_lift = (callable,)

    def __init__(
        self,
        *,
        statistic: str | Statistic = "average",
        scale: str = "absolute",
        alternative: str = "two-sided",
        null_effect: float = 0.0,
        confidence_level: float | None = 0.95,
        n_resamples: int = 9999,
        outcome_model: Model = "linear",
        missing: str = "raise",
        fixed_weights: bool = True,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.statistic = statistic
        self.scale = scale
        self.alternative = alternative
        self.null_effect = null_effect
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.fixed_weights = fixed_weights
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _test(self, data: Data, resampling: Resampling) -> Finding:
        # Condition: the sharp null fixes every outcome, so every unit's schedule is redrawn.
        panel, question = self._panel(data).with_transition_imputed(resampling.seed), self._question.about(data.Y)
        draws = Draws(panel.law, panel.observed, resampling, rotate=True)
        check_panel_gaps(panel, draws.probabilities)
        hypothesis = f"Treatment {self._null_in_words} while it is treated"
        if callable(self.statistic):
            sharp = SharpNull.of(panel, draws, None)
            inference = infer_own(sharp, self.statistic, select_rows(data.X, np.ones(len(data.Y), bool)), question)
            return replace(report_panel_shift(sharp, inference, question, hypothesis), attributes=panel.describe())
        # Score: each unit gets a number for every schedule, from its residuals.
        sharp = SharpNull.of(panel, draws, self.outcome_model).for_statistic(self.statistic)
        # Resample
        inference = sharp.test(self.statistic, question)
        # Report
        result = report_panel_mean(sharp, self.statistic, inference, question, hypothesis)
        return replace(result, attributes=(panel.by_row or panel).describe())

    def _panel(self, data: Data) -> Panel:
        panel = replace(as_panel(data, self.missing), relative=self._question.relative)
        if self.statistic in ("average", "efficient"):
            check_panel_length(~np.isnan(panel.Y))
        if panel.transition and self.statistic in ("efficient", "difference"):
            raise ValueError(
                "The outcomes missing in the transition period reveal the start periods, so "
                f"statistic={self.statistic!r} would have no guarantee of validity. Use statistic='average', or "
                "EventStudy, whose lags stay exact."
            )
        if panel.transition and not (panel.layout.propensity * panel.layout.waiting).any():
            raise NoComparisonError(
                f"The design has no comparison: by the end of any unit's transition of {panel.transition} period(s), "
                "every unit of its block has started."
            )
        if not self.fixed_weights:
            return panel.as_totals()
        return _in_both_phases(panel, data) if panel.starts is None and self.statistic == "average" else panel


def _in_both_phases(panel: Panel, data: Data) -> Panel:
    """Leave out a crossover's units that cannot be compared with themselves. Their levels would swamp the estimate."""
    n_phases = (panel.layout.counts_by_phase > 0).sum(axis=1)
    if not (left_out := (n_phases == 1)[panel.units]).any():
        return panel
    if not (n_phases == 2).any():
        raise NoComparisonError(
            "No unit has outcomes in both phases of the crossover, so none can be compared with itself."
        )
    warn(
        f"{(n_phases == 1).sum()} units, such as {data.name_unit(int(left_out.argmax()))}, have outcomes in only one "
        "phase of the crossover. They cannot be compared with themselves, and are left out.",
        DataWarning,
    )
    return panel.keeping(~left_out)
