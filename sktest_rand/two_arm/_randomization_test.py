"""The randomization test of a constant effect between two arms."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import (
    FINITE_SAMPLE,
    BaseTest,
    Comparison,
    Data,
    Inference,
    Result,
    classifies,
    select_rows,
    split_arms,
)
from .._engine import Draws, Null, Resampling
from .._inputs import NoComparisonError, show, warn
from .._typing import Array, RandomState
from ._statistics import kolmogorov_smirnov, midranks


class RandomizationTest(BaseTest):
    """Test that treatment shifts every unit's outcome by the same amount, by default zero.

    The p-value is exact under the design, whatever the outcome model: the model sees `X` and the outcomes
    less the null effect, never the assignment. Outcomes are centred within blocks, and arms are weighted by
    inverse probabilities. With more than two arms, two are compared and the others stay fixed.

    Parameters
    ----------
    statistic : {"studentized", "difference", "lin", "rank", "ks"} or callable, default="studentized"
        - "studentized": the difference in mean residuals over its standard error. It is Welch's t without
          blocks and the paired t for pairs, and is also asymptotically valid for a zero average effect.
        - "difference": the difference in mean residuals.
        - "lin": like "studentized", with a separate regression on `X` in each arm.
        - "rank": the difference in mean ranks of the residuals.
        - "ks": the Kolmogorov-Smirnov distance. Its two-sided form is the largest gap in either direction.
        - `f(X, Y, A) -> float` gets the compared rows, unadjusted, with `Y` less the null effect and `A` as 1
          for treated and 0 for control.

        A draw that leaves an arm empty, or gives 0 / 0, has statistic 0.
    treated, control : labels, optional
        The arms to compare. They may be omitted for 1 and 0, True and False, or "treated" (or "treatment") and
        "control". With two arms, naming one is enough.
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

    Examples
    --------
    >>> from sktest_rand import RandomizationTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> Y, A = [7, 9, 8, 12, 10, 4, 6, 5, 7, 3], [1, 1, 1, 1, 1, 0, 0, 0, 0, 0]
    >>> test = RandomizationTest().fit(None, Y, A, CompleteDesign())
    >>> round(test.p_value_, 4), round(test.effect_, 2), [round(end, 2) for end in test.confint_]
    (0.0159, 4.2, [1.5, 7.0])
    """

    _sharp = True
    _statistics = ("studentized", "difference", "lin", "rank", "ks", callable)

    def __init__(
        self,
        *,
        statistic: str | Callable[..., float] = "studentized",
        treated: Any = None,
        control: Any = None,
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
        if data.Y.ndim == 2 and data.Y.shape[1] != 1:
            raise ValueError(
                f"`Y` has {data.Y.shape[1]} columns, but this test takes one outcome. Use MultiOutcomeTest for "
                "several outcomes, or RolloutTest for a panel."
            )
        return self._test_columns(data, resampling)[0]

    def _run_together(self, parts: Sequence[Data]) -> list[Result] | None:
        gaps = np.isnan(parts[0].Y)
        if (
            gaps.ndim > 1
            or classifies(self.outcome_model)
            or any(not np.array_equal(np.isnan(part.Y), gaps) for part in parts)
        ):
            return None
        resampling, results = self._check_parameters(), []
        # Scores for every unit and sums for every draw are held at once, so wide batches are cut to about 250 MB.
        width = max(
            1,
            2**22
            // (len(gaps) + resampling.n_resamples)
            // (1 + parts[0].covariates.matrix.shape[1] * (self.statistic == "lin")),
        )
        for start in range(0, len(parts), width):
            outcomes = np.array([part.Y for part in parts[start : start + width]]).T
            results += self._test_columns(replace(parts[0], Y=outcomes), resampling)
        return results

    def _test_columns(self, data: Data, resampling: Resampling) -> list[Result]:
        """Test each column of `Y`, all missing in the same rows, on shared draws."""
        Y = data.Y.reshape(len(data.Y), -1)
        arms = split_arms(data, self.treated, self.control)
        compared = arms.units >= 0
        data.require_complete(self.missing, compared.reshape(-1, *[1] * (data.Y.ndim - 1)))
        observed = compared & ~np.isnan(Y[:, 0])
        draws = Draws(arms.law, arms.observed, resampling)
        rows = self._randomized_rows(draws, arms.units, observed)

        comparison = Comparison(
            draws,
            arms.units[rows],
            data.covariates.take(rows),
            None if callable(self.statistic) else self.outcome_model,
            studentize=self.statistic in ("studentized", "lin"),
            interact=self.statistic == "lin",
        )
        columns = [column[rows] for column in Y.T]
        if callable(self.statistic):
            X, units = select_rows(data.X, observed), arms.units[observed]
            inferences = [
                comparison.test_callable(self.statistic, X, y[rows], self._question, (y[observed], units)) for y in Y.T
            ]
        elif self.statistic == "ks":
            inferences = [self._test_distance(comparison, column) for column in columns]
        elif self.statistic == "rank":
            inferences = [self._test_ranks(comparison, column) for column in columns]
        else:
            inferences = comparison.test_means(columns, self._question)

        hypothesis = f"Arm {show(arms.treated)} against {show(arms.control)} {self._null_in_words}"
        guarantee = FINITE_SAMPLE + "; asymptotic if only the average effect is as stated" * comparison.studentize
        conditioning, details = (arms.treated, arms.control), {"n_units": int(rows.sum())}
        return [Result.of(i, hypothesis, conditioning, guarantee=guarantee, details=details) for i in inferences]

    def _randomized_rows(self, draws: Draws, units: Array, observed: Array) -> Array:
        """Return the observed rows that had a chance of either arm."""
        p = draws.probabilities[:, 1]
        rows = observed & ((p > 0) & (p < 1))[units]
        if not rows.any():
            raise NoComparisonError(
                "No unit with an outcome could have been in either arm: every block holds one arm only. "
                "If these groups were assigned whole, pass them as `clusters=`, not `blocks=`."
            )
        if np.ptp(draws.observed[units[observed]]) == 0:
            raise NoComparisonError("Only one arm has any outcomes in `Y`, so there is nothing to compare.")
        if (left_out := observed & ~rows).any() and not callable(self.statistic):
            warn(
                f"{left_out.sum()} rows (the first is row {left_out.argmax()}) could get only one of the two "
                "arms, as in a block with a single arm. They say nothing about the effect and are not compared."
            )
        return rows

    def _test_distance(self, comparison: Comparison, outcomes: Array) -> Inference:
        def evaluate(effect: float) -> tuple[Null, Array]:
            null = kolmogorov_smirnov(comparison, outcomes, effect, self.alternative)
            return null, null.values

        return comparison.test(outcomes, evaluate, self._question)

    def _test_ranks(self, comparison: Comparison, outcomes: Array) -> Inference:
        return comparison.test_scores(
            outcomes, lambda at: midranks(*comparison.orderable(outcomes, at)), self._question
        )
