"""The test of a difference in quantiles."""

from dataclasses import replace

import numpy as np

from .._base import BaseTest
from .._condition import ComparedRows, Data
from .._engine import Null, Resampling
from .._inputs import check_real
from .._report import AVERAGE, CONSTANT_ONLY, Caution, Result, also_keep, few_clusters, guarantee_of
from .._statistics import (
    LEARNER_PRECISION,
    Comparison,
    Inference,
    Sides,
    agreeing,
    infer_by_refitting,
    midranks,
    remove_effect,
)
from .._typing import Array, Label, Model, RandomState
from ._quantile_gap import QuantileGap

_GUARANTEE = "finite-sample for a constant effect; asymptotic for the difference in quantiles"
_FEW_BEYOND = 5


class QuantileTest(BaseTest):
    """Estimate and test the difference between two arms' q-th quantiles, such as medians or 95th percentiles.

    The p-value is the larger of two. One is exact for a constant shift, and compares how many of each arm's outcomes
    are above the pooled quantile. The other holds in large samples for the difference in quantiles, even if treatment
    changes the distribution's shape. The interval holds both of theirs.

    The effect is on the distribution: a difference in medians is not the median of the units' own effects. An outcome
    model predicts which side of the quantile each row is on.

    Parameters
    ----------
    q : float, default=0.5
        The quantile, strictly between 0 and 1.
    treated, control : labels, optional
        The arms to compare, as in `RandomizationTest`.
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
    quantiles_ : dict
        The quantile of the "treated" and of the "control" arm. With equal weights it is NumPy's default. `effect_` is
        their difference, adjusted for any covariates unless there is a tie or a gap near a quantile.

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

    _sharp = True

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
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _test(self, data: Data, resampling: Resampling) -> Result:
        # Condition
        q = check_real(self.q, "q", 0, 1)
        data.require_one_outcome()
        compared = ComparedRows.of(data, self.treated, self.control, self.missing, resampling)
        compared.warn_of_rows_left_out()
        outcomes, comparison = data.Y.ravel()[compared.rows], compared.comparison(data, self.outcome_model)
        # Score and resample
        gap = QuantileGap(comparison, compared.comparison(data, None), outcomes, q)
        inference = self._test_shift(comparison, outcomes, gap)
        # Report
        sides, (control, treated) = comparison.sides(outcomes), gap.quantiles
        result = Result.of(
            inference,
            f"{compared.name} {self._null_in_words}",
            (compared.arms.treated, compared.arms.control),
            estimand=f"the difference between the arms' {q:g} quantiles, over all rows with an outcome",
            guarantee=_GUARANTEE if guarantee_of(comparison) == AVERAGE else CONSTANT_ONLY,
            arms=sides.arms,
            attributes={"quantiles_": {"treated": treated, "control": control}},
            details={"quantile_treated": treated, "quantile_control": control},
        )
        result, question = also_keep(result, gap, self._question), self._question
        if question.null_effect in (result.confint or ()):  # With ties, an end can be the one effect beyond those kept.
            result = replace(result, confint=agreeing(result.confint, result.p_value, result.effect, question))
        return self._with_cautions(result, sides)

    def _test_shift(self, comparison: Comparison, outcomes: Array, gap: QuantileGap) -> Inference:
        question, weights = self._question, comparison.sample_weight
        n_rows, n_units = len(outcomes), np.count_nonzero(comparison.contrast.sizes)
        # A step at the quantile would make the statistic a count, whose few values waste much of the level.
        ramp = 2 * np.sqrt(self.q * (1 - self.q) / n_units)

        def evaluate(effect: float) -> tuple[Null, Array]:
            levels = (midranks(remove_effect(outcomes, effect, comparison.treated), 0.0, weights) - 0.5) / n_rows
            ratio = comparison.ratio(np.clip((levels - self.q) / ramp + 0.5, 0, 1), 0.0)
            return ratio.null(question.alternative), ratio.statistics

        return infer_by_refitting(evaluate, gap.estimate, gap.rough_error, question, LEARNER_PRECISION)

    def _with_cautions(self, result: Result, sides: Sides) -> Result:
        if result.confint is None:
            return result
        beyond = min(self.q, 1 - self.q) * min(arm.effective_rows for arm in sides.arms)
        if beyond < _FEW_BEYOND and self._question.unbounded(result.confint):
            message = (
                f"The interval is infinite: an arm has only about {beyond:.2g} outcomes beyond its {self.q:g} "
                "quantile, too few to bound it. Choose `q` nearer 0.5, or collect more data."
            )
            return replace(result, cautions=(Caution("thin tail", message),), explained=True)
        quantiles = result.attributes["quantiles_"]
        tied = sides.means(sides.outcomes == np.where(sides.treated, quantiles["treated"], quantiles["control"]))
        if tied.min() > max(0.5, 1 / min(arm.size for arm in sides.arms)):
            message = (
                f"Over half of each arm's outcomes are tied at its {self.q:g} quantile, so that quantile says nothing "
                "of the others. Choose another `q`, or compare means with RandomizationTest."
            )
            return replace(result, cautions=(Caution("tied quantile", message),))
        caution = None if self._question.unbounded(result.confint) else few_clusters(sides)
        return result if caution is None else replace(result, cautions=(caution,))
