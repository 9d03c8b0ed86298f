"""Whether treatment still acts some periods after it ends."""

from functools import partial

import numpy as np

from .._base import BaseTest, Data
from .._data import Seasons, check_integer
from .._draws import Resampling
from .._inference import Finding
from .._typing import Array, Model, RandomState, Statistic
from ._focal import Focus
from ._series import Sections, Series
from ._statistics import STATISTICS, FocalSample, unusable

_MAX_WINDOWS = 6


class CarryoverTest(BaseTest):
    """Test that no outcome depends on treatment more than `horizon` periods earlier.

    Every second section is held fixed and supplies focal outcomes. They are compared by the treatment in the last
    block of the section before, which is redrawn (Liu and Zhong, 2026,
    Algorithm 2). It assumes no anticipation.

    The outcome model also sees the focal section's own treatment. If there is an outcome model, "mean" and "robust"
    weight each period by the inverse variance of its kind. The three kinds are control throughout the horizon, treated
    throughout it, and just after a switch.

    The :doc:`user guide </switchbacks>` gives the formulas.

    Parameters
    ----------
    horizon : int, default=0
    statistic : str or callable, default="mean"
        {switchback_statistic}
    pooling : int, default=1
        The fewest blocks in a section.
    {trend}
    {seasons}
    {alternative}
    {n_resamples}
    {outcome_model}
    {missing}
    {execution}

    Attributes
    ----------
    p_value_, statistic_, null_distribution_, exact_
        As in `SwitchbackTest`. `confint_` is None, because the null has no scalar effect.
    effect_ : float
        How much higher focal outcomes were after a treated block than after a control one.
    {focal}

    References
    ----------
    - Liu and Zhong (2026), "Randomization tests in switchback experiments".

    Examples
    --------
    >>> from sktest_rand import CarryoverTest
    >>> from sktest_rand.datasets import make_ar1_switchback
    >>> experiment = make_ar1_switchback(6000, 4, effects=[1, 1, 1], random_state=0)
    >>> CarryoverTest(horizon=0, random_state=0).fit(*experiment).p_value_
    0.0002
    """

    _statistics = STATISTICS

    def __init__(
        self,
        *,
        horizon: int = 0,
        statistic: str | Statistic = "mean",
        pooling: int = 1,
        trend: int = 2,
        seasons: Seasons = "auto",
        alternative: str = "two-sided",
        n_resamples: int = 9999,
        outcome_model: Model = "linear",
        missing: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.horizon = horizon
        self.statistic = statistic
        self.pooling = pooling
        self.trend = trend
        self.seasons = seasons
        self.alternative = alternative
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _test(self, data: Data, resampling: Resampling) -> Finding:
        # Condition: focal sections keep their treatment, and the last block before each is redrawn.
        series, horizon = Series.of(data, self.missing), check_integer(self.horizon, "horizon")
        sections = series.sections(horizon, check_integer(self.pooling, "pooling", 1), "carryover horizon", needed=2)
        focus = _alternate_sections(series, sections)
        as_result = partial(
            Finding.of,
            hypothesis=f"No outcome depends on treatment more than {horizon} periods earlier",
            conditioning=(horizon, self.pooling),
            estimand="how much higher focal outcomes are after a treated block than after a control one",
            attributes=series.describe(focus.focal),
        )
        if not focus.has_comparison():
            reason = (
                "the focal sections have no outcomes, or the blocks before them all had one treatment or are "
                "determined by the strata. Use a longer experiment, or larger strata."
            )
            return as_result(unusable(reason, self._question))
        # Score: the outcome model also sees the focal section's own treatment, which stays fixed.
        exposure, kinds = _own_exposure(series.schedule, focus.counted, horizon)
        covariates = series.covariates(focus.counted, self, sections)
        covariates = covariates.extend(exposure, [f"exposure_{index}" for index in range(exposure.shape[1])])
        sample = FocalSample(
            series, focus, covariates, self.statistic, self.outcome_model, self._question, resampling, kinds=kinds
        )
        # Resample
        inference = sample.test()
        # Report
        return as_result(inference, arms=sample.arm_rows.arms)


def _alternate_sections(series: Series, sections: Sections) -> Focus:
    """Make every second section focal, and compare it by the last block of the section before."""
    n_pairs, blocks = len(sections.first) // 2, np.arange(series.labels.shape[1])
    label_blocks = sections.last[: 2 * n_pairs : 2]
    if series.design.strata is None and not series.restricted:
        free = np.isin(blocks, label_blocks)
    else:  # The other non-focal blocks are redrawn too, or fixed counts or a rule would pin the labels down.
        section_of = np.searchsorted(sections.last, blocks)
        free = (section_of % 2 == 0) | (section_of >= 2 * n_pairs)
    free, labels = np.tile(free, len(series.labels)), series.labels.ravel()
    unit_of_pair = (np.cumsum(free) - 1).reshape(series.labels.shape)[:, label_blocks]
    units = unit_of_pair[:, np.clip(sections.of_period // 2, 0, n_pairs - 1)]
    candidates = (sections.of_period > 0) & (sections.of_period % 2 == 1)
    law = series.law.resolve(0)
    if series.restricted and law.count == np.inf and series.data.design.is_custom:
        raise ValueError(
            "The carryover test re-randomizes some blocks while it holds the others fixed, which a sampler cannot do. "
            "List the schedules as `assignments`; or use SwitchbackTest, with a `carryover` that is certainly long "
            "enough."
        )
    return Focus.of(law.restrict(labels, free, np.arange(2)), labels[free], units, candidates, series.Y, series.absent)


def _own_exposure(schedule: Array, focal: Array, horizon: int) -> tuple[Array, Array]:
    """Summarize each focal period's last `horizon` + 1 treatments, all of which lie in its own section.

    Returns the number treated in a few nested windows, and the period's kind: 0 or 1 if settled, else 2.
    """
    market, period = np.nonzero(focal)
    running = np.pad(np.cumsum(schedule, axis=1), [(0, 0), (1, 0)])
    widths = np.unique(np.linspace(1, horizon + 1, _MAX_WINDOWS).astype(int))
    counts = running[market, period + 1, None] - running[market[:, None], period[:, None] + 1 - widths]
    kinds = np.select([counts[:, -1] == 0, counts[:, -1] == horizon + 1], [0, 1], 2)
    return np.column_stack([counts, kinds == 2]).astype(float), kinds
