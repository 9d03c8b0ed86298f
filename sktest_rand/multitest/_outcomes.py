"""One test of several outcomes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import BaseTest, Data, SeveralOutcomes, TestOrPipeline, Wrapper
from .._data import as_array, check_choice, show, show_all, to_pandas
from .._draws import Null, Resampling
from .._inference import Guarantee, Result, weakest
from .._runtime import gathering
from .._typing import Label, Outcomes, RandomState, Table, Values
from ..designs import Design
from ._adjust import adjust_p_values, shared_nulls, step_down

_CONTROLS = {
    "holm": "",
    "bh": "; controls the false discovery rate if the tests are independent or positively dependent",
    "by": "; controls the false discovery rate",
}


class MultiOutcomeTest(Wrapper):
    """Test several outcomes, with the family-wise error or the false discovery rate controlled.

    `Y` is a frame or an array with the outcomes along its last axis, or a mapping from names to outcomes.
    `sample_weight` is shared by all of them, or has the same form as `Y`.

    The :doc:`user guide </two_arm>` gives the formulas.

    Parameters
    ----------
    estimator : test, or Pipeline that ends in one
    method : {"westfall-young", "holm", "bh", "by"}, default="westfall-young"
        - "westfall-young": the step-down min-p method on shared draws, which gains power if outcomes are correlated.
          Its adjustment is valid for constant effects only. Where the inner test has no single set of draws, "holm" is
          used.
        - "holm": controls the family-wise error rate with the inner test's guarantee, and so for average effects too.
        - "bh" and "by": the false discovery rate, as in `adjust_p_values`.
    {wrapper_execution}

    Attributes
    ----------
    p_value_ : float
        For the null in every outcome.
    statistic_, null_distribution_
        The smallest raw p-value, observed and under each draw.
    results_ : DataFrame
        For each outcome: the effect, its pointwise interval, and the raw and adjusted p-values.
    method_ : str
        The method used.

    References
    ----------
    - Holm (1979), "A simple sequentially rejective multiple test procedure".
    - Westfall and Young (1993), "Resampling-Based Multiple Testing: Examples and Methods for p-Value Adjustment".

    Examples
    --------
    >>> from sktest_rand import MultiOutcomeTest, RandomizationTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> Y = {"sales": [7, 9, 8, 12, 10, 4, 6, 5, 6, 3], "returns": [1, 0, 2, 1, 3, 2, 1, 0, 3, 1]}
    >>> test = MultiOutcomeTest(RandomizationTest()).fit(None, Y, [1] * 5 + [0] * 5, CompleteDesign())
    >>> (test.results_["adjusted_p_value"] < 0.05).tolist()
    [True, False]
    """

    def __init__(
        self,
        estimator: TestOrPipeline,
        *,
        method: str = "westfall-young",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _read(self, X: Table | None, Y: Outcomes, A: Values, design: Design, sample_weight: Values | None) -> Data:
        Y = to_pandas(Y, "Y")
        if isinstance(Y, Mapping) or hasattr(Y, "columns"):
            outcomes = list(Y.items())
        else:
            values = as_array(Y, "Y")
            outcomes = list(enumerate(np.moveaxis(values, -1, 0) if values.ndim > 1 else [values]))
        if not outcomes:
            raise ValueError("`Y` holds no outcomes.")
        parts: list[tuple[Any, Data]] = []
        for (name, outcome), weights in zip(outcomes, _weights_of_each(sample_weight, outcomes), strict=True):
            with _naming(name):
                covariates = parts[0][1].covariates if parts else None
                parts.append((name, self._innermost._read_data(X, outcome, A, design, weights, covariates)))
        if not isinstance(Y, Mapping) and parts[0][1].Y.ndim == 1 and parts[0][1].design.has_periods:
            raise ValueError(
                "With this design the columns of `Y` are periods, not outcomes. Pass a mapping from names to panels, "
                "or an array of shape (units, periods, outcomes)."
            )
        return SeveralOutcomes.of(parts)

    def _test(self, data: Data, resampling: Resampling) -> Result:
        if not isinstance(data, SeveralOutcomes):
            raise TypeError("MultiOutcomeTest must be the outermost test: wrap the others in it.")
        check_choice(self.method, "method", ("westfall-young", "holm", "bh", "by"))
        names, parts = zip(*data.outcomes, strict=True)
        inner = self._inner
        for name, part in data.outcomes:
            with _naming(name):
                part.require_complete(getattr(inner, "missing", "omit"))
        results = self._run_each(self._copy(resampling), parts, resampling)
        raw = [result.p_value for result in results]
        nulls = self._shared_nulls(results, parts, resampling) if self.method == "westfall-young" else None
        method = "holm" if self.method == "westfall-young" and nulls is None else self.method
        if nulls is None:
            adjusted = adjust_p_values(raw, method)
        else:
            adjusted, smallest = step_down(nulls)
            adjusted = np.maximum(adjusted, raw)
        attributes = {"results_": self._table(results, adjusted, outcome=list(names)), "method_": method}
        hypothesis, cost = f"For every outcome: {results[0].hypothesis}", len(results) if method == "holm" else 1
        overall = self._overall(hypothesis, results, adjusted, attributes, cost)
        overall = replace(overall, details={"correction": method})
        if nulls is None:
            return replace(overall, proviso=overall.proviso + _CONTROLS[method])
        # The joint law of the draws is right for constant effects, but not for effects that only average to the null.
        overall = overall.with_significance(null_distribution=smallest[1:], weights=nulls[0].weights)
        return replace(overall, guarantee=weakest([Guarantee.CONSTANT_ONLY, overall.guarantee]))

    def _run_each(self, test: BaseTest, parts: Sequence[Data], resampling: Resampling) -> list[Result]:
        own = test._check_parameters()
        own = replace(own, n_jobs=resampling.n_jobs or own.n_jobs, verbose=resampling.verbose or own.verbose)
        together = None if test._steps else test._run_together(parts, replace(own, shared=resampling.shared))
        return together or self._run_all([(test, part) for part in parts], resampling)

    def _shared_nulls(self, results: list[Result], parts: Sequence[Data], resampling: Resampling) -> list[Null] | None:
        """A tied outcome has an exact law or draws of its own, so it is tested again on the draws that all share."""
        test, shared = self._copy(resampling)._without_interval(), dict(enumerate(results))
        tests = [result.significance for result in results]
        if tied := [at for at, one in enumerate(tests) if one.null is not None and one.conditioning is None]:
            with gathering():  # The first run has given these cautions.
                again = self._run_each(test, [parts[at] for at in tied], replace(resampling, shared=True))
            shared |= zip(tied, again, strict=True)
        return shared_nulls([test] * len(parts), list(shared.values()))


def _weights_of_each(sample_weight: Any, outcomes: list[tuple[Label, Values]]) -> list[Values | None]:
    """Weights may be shared by all outcomes, shaped like `Y`, or given by the outcomes' names."""
    names, weights = [name for name, _ in outcomes], to_pandas(sample_weight, "sample_weight")
    if isinstance(weights, Mapping):
        if set(weights) != set(names):
            raise ValueError(f"`sample_weight` must map each of the outcomes {show_all(names)} to weights, or to None.")
        return [weights[name] for name in names]
    if weights is None or np.ndim(weights) <= np.ndim(to_pandas(outcomes[0][1], "Y")):
        return [weights] * len(names)
    if np.shape(weights)[-1] != len(names):
        raise ValueError(f"`sample_weight` has shape {np.shape(weights)}, but there are {len(names)} outcomes.")
    if isinstance(weights, pd.DataFrame):
        return (
            [weights[name] for name in names]
            if set(weights) == set(names)
            else [column for _, column in weights.items()]
        )
    return list(np.moveaxis(as_array(weights, "sample_weight"), -1, 0))


@contextmanager
def _naming(outcome: Label) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Outcome {show(outcome)}: {error}") from error
