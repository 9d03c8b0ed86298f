"""The randomization test of a constant effect between two arms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby, product
from typing import final

import numpy as np

from .._base import ComparedRows, Data, Rows, TwoArmTest
from .._data import read_ordered, select_rows
from .._draws import Resampling, counting_pays
from .._inference import (
    Comparison,
    Finding,
    Inference,
    LinearScore,
    Result,
    compare_means,
    compare_segments,
    comparison_of,
    infer_callable,
    shift_result,
    with_weights,
)
from .._runtime import gather, one_blas_thread
from .._scores import check_classifier
from .._typing import Array, Label, Model, Outcomes, RandomState, Statistic
from ._order import infer_from_order

_MEANS = ("studentized", "lin", "difference")
_ORDERS = ("rank", "signed_rank", "van_elteren", "ks")
_SHARED_SCORES = 2**20


class RandomizationTest(TwoArmTest):
    """Estimate and test the effect of one arm against another: by default, its average over rows with an outcome.

    The p-value is exact for the sharp null that treatment shifts every unit's outcome by the same amount. That is so
    for any outcome model, because the model sees `X` and the outcomes with the null effect removed, but never the
    assignment (Rosenbaum, 2002). Outcomes are centred within blocks, and rows are weighted by their inverse
    probabilities. The default statistic is studentized, so it is also valid in large samples for the average effect (Wu
    and Ding, 2021).

    The default interval also contains a t interval with a robust (HC2 or CR2) standard error, and the degrees of
    freedom of Bell and McCaffrey (2002). With more than two arms, two are compared and the others stay fixed.

    The :doc:`user guide </two_arm>` gives the formulas.

    Parameters
    ----------
    statistic : {"studentized", "difference", "lin", "rank", "signed_rank", "van_elteren", "ks"} or callable
        - "studentized", the default: the difference in mean residuals divided by its standard error. It is Welch's t
          without blocks and the paired t for pairs. It is also valid in large samples for the average effect.
        - "lin": like "studentized", with a separate regression on `X` in each arm (Lin, 2013).
        - "difference": the difference in mean residuals. This and those below are valid for a constant effect only.
        - "rank": the difference in mean ranks of the residuals. Heavily tied outcomes are ranked first and adjusted
          afterwards. For this statistic and the next three, `effect_` is a Hodges-Lehmann shift, and there is no
          interval if ties are frequent. They also accept ordered categories, for which `WinTest` gives an interval.
        - "signed_rank": Wilcoxon's test for pairs, the sum of the ranks of the positive differences. Tied pairs are not
          ranked.
        - "van_elteren": the ranks within each block of n units, divided by n + 1.
        - "ks": the Kolmogorov-Smirnov distance. Its two-sided form is the largest gap in either direction.
        - `f(X, Y, A) -> float` gets the compared rows, unadjusted, with the null effect subtracted from `Y`, and with
          `A` as 1 for treated and 0 for control. `effect_` is the shift that puts it at the centre of its null
          distribution. With `sample_weight`, it must take that keyword too. Its own value is `statistic_`. A statistic
          that is large for effects of either sign, such as F or chi-square, needs `alternative="greater"`.

        A draw that leaves an arm empty, or gives 0 / 0, has statistic 0.
    treated, control : labels, optional
        The arms to compare. They may be omitted for 1 and 0, True and False, or "treated" (or "treatment") and
        "control". With two arms, naming one is enough.
    {scale}
    {alternative}
    two_sided : {"doubled", "absolute"}, default="doubled"
        "absolute" is the convention of ri2, ritest and coin: the probability of a statistic at least as far from 0. The
        interval follows it. A callable statistic must then be centred on 0.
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

    References
    ----------
    - Bell and McCaffrey (2002), "Bias reduction in standard errors for linear regression with multi-stage samples".
    - Lin (2013), "Agnostic notes on regression adjustments to experimental data: reexamining Freedman's critique".
    - Rosenbaum (2002), "Covariance adjustment in randomized experiments and observational studies".
    - Wu and Ding (2021), "Randomization tests for weak null hypotheses in randomized experiments".

    Examples
    --------
    >>> from sktest_rand import RandomizationTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> Y, A = [7, 9, 8, 12, 10, 4, 6, 5, 7, 3], [1, 1, 1, 1, 1, 0, 0, 0, 0, 0]
    >>> test = RandomizationTest().fit(None, Y, A, CompleteDesign())
    >>> round(test.p_value_, 4), round(test.effect_, 2), [round(end, 2) for end in test.confint_]
    (0.0159, 4.2, [1.5, 7.0])
    """

    estimates_shift = True
    _statistics = ("studentized", "difference", "lin", *_ORDERS, callable)
    _without_lift = (*_ORDERS, callable)

    def __init__(
        self,
        *,
        statistic: str | Statistic = "studentized",
        treated: Label = None,
        control: Label = None,
        scale: str = "absolute",
        alternative: str = "two-sided",
        two_sided: str = "doubled",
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
        self.treated = treated
        self.control = control
        self.scale = scale
        self.alternative = alternative
        self.two_sided = two_sided
        self.null_effect = null_effect
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.fixed_weights = fixed_weights
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @final
    def read_outcomes(self, Y: Outcomes) -> Outcomes:
        """Replace ordered categories by their positions, for a statistic that uses only the outcomes' order."""
        return read_ordered(Y) if self.statistic in _ORDERS else Y

    @final
    def compute_scores(self, rows: Rows) -> Array:
        """Return the outcomes. Their mean is linear in the effect, so one pass over the draws tests every effect."""
        return rows.Y

    def _condition(self, data: Data, resampling: Resampling) -> ComparedRows:
        compared = ComparedRows.of(data, self.treated, self.control, self.missing, resampling)
        if not callable(self.statistic):  # A callable also sees rows that could get only one arm.
            compared.warn_of_rows_left_out()
        return compared

    def _compare(self, compared: ComparedRows, data: Data) -> Finding:
        return self._compare_columns(compared, data, [data.Y.ravel()], with_lifts=False)[0]

    def _merges_ties(self, data: Data) -> bool:
        """Whether the statistic sees nothing of a row but its one outcome."""
        return data.outcome_alone and self.fixed_weights and self.statistic in (*_MEANS, "rank")

    def _takes_counts(self, data: Data) -> bool:
        counts, complete = data.design.counts, not np.isnan(data.Y).any()
        return (
            counts is not None
            and self._merges_ties(data)
            and complete
            and (counting_pays(counts, 1) or counts.sum() > 10**6)
        )

    def _run_together(
        self, parts: Sequence[Data], resampling: Resampling, with_lifts: bool = False
    ) -> list[Result] | None:
        """If `with_lifts`, each outcome's result is followed by that of its lift."""
        data, gaps = parts[0], np.isnan(parts[0].Y)
        alike = all(np.array_equal(np.isnan(part.Y), gaps) and part.weighted_like(data) for part in parts[1:])
        if gaps.ndim > 1 or not alike or data.design.counts is not None:
            return None
        for part in parts:
            check_classifier(self.outcome_model, part.Y)
        questions = [self._question, self._question._replace(relative=True)][: 1 + with_lifts]
        with one_blas_thread():
            compared = self._condition(data, resampling)
            results = self._compare_columns(compared, data, [part.Y for part in parts], with_lifts)
            pairs = zip(results, product(parts, questions), strict=True)
            return [self._without_curve(self._finish(result, *setting)) for result, setting in pairs]

    def _compare_segments(self, data: Data, segments: Array) -> float | None:
        if self.statistic not in ("studentized", "lin") or self.scale == "relative":
            return None
        with one_blas_thread():
            sample = self._condition(data, replace(self._check_parameters(), shared=True)).to_sample(data)
            outcomes, segments = data.Y.ravel()[sample.rows], segments[sample.rows]
            return compare_segments(sample, outcomes, segments, self.outcome_model is not None, self.fixed_weights)

    def _compare_columns(
        self, compared: ComparedRows, data: Data, columns: list[Array], with_lifts: bool
    ) -> list[Finding]:
        """Test columns of outcomes that are missing where `data.Y` is. Those with few ties share one comparison."""
        shared = cache(partial(self._comparison_of, compared, data))
        merged = [compared.with_ties_merged(Y) if self._merges_ties(data) else compared for Y in columns]
        # The units' scores and their sums under every draw are held at once, so only so many columns share a pass.
        n_regressors = 1 + data.covariates.regressors.shape[1] * (self.statistic == "lin")
        width = max(1, _SHARED_SCORES // (len(data.Y) + self.n_resamples) // n_regressors)
        results: list[Finding] = []
        for _, run in groupby(range(len(columns)), lambda at: (id(merged[at]), at // width)):
            chosen = list(run)
            own, batch = merged[chosen[0]], [columns[at] for at in chosen]
            comparison = shared() if own is compared else self._comparison_of(own, data)
            results += self._compare_batch(comparison, own, data, batch, with_lifts)
        return results

    def _comparison_of(self, compared: ComparedRows, data: Data) -> Comparison:
        return comparison_of(
            compared.to_sample(data),
            None if callable(self.statistic) else self.outcome_model,
            self.fixed_weights,
            studentize=self.statistic in ("studentized", "lin"),
            interact=self.statistic == "lin",
        )

    def _compare_batch(
        self, comparison: Comparison, compared: ComparedRows, data: Data, columns: list[Array], with_lifts: bool
    ) -> list[Finding]:
        arms, hypothesis = None if compared.merged else compared.labels, f"{compared.name} {self._null_in_words}"
        outcomes = [gather(Y, comparison.sample.rows) for Y in columns]
        if self.statistic in _MEANS:
            remedy = "Use statistic='studentized'."
            return compare_means(comparison, outcomes, self._question, hypothesis, arms, None, remedy, with_lifts)
        results = []
        for Y, own in zip(columns, outcomes, strict=True):
            shift = LinearScore(comparison, own)
            inference = self._infer_shift(shift, compared, data, Y)
            details = {"n_units": sum(arm.size for arm in shift.arm_rows.arms)}
            results.append(shift_result(Finding.of(inference, hypothesis, arms, details=details), shift.arm_rows))
        return results

    def _infer_shift(self, shift: LinearScore, compared: ComparedRows, data: Data, Y: Array) -> Inference:
        if not callable(self.statistic):
            return infer_from_order(shift, self.statistic, self._question)
        seen = compared.seen
        statistic, X = with_weights(self.statistic, data.weights_of(seen)), select_rows(data.X, seen)
        return infer_callable(shift, statistic, X, self._question, (Y[seen], compared.arms.units[seen]))
