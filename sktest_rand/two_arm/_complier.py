"""The effect of treatment received, with the assignment as its instrument."""

from dataclasses import replace
from typing import Any, ClassVar, Self, final

import numpy as np
import pandas as pd

from .._base import ComparedRows, Data, Rows, TwoArmTest, check_data, read_received, with_received
from .._inference import Comparison, Finding, LinearScore, compare_means, comparison_of
from .._typing import Array, Label, Model, Outcomes, RandomState, Table, Values
from ..designs import Design

_ESTIMAND = "the average effect of treatment received over compliers: rows that take it only if they are assigned to it"
_DOSE_ESTIMAND = (
    "the effect of one unit of `received`, averaged over the changes in `received` that the assignment causes"
)


class ComplierTest(TwoArmTest):
    """Estimate and test the effect of taking the treatment, when not everyone takes what they are assigned.

    The estimand is the local average treatment effect, which is the average effect among compliers. The estimate is the
    intention-to-treat effect divided by the arms' difference in take-up. The p-value is exact for the null that taking
    the treatment adds the same amount for every unit, however few comply (Aronow, Chang and Lopatto, 2024). If the
    assignment hardly changes take-up, the interval is unbounded.

    It assumes the exclusion restriction: the assignment affects outcomes only through `received`. It also assumes
    monotonicity: nobody takes less of the treatment because they were assigned to it.

    The :doc:`user guide </estimands>` gives the formulas.

    Parameters
    ----------
    treated, control : labels, optional
        The arms of `A` to compare, as in `RandomizationTest`.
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
    take_up_ : dict
        The mean of `received` in the "treated" and in the "control" arm.
    intention_to_treat_, intention_to_treat_confint_
        The average effect of being assigned, and its interval, as `RandomizationTest` gives them.

    References
    ----------
    - Aronow, Chang and Lopatto (2024), "Randomization-based confidence sets for the local average treatment effect".

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand import ComplierTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> offered = np.arange(400) % 2
    >>> attended = offered * (np.arange(400) < 200)
    >>> Y = 2 * attended + np.sin(np.arange(400))
    >>> test = ComplierTest(random_state=0).fit(None, Y, offered, CompleteDesign(), attended)
    >>> round(test.effect_, 1), round(test.intention_to_treat_, 1), round(test.take_up_["treated"], 1)
    (2.0, 1.0, 0.5)
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"received": True}
    _takes_received = True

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
        fixed_weights: bool = True,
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
        self.fixed_weights = fixed_weights
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(  # type: ignore[override]
        self,
        X: Table | None,
        Y: Outcomes,
        A: Values,
        design: Design,
        received: Values,
        sample_weight: Values | None = None,
    ) -> Self:
        """Run the test.

        Parameters
        ----------
        X, Y, A, design, sample_weight
            As for every test. `A` is what was assigned.
        received : array-like of shape (n_units,)
            Whether each row took the treatment, or how much of it; or the label of the arm whose treatment it took.
        """
        return self._fit(X, Y, A, design, sample_weight, received=received)

    def _check_data(  # type: ignore[override]
        self,
        X: Table | None,
        Y: Outcomes,
        A: Values,
        design: Design,
        received: Values | None = None,
        sample_weight: Values | None = None,
    ) -> Data:
        return with_received(check_data(X, Y, A, design, sample_weight), received, Y)

    def _effect_is_bounded(self, data: Data) -> bool:
        """The effect of one unit of a dose is not bounded, unless the dose has two values at least 1 apart."""
        values = pd.Series(data.received).dropna().unique()
        return len(values) == 2 and not np.ptp(pd.to_numeric(values, errors="coerce") * 1.0) < 1

    @final
    def compute_scores(self, rows: Rows) -> Array:
        """Return the outcomes, from which the null takes the effect of what was received."""
        return rows.Y

    def _compare(self, compared: ComparedRows, data: Data) -> Finding:
        sample, arms = compared.to_sample(data), compared.labels
        outcomes, received = data.Y.ravel()[sample.rows], read_received(data, compared, sample.rows)
        # Score: the null fixes the outcomes less the effect of what was received.
        comparison = comparison_of(sample, self.outcome_model, self.fixed_weights)
        # Resample
        hypothesis = f"Treatment received {self._null_in_words}"
        (result,) = compare_means(comparison, [outcomes], self._question, hypothesis, arms, received)
        # Report
        result = result.with_estimate(estimand=_ESTIMAND if np.isin(received, (0, 1)).all() else _DOSE_ESTIMAND)
        return self._with_intention_to_treat(result, comparison, outcomes, received, data)

    def _with_intention_to_treat(
        self, result: Finding, comparison: Comparison, outcomes: Array, received: Array, data: Data
    ) -> Finding:
        question = self._question._replace(null_effect=0.0)
        if question.alpha is None:
            effect, confint = LinearScore(comparison, outcomes).estimate, None
        else:
            assigned = self._finish(compare_means(comparison, [outcomes], question, "")[0], data, question)
            effect, confint = assigned.effect, assigned.confint  # type: ignore[assignment]
        control, treated = (arm.mean for arm in comparison.arm_rows(received).arms)
        take_up = {"treated": treated, "control": control}
        details = {f"take_up_{side}": share for side, share in take_up.items()}
        result = replace(result, attributes={"take_up_": take_up}, details=details)
        return result.with_other_effect("intention_to_treat", effect, confint)
