"""The test of a difference in quantiles."""

import numpy as np

from .._base import ComparedRows, Data, Rows, TwoArmTest
from .._data import check_real
from .._inference import (
    LEARNER_PRECISION,
    Comparison,
    Finding,
    Guarantee,
    Inference,
    Sample,
    ScoreStatistic,
    agreeing,
    broken_pair_cautions,
    check_dominance,
    comparison_of,
    fixed_weight_cautions,
    guarantee_of,
    infer_by_refitting,
)
from .._runtime import Caution
from .._typing import Array, Label, Model, RandomState
from ._quantile_gap import QuantileGap

_FEW_BEYOND = 5


class QuantileTest(TwoArmTest):
    """Estimate and test the difference between two arms' q-th quantiles, such as medians or 95th percentiles.

    The randomization test is exact for a constant shift. It compares how many of each arm's outcomes are above the
    pooled quantile, with a smoothed indicator of our own. The interval also contains a large-sample interval for the
    difference in quantiles (Woodruff, 1952; Zou and Donner, 2008), which is valid even if treatment changes the
    distribution's shape. `average_p_value_` tests that difference.

    A difference in medians compares two distributions, and is not the median of the units' own effects. An outcome
    model predicts which side of the quantile each row is on.

    The :doc:`user guide </estimands>` gives the formulas.

    Parameters
    ----------
    q : float, default=0.5
        The quantile, strictly between 0 and 1.
    {arms}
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
    quantiles_ : dict
        The quantile of the "treated" and of the "control" arm. With equal weights it is NumPy's default. `effect_` is
        their difference, adjusted for any covariates unless the outcomes near a quantile have a large tie or a wide
        gap.

    References
    ----------
    - Woodruff (1952), "Confidence intervals for medians and other position measures".
    - Zou and Donner (2008), "Construction of confidence limits about effect measures: a general approach".

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand import QuantileTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> A = np.arange(2000) % 2
    >>> seconds = np.linspace(0, 10, 2000) * (1 + A / 2)
    >>> test = QuantileTest(q=0.9, random_state=0).fit(None, seconds, A, CompleteDesign())
    >>> round(test.effect_, 1), test.p_value_
    (4.5, 0.0002)
    """

    estimates_shift = True

    def __init__(
        self,
        q: float = 0.5,
        *,
        treated: Label = None,
        control: Label = None,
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
        self.q = q
        self.treated = treated
        self.control = control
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

    def compute_scores(self, rows: Rows) -> Array:
        """Return a ramp from 0 to 1 across the pooled quantile.

        A step there would make the statistic a count, whose few values waste much of the level.
        """
        width = 2 * np.sqrt(self.q * (1 - self.q) / np.count_nonzero(np.bincount(rows.clusters)))
        return _ramp_scores(rows.Y, rows.sample_weight, self.q - width / 2, width)

    def _comparison(self, sample: Sample) -> Comparison:
        return comparison_of(sample, self.outcome_model, self.fixed_weights)

    def _compare(self, compared: ComparedRows, data: Data) -> Finding:
        q, statistic = check_real(self.q, "q", 0, 1), self._statistic(compared, data)
        comparison = statistic.comparison
        gap = QuantileGap(comparison, statistic.outcomes, q)
        inference = self._test_shift(statistic, gap)
        control, treated = gap.quantiles
        found = Finding.of(
            inference,
            f"{compared.name} {self._null_in_words}",
            compared.labels,
            estimand=f"the difference between the arms' {q:g} quantiles, over all rows with an outcome",
            guarantee=Guarantee.QUANTILES if guarantee_of(comparison) is Guarantee.AVERAGE else Guarantee.CONSTANT_ONLY,
            arms=gap.arm_rows.arms,
            attributes={"quantiles_": {"treated": treated, "control": control}},
            details={"quantile_treated": treated, "quantile_control": control},
            large_sample=gap,
            cautions=fixed_weight_cautions(gap.linearized, offset=treated - control)
            + broken_pair_cautions(gap.linearized, self._question)
            + (() if self.confidence_level is None else self._cautions(gap)),
        ).with_estimate(variance_reduction=gap.linearized.variance_reduction())
        return found.with_influence(gap.influence, comparison.draws)

    def _test_shift(self, statistic: ScoreStatistic, gap: QuantileGap) -> Inference:
        question = self._question
        # With ties, a difference between two outcomes may be the only effect that is not rejected.
        guesses = [gap.next_difference(gap.estimate, direction) for direction in (1, -1)]
        found = infer_by_refitting(
            statistic, gap.estimate, gap.rough_error, question, LEARNER_PRECISION, guesses=guesses
        )
        confint = found.confint and gap.trimmed(found.confint)
        return found._replace(confint=agreeing(confint, found.null.p_value, gap.estimate, question))

    def _cautions(self, gap: QuantileGap) -> tuple[Caution, ...]:
        arm_rows, cautions = gap.arm_rows, []
        if (beyond := min(self.q, 1 - self.q) * min(arm.effective_rows for arm in arm_rows.arms)) < _FEW_BEYOND:
            message = (
                f"The interval is infinite: an arm has only about {beyond:.2g} outcomes beyond its {self.q:g} "
                "quantile, too few to bound it. Choose `q` nearer 0.5, or collect more data."
            )
            cautions.append(Caution("thin tail", message, unbounded=True))
        tied = arm_rows.means(arm_rows.outcomes == np.array(gap.quantiles)[arm_rows.treated * 1])
        if tied.min() > max(0.5, 1 / min(arm.size for arm in arm_rows.arms)):
            message = (
                f"Over half of each arm's outcomes are tied at its {self.q:g} quantile, so that quantile does not "
                "reflect changes in the other outcomes. Choose another `q`, or compare means with RandomizationTest."
            )
            cautions.append(Caution("tied quantile", message))
        if gap.influence is not None:
            cautions += check_dominance(gap.influence)
        return tuple(cautions)


def _ramp_scores(values: Array, weights: Array, start: float, width: float) -> Array:
    """Average a ramp from 0 to 1, which rises over `width`, over the quantile levels that each value fills."""
    codes = np.unique(values, return_inverse=True)[1]
    sizes = np.bincount(codes, weights)
    edges = (np.append(0, np.cumsum(sizes)) / sizes.sum() - start) / width
    lower, upper = np.clip(edges[:-1], 0, 1), np.clip(edges[1:], 0, 1)
    areas = (upper - lower) * (upper + lower) / 2 + np.diff(np.maximum(edges, 1))
    return np.divide(areas, np.diff(edges), out=upper, where=np.diff(edges) > 0)[codes]
