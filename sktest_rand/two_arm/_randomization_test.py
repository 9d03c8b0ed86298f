"""The randomization test of a constant effect between two arms."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import (
    CONSTANT_ONLY,
    BaseTest,
    Comparison,
    Data,
    Result,
    check_gaps,
    classifies,
    infer_callable,
    select_rows,
    split_arms,
)
from .._engine import Draws, Resampling
from .._inputs import NoComparisonError, show, warn
from .._typing import Array, RandomState
from ._order import infer_from_order


class RandomizationTest(BaseTest):
    """Estimate and test the effect of one arm against another: by default, its average over rows with an outcome.

    The p-value is exact for the null that treatment shifts every unit's outcome by the same amount, whatever the
    outcome model: the model sees `X` and the outcomes less the null effect, never the assignment. Blocks' levels are
    removed, and arms are weighted by inverse probabilities. With more than two arms, two are compared and the
    others stay fixed.

    Parameters
    ----------
    statistic : {"studentized", "difference", "lin", "rank", "ks"} or callable, default="studentized"
        - "studentized": the difference in mean residuals over its standard error. It is Welch's t without
          blocks and the paired t for pairs, and also holds in large samples for the average effect.
        - "lin": like "studentized", with a separate regression on `X` in each arm.
        - "difference": the difference in mean residuals. This and those below hold for a constant effect only.
        - "rank": the difference in mean ranks of the residuals; heavily tied outcomes are ranked first and adjusted
          after. Here and for "ks", `effect_` is the Hodges-Lehmann shift, and heavy ties leave no interval.
        - "ks": the Kolmogorov-Smirnov distance. Its two-sided form is the largest gap in either direction.
        - `f(X, Y, A) -> float` gets the compared rows, unadjusted, with `Y` less the null effect and `A` as 1
          for treated and 0 for control. `effect_` is the shift that puts it at the centre of its null distribution.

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
        return [self._finish(result) for result in results]

    def _test_columns(self, data: Data, resampling: Resampling) -> list[Result]:
        """Test each column of `Y`, all missing in the same rows, on shared draws."""
        Y = data.Y.reshape(len(data.Y), -1)
        arms = split_arms(data, self.treated, self.control)
        compared = arms.units >= 0
        data.require_complete(self.missing, compared.reshape(-1, *[1] * (data.Y.ndim - 1)))
        observed = compared & ~np.isnan(Y[:, 0])
        draws = Draws(arms.law, arms.observed, resampling)
        rows = self._randomized_rows(draws, arms.units, observed)
        remedy = "If treatment affects who reports, use AlwaysReporterTest."
        check_gaps(~observed[compared], arms.units[compared], draws.law, draws.probabilities, draws.observed, remedy)

        comparison = Comparison(
            draws,
            arms.units[rows],
            data.covariates.take(rows),
            None if callable(self.statistic) else self.outcome_model,
            studentize=self.statistic in ("studentized", "lin"),
            interact=self.statistic == "lin",
        )
        columns = [column[rows] for column in Y.T]
        question, of_means = self._question, self.statistic in ("studentized", "lin", "difference")
        if of_means:
            inferences = comparison.test_means(columns, question)
        elif callable(self.statistic):
            X, units = select_rows(data.X, observed), arms.units[observed]
            inferences = [
                infer_callable(comparison, self.statistic, X, y[rows], question, (y[observed], units)) for y in Y.T
            ]
        else:
            inferences = [infer_from_order(comparison, column, self.statistic, question) for column in columns]

        results = []
        for inference, column in zip(inferences, columns, strict=True):
            result = Result.of(
                inference,
                f"Arm {show(arms.treated)} against {show(arms.control)} {self._null_in_words}",
                (arms.treated, arms.control),
                estimand=comparison.estimand("all rows with an outcome"),
                guarantee=CONSTANT_ONLY,
                details={"n_units": int(rows.sum())},
            )
            if of_means:
                result = comparison.report(result, column, question, "Use statistic='studentized'.")
            else:
                result = replace(result, arms=comparison.contrast.sides(column).arms)
            results.append(result)
        return results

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
        if (blocks := draws.law.strata) is not None:
            treated = np.bincount(blocks[units[rows]], draws.observed[units[rows]])
            if not ((treated > 0) & (treated < np.bincount(blocks[units[rows]]))).any():
                raise NoComparisonError("No block has outcomes in both arms, so there is nothing to compare.")
        if (left_out := observed & ~rows).any() and not callable(self.statistic):
            warn(
                f"{left_out.sum()} rows (the first is row {left_out.argmax()}) could get only one of the two "
                "arms, as in a block with a single arm. They say nothing about the effect and are not compared."
            )
        return rows
