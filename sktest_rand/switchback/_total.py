"""The total effect of always treating against never treating."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, logit

from .._base import BaseTest, Data, Result
from .._engine import Draws, Independent, Law, Permutation, Resampling
from .._inputs import check_integer
from .._typing import Array, RandomState
from ._series import Sections, Series
from ._statistics import STATISTICS, FocalSample, unusable


class SwitchbackTest(BaseTest):
    """Test that always treating changes every period's outcome by one constant, by default zero.

    Blocks are pooled into sections longer than `carryover`. Sections that happened to be all treated or all
    control are redrawn, and judged by their periods after the first `carryover`: the focal periods (Liu and
    Zhong, "Randomization Tests in Switchback Experiments", Algorithm 1). It assumes no anticipation, and no
    carryover beyond `carryover`.

    Parameters
    ----------
    carryover : int, default=0
        The number of periods for which a treatment may still act after it ends.
    {switchback_statistic}
    pooling : int, default=1
        The fewest blocks in a section.
    permute : bool, default=False
        Also condition on the number treated among sections with equal probabilities (the paper's Remark 3.2).
    {trend}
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
    {focal}

    Examples
    --------
    >>> from sktest_rand import SwitchbackTest
    >>> from sktest_rand.datasets import make_ar1_switchback
    >>> experiment = make_ar1_switchback(6000, 12, effects=[0.5, 0.3, 0.2], random_state=0)
    >>> test = SwitchbackTest(carryover=2, random_state=0).fit(*experiment)
    >>> test.p_value_, round(test.effect_)
    (0.0002, 1)
    """

    _statistics = STATISTICS

    def __init__(
        self,
        *,
        carryover: int = 0,
        statistic: str | Callable[..., float] = "mean",
        pooling: int = 1,
        permute: bool = False,
        trend: int = 2,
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
        self.carryover = carryover
        self.statistic = statistic
        self.pooling = pooling
        self.permute = permute
        self.trend = trend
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
        series, trend = Series.of(data, self.missing), check_integer(self.trend, "trend")
        sections = series.sections(
            check_integer(self.carryover, "carryover"), check_integer(self.pooling, "pooling", 1), "carryover"
        )
        totals = np.add.reduceat(series.labels[:, : sections.last[-1] + 1], sections.first, axis=1)
        constant = (totals == 0) | (totals == sections.last - sections.first + 1)
        law, observed, units = self._section_law(series, sections, constant, (totals > 0).astype(np.int64))
        focal = constant[:, sections.of_period] & (sections.of_period >= 0) & ~np.isnan(series.Y)
        if focal.any():
            p = law.probabilities[:, 1]
            focal &= ((p > 0) & (p < 1))[units[:, sections.of_period]]
        if focal.any():
            covariates = series.covariates(focal, trend, self.outcome_model)
            draws = Draws(law, observed, resampling)
            sample = FocalSample(
                draws,
                units[:, sections.of_period][focal],
                series.Y[focal],
                covariates,
                lambda: series.own_rows(focal),
                series.markets(focal, self.outcome_model),
            )
            inference = sample.test(self.statistic, self.outcome_model, self._question)
        else:
            inference = unusable(
                f"none of the {constant.size} sections kept one randomized treatment throughout and has outcomes. Use "
                "blocks longer than `carryover`, a shorter `carryover`, or a longer experiment.",
                self._question,
            )
        return Result.of(
            inference,
            f"Always treating {self._null_in_words.replace('unit', 'period')}, given a carryover of {self.carryover}",
            (self.carryover, self.pooling, self.permute),
            attributes=series.describe(focal),
            details={"n_sections": int(constant.sum())},
            explained=not focal.any(),
        )

    def _section_law(
        self, series: Series, sections: Sections, constant: Array, labels: Array
    ) -> tuple[Law, Array, Array]:
        """Return the law of the constant sections' labels, their observed values, and each section's place in it."""
        design = series.design
        if design.strata is not None:
            if (pooled := sections.last > sections.first).any():
                raise ValueError(
                    "With `strata`, blocks cannot be pooled, because the fixed counts tie pooled sections "
                    "together in a "
                    f"law with no tractable form. Block {sections.first[pooled.argmax()]} would need pooling: blocks "
                    "must be longer than `carryover`, and `pooling` must be 1."
                )
            return series.law, series.labels.ravel(), np.arange(series.labels.size).reshape(series.labels.shape)
        # Lemma 3.1: given that a section is constant, its log-odds are the sum of its blocks' log-odds.
        log_odds = logit(np.broadcast_to(design.p, design.block_lengths.shape))[: sections.last[-1] + 1]
        log_odds = np.broadcast_to(np.add.reduceat(log_odds, sections.first), constant.shape)[constant]
        law: Law = Independent(expit(np.column_stack([-log_odds, log_odds])))
        if self.permute and constant.any():
            law = Permutation(labels[constant], np.unique(np.round(log_odds, 10), return_inverse=True)[1], 2)
        return law, labels[constant], np.maximum(np.cumsum(constant) - 1, 0).reshape(constant.shape)
