"""The test of several arms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import AllArms, Data, Family, find_control_arm, merge_cautions
from .._data import as_array, ordered_labels, show
from .._draws import Resampling
from .._inference import Result, hidden_by_floor, lift_dose, weakest
from .._runtime import warn
from .._typing import Label, Model, RandomState, Statistic
from ..exceptions import NoComparisonError, PowerWarning
from ..multitest import adjust_p_values
from ._factors import Factors, is_table
from ._hypotheses import Hypothesis, named, pairs
from ._omnibus import omnibus, own_omnibus
from ._rows import infer_row, rescaled, without_lift

_MANY_ARMS = "; a contrast of more than two arms is finite-sample only under a sharp null for all of the arms in it"


class MultiArmTest(Family):
    """Test whether several arms differ, and estimate each arm's effect, named contrasts or factorial effects.

    `p_value_` is the omnibus test of any difference. Each row of `results_` is tested by a studentized difference in
    means. That test redraws only the arms that the row compares, so it is valid whatever the other arms do. Holm's
    adjustment then controls the family-wise error rate, and Bonferroni's correction makes the intervals simultaneous.
    The intervals are also valid in large samples for average effects.

    `A` contains each row's arm, or is a table with a column for each factor. An arm is then the tuple of its levels.

    The :doc:`user guide </several_arms>` gives the formulas.

    Parameters
    ----------
    control : label, optional
        The arm to compare the others with. It may be omitted for 0, False, "control", "ctrl", "placebo" or "holdout".
        With no such arm, every two arms are compared. For factors it gives the reference levels, as a tuple or as a
        dict for some factors; by default, such a label or else the first level.
    contrasts : dict, optional
        `{name: {arm: coefficient}}`, with coefficients that add up to 0: pooled arms, or a trend over doses. These
        are then the rows. A contrast's lift compares its positive side with its negative side.
    statistic : {"studentized", "kruskal"} or callable, default="studentized"
        For the omnibus test. The rows always compare means.

        - "studentized": the Wald statistic of the arms' mean residuals, each with its own variance (Wu and Ding, 2021).
          It is also valid in large samples for equal averages.
        - "kruskal", or "rank": Kruskal and Wallis's H, of the residuals' ranks.
        - `f(X, Y, A) -> float` sees every arm, with `Y` unadjusted and `A` as labels; for factors, an array with a
          column for each. Large values are evidence. With `sample_weight`, it must take that keyword too.
    {scale}
    {alternative}
    null_effect : float, default=0.0
        Each row's effect under the null. If the rows are arms against a control, the omnibus test takes it too.
    confidence_level : float or None, default=0.95
        The probability that all intervals cover together; None skips them.
    {n_resamples}
    {outcome_model}
    {missing}
    {fixed_weights}
    {execution}

    Attributes
    ----------
    p_value_, statistic_, null_distribution_, exact_
        Of the omnibus test, which has no direction.
    average_p_value_ : float
        For equal averages in all arms: the larger of `p_value_` and that of Welch's analysis of variance.
    effect_, confint_
        None, unless there are only two arms. See `results_`.
    results_ : DataFrame
        For each `arm` and its `control`, or each `contrast`: the rows compared, the effect, its simultaneous interval,
        the raw and adjusted p-values, the standard error, and the raw p-value for the average effect. A main effect
        gives equal weight to each setting of the other factors, and an interaction is a difference of differences.

    References
    ----------
    - Holm (1979), "A simple sequentially rejective multiple test procedure".
    - Welch (1951), "On the comparison of several mean values: an alternative approach".
    - Wu and Ding (2021), "Randomization tests for weak null hypotheses in randomized experiments".

    Examples
    --------
    >>> from sktest_rand import MultiArmTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> Y = [4, 6, 5, 7, 3, 5, 5, 7, 6, 4, 8, 6, 9, 12, 10, 11, 8, 10]
    >>> A = ["control"] * 6 + ["letter"] * 6 + ["visit"] * 6
    >>> test = MultiArmTest(random_state=0).fit(None, Y, A, CompleteDesign())
    >>> test.p_value_ < 0.01, test.results_["effect"].round(1).tolist()
    (True, [1.0, 5.0])
    """

    _statistics = ("studentized", "kruskal", "rank", callable)

    def __init__(
        self,
        control: Label | Mapping[Any, Label] = None,
        contrasts: Mapping[Any, Mapping[Any, float]] | None = None,
        statistic: str | Statistic = "studentized",
        *,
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
        self.control = control
        self.contrasts = contrasts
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

    def _effect_is_bounded(self, data: Data) -> bool:
        return self.contrasts is None and not is_table(data.A)

    def _test(self, data: Data, resampling: Resampling) -> Result:
        # Condition
        data.require_one_outcome()
        data.require_complete(self.missing)
        factors = Factors(data.A) if is_table(data.A) else None
        if factors is None:
            labels = ordered_labels(data.A, "A")[1]
            control = find_control_arm(labels, self.control)
        else:
            data, labels, control = replace(data, A=factors.arms), factors.cells, None
        arms = AllArms.of(data, labels, control)
        if self.contrasts is not None:
            hypotheses, control = named(self.contrasts, labels), None
        else:
            hypotheses = pairs(labels, control) if factors is None else factors.effects(self.control)
        # Score and resample
        overall = self._omnibus(arms, data, control, resampling)
        results = [self._row(hypothesis, len(hypotheses), arms, data, resampling) for hypothesis in hypotheses]
        # Report
        return self._report(overall, hypotheses, results)

    def _omnibus(self, arms: AllArms, data: Data, control: Label, resampling: Resampling) -> Result:
        redrawn, question = arms.redraw_all(data, resampling), self._question
        null_effect, dose, hypothesis = 0.0, np.zeros(len(data.Y)), "No arm changes any unit's outcome"
        if control is not None and question.null_effect:
            null_effect, dose = question.null_effect, 1.0 * (arms.of_rows != arms.labels.index(control))
            dose = lift_dose(data.Y.ravel(), dose) if question.relative else dose
            hypothesis = f"Against {show(control)}, every arm {self._null_in_words}"
        if callable(self.statistic):
            labels = as_array(arms.labels, "A")
            result = own_omnibus(redrawn, data, self.statistic, labels, null_effect, dose, hypothesis)
        else:
            settings = self.statistic, self.outcome_model, self.fixed_weights
            result = omnibus(redrawn, data, *settings, null_effect, dose, hypothesis)
        return self._finish(result, data, question._replace(null_effect=null_effect, alpha=None))

    def _row(self, hypothesis: Hypothesis, n_rows: int, arms: AllArms, data: Data, resampling: Resampling) -> Result:
        question, unit = self._question, 1.0 if self._question.relative else hypothesis.size
        question = question._replace(
            null_effect=question.null_effect / unit, alpha=question.alpha and question.alpha / n_rows
        )
        if lacks_lift := question.relative and not hypothesis.has_lift:
            question = question._replace(null_effect=0.0, alpha=None, relative=False)
        try:
            found = infer_row(hypothesis, arms, data, self.outcome_model, self.fixed_weights, question, resampling)
        except NoComparisonError as error:
            warn(f"{hypothesis.name} gets a p-value of 1. {error}", PowerWarning)
            return replace(Result.blank(), details={"n_units": 0})
        row = self._without_curve(self._finish(found, data, question))
        return without_lift(row) if lacks_lift else rescaled(row, unit)

    def _report(self, overall: Result, hypotheses: list[Hypothesis], results: list[Result]) -> Result:
        adjusted = adjust_p_values([result.p_value for result in results])
        keys = {name: [hypothesis.keys[name] for hypothesis in hypotheses] for name in hypotheses[0].keys}
        table = self._table(results, adjusted, **keys, n_units=[result.details["n_units"] for result in results])
        many = any(np.count_nonzero(hypothesis.coefficients) > 2 for hypothesis in hypotheses)
        of_rows = merge_cautions(results)
        told = {caution.kind for caution in of_rows}
        estimand = self._estimands(result for result in results if result.effect is not None)
        overall = replace(
            overall.with_estimate(estimand=estimand, explained=True),
            guarantee=weakest(result.guarantee for result in [overall, *results]),
            proviso=_MANY_ARMS * many,
            cautions=tuple(caution for caution in overall.cautions if caution.kind not in told)
            + of_rows
            + hidden_by_floor(results, adjusted, len(results), self._question),
            attributes={"results_": table},
            details={"correction": "holm, with simultaneous intervals"},
        )
        if len(hypotheses[0].coefficients) > 2 or len(results) > 1:  # The row's null is not that of `p_value_`.
            return overall
        (row,) = results
        shared = "effect", "confint", "arms", "variance_reduction"
        overall = overall.with_estimate(**{name: getattr(row.estimate, name) for name in shared})
        return replace(overall, uncertainty=row.uncertainty, average_p_value=max(overall.p_value, row.average_p_value))
