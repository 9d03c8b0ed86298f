"""The total effect of always treating against never treating."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from .._base import BaseTest, Data
from .._data import Seasons, check_integer
from .._draws import Independent, Law, Look, Permutation, Resampling
from .._inference import Finding
from .._typing import Array, Model, RandomState, Statistic
from ._focal import Focus
from ._series import Sections, Series
from ._statistics import STATISTICS, FocalSample, unusable


class SwitchbackTest(BaseTest):
    """Estimate and test the effect of always treating, compared with never treating, in a switchback.

    Blocks are pooled into sections that are longer than `carryover`. The test redraws the sections that happened to be
    all treated or all control. It compares their focal periods, which are those after the first `carryover` (Liu and
    Zhong, 2026, Algorithm 1). By default, the estimand is the average effect over the periods that could have been
    focal. The test assumes no anticipation, and no carryover beyond `carryover`.

    For a restricted schedule, such as never three equal blocks in a row, give a `CustomDesign` whose sampler draws the
    treatment of every period, or a `RerandomizedDesign`. Its blocks must be longer than `carryover`.

    The :doc:`user guide </switchbacks>` gives the formulas.

    Parameters
    ----------
    carryover : int, default=0
        The number of periods for which a treatment may still act after it ends.
    statistic : str or callable, default="average"
        - "average": "mean" divided by its standard error, with each section weighted by the inverse of its probability
          of having one treatment throughout. It is also valid in large samples for the average effect. The others are
          valid for a constant effect only.
        {switchback_statistic}
    pooling : int, default=1
        The fewest blocks in a section.
    permute : bool, default=False
        Also condition on the number treated among sections with equal probabilities (the paper's Remark 3.2).
    {trend}
    {seasons}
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
    {focal}

    References
    ----------
    - Liu and Zhong (2026), "Randomization tests in switchback experiments".

    Examples
    --------
    >>> from sktest_rand import SwitchbackTest
    >>> from sktest_rand.datasets import make_ar1_switchback
    >>> experiment = make_ar1_switchback(6000, 12, effects=[0.5, 0.3, 0.2], random_state=0)
    >>> test = SwitchbackTest(carryover=2, random_state=0).fit(*experiment)
    >>> test.p_value_, round(test.effect_)
    (0.0002, 1)
    """

    _statistics = ("average", *STATISTICS)
    _assumptions: ClassVar = BaseTest._assumptions | {"carryover": max}
    _without_lift = ("robust", callable)

    def __init__(
        self,
        *,
        carryover: int = 0,
        statistic: str | Statistic = "average",
        pooling: int = 1,
        permute: bool = False,
        trend: int = 2,
        seasons: Seasons = "auto",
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
        self.carryover = carryover
        self.statistic = statistic
        self.pooling = pooling
        self.permute = permute
        self.trend = trend
        self.seasons = seasons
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
        # Condition: only sections that happened to be constant are redrawn, and only their focal periods are read.
        series, question = Series.of(data, self.missing), self._question
        carryover, pooling = check_integer(self.carryover, "carryover"), check_integer(self.pooling, "pooling", 1)
        sections = series.sections(carryover, pooling, "carryover")
        focus, constant = self._focus(series, sections, carryover, resampling)
        focal = focus.focal
        null = self._null_in_words.replace("unit", "period")
        as_result = partial(
            Finding.of,
            hypothesis=f"Always treating {null}, given a carryover of {carryover}",
            conditioning=(carryover, pooling, self.permute),
            attributes=series.describe(focal),
            details={"n_sections": int(constant.sum())},
        )
        if not focus.has_comparison():
            reason = (
                f"among the {constant.size} sections, the test needs at least one that was randomized to treatment "
                "throughout and one to control throughout, both with outcomes. Use blocks longer than `carryover`, a "
                "shorter `carryover`, or a longer experiment."
            )
            return as_result(unusable(reason, question)).with_estimate(explained=True)
        # Score
        weights = _section_weights(series, sections)[sections.of_period[np.nonzero(focus.counted)[1]]]
        covariates = series.covariates(focus.counted, self, sections)
        sample = FocalSample(
            series,
            focus,
            covariates,
            self.statistic,
            self.outcome_model,
            question,
            resampling,
            weights=weights,
            fixed_weights=self.fixed_weights,
        )
        # Resample
        inference = sample.test()
        # Report
        return sample.report(as_result(inference))

    def _focus(self, series: Series, sections: Sections, carryover: int, resampling: Resampling) -> tuple[Focus, Array]:
        """Also return which sections (markets, sections) were constant."""
        n_treated = np.add.reduceat(series.labels[:, : sections.last[-1] + 1], sections.first, axis=1)
        constant = (n_treated == 0) | (n_treated == sections.last - sections.first + 1)
        entered = None
        if isinstance(resampling, Look):
            entered = _looks_of_labels(series, sections, constant, carryover, resampling)
        law, observed, units = self._section_law(series, sections, constant, (n_treated > 0).astype(np.int64), entered)
        candidates = constant[:, sections.of_period] & (sections.of_period >= 0)
        focus = Focus.of(law, observed, units[:, sections.of_period], candidates, series.Y, series.absent)
        return replace(focus, entered=entered), constant

    def _section_law(
        self, series: Series, sections: Sections, constant: Array, labels: Array, entered: Array | None
    ) -> tuple[Law, Array, Array]:
        """Return the law of the constant sections' labels, their observed values, and each section's place in it."""
        design = series.design
        if design.strata is not None or series.restricted:
            if (pooled := sections.last > sections.first).any():
                cause = "a restricted schedule" if series.restricted else "`strata`"
                raise ValueError(
                    f"With {cause}, blocks cannot be pooled, because the joint distribution of the pooled sections' "
                    f"assignments has no tractable form. Block {sections.first[pooled.argmax()]} would need pooling: "
                    "blocks must be longer than `carryover`, and `pooling` must be 1."
                )
            return series.law, series.labels.ravel(), np.arange(series.labels.size).reshape(series.labels.shape)
        # Lemma 3.1: given that a section is constant, its log-odds are the sum of its blocks' log-odds.
        log_odds = logit(np.broadcast_to(design.p, design.block_lengths.shape))[: sections.last[-1] + 1]
        log_odds = np.broadcast_to(np.add.reduceat(log_odds, sections.first), constant.shape)[constant]
        law: Law = Independent(expit(np.column_stack([-log_odds, log_odds])))
        if self.permute and constant.any():
            strata = np.unique(np.round(log_odds, 10), return_inverse=True)[1]
            law = Permutation(labels[constant], strata if entered is None else strata + entered * (strata.max() + 1), 2)
        return law, labels[constant], np.maximum(np.cumsum(constant) - 1, 0).reshape(constant.shape)


def _looks_of_labels(series: Series, sections: Sections, constant: Array, carryover: int, look: Look) -> Array:
    """In a sequential test, return the first look that redraws each label of `_section_law`.

    With strata the labels are the blocks'. A section exists once its last block has begun and it has a focal period.
    """
    looks, starts = look.entered.astype(np.int64), series.block_starts
    if series.design.strata is not None:
        return np.tile(looks[starts], len(series.labels))
    first_periods = np.maximum(starts[sections.last], starts[sections.first] + carryover)
    return np.broadcast_to(looks[first_periods], constant.shape)[constant]


def _section_weights(series: Series, sections: Sections) -> Array:
    """Return 1 / (product of p + product of 1 - p) over each section's blocks, up to a constant.

    That is the inverse of its chance of being constant, by which those that are stand for those that are not.
    """
    p = np.broadcast_to(series.design.p, series.design.block_lengths.shape)[: sections.last[-1] + 1]
    log_chances = np.logaddexp(*(np.add.reduceat(np.log(chances), sections.first) for chances in (p, 1 - p)))
    return np.exp(log_chances.min() - log_chances)
