"""The base classes of tests that report a table of results, and of those that run other tests."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._data import show_all
from .._draws import Resampling
from .._inference import Estimate, Question, Result, Significance, hidden_by_floor, weakest
from .._runtime import Caution, run_tasks, warn, with_forecast
from .._typing import Array, Outcomes, RandomState, Table, Values
from ..designs import Design
from ..exceptions import EstimateWarning, NoComparisonError
from ._arguments import Data
from ._estimator import BaseTest
from ._pipelines import TestOrPipeline, as_test, last_step
from ._received import with_received

_T = TypeVar("_T")
_SEVERAL_EFFECTS = (
    "The effects in `results_` are NaN, because the inner test has a table of effects and not one. Each p-value is "
    "valid for all of that table. For the effects, wrap a test of one comparison, such as RandomizationTest(treated=, "
    "control=); or use `reporting.analyze`, which reports every arm for every metric and segment."
)


class Family(BaseTest):
    """Tests several hypotheses, each of which is a row of `results_`."""

    def _table(self, results: Sequence[Result], adjusted: Array, **keys: Any) -> pd.DataFrame:
        """One row per result, after the columns in `keys`, with one warning for all unbounded intervals."""
        if any(result.effect is None and "results_" in result.attributes for result in results):
            warn(_SEVERAL_EFFECTS, EstimateWarning)
        ends = np.array([result.confint or (np.nan, np.nan) for result in results])
        table = pd.DataFrame(keys).assign(
            effect=[np.nan if result.effect is None else result.effect for result in results],
            low=ends[:, 0],
            high=ends[:, 1],
            p_value=[result.p_value for result in results],
            adjusted_p_value=adjusted,
            standard_error=np.array([result.uncertainty.standard_error for result in results], float),
            average_p_value=[result.average_p_value for result in results],
        )
        unexplained = [None if result.estimate.explained else result.confint for result in results]
        if rows := [row for row, confint in enumerate(unexplained) if self._question.unbounded(confint)]:
            warn(
                f"The {100 * (1 - (self._question.alpha or 0)):g}% interval is infinite in rows {rows} of `results_`: "
                "for those rows the design cannot reach that confidence level. Lower `confidence_level`, or randomize "
                "more units.",
                EstimateWarning,
            )
        return table

    @staticmethod
    def _estimands(results: Iterable[Result]) -> str:
        estimands = dict.fromkeys(result.estimate.estimand for result in results if result.hypothesis)
        return "in each row of `results_`, " + " or ".join(estimands)


def merge_cautions(results: Sequence[Result]) -> tuple[Caution, ...]:
    """Return one caution of each kind, which names the rows that have it."""
    found: dict[str, list[tuple[int, Caution]]] = {}
    for row, result in enumerate(results):
        for caution in result.cautions:
            found.setdefault(caution.kind, []).append((row, caution))
    merged = []
    for kind, ((first, caution), *others) in found.items():
        also = f", and likewise in rows {show_all(row for row, _ in others)}" if others else ""
        message = f"In row {first} of `results_`{also}: {caution.message}"
        if any(other.unit != caution.unit for _, other in others):
            message += " " + " ".join(f"For result {row}, the unit is {other.unit}." for row, other in others[:6])
        merged.append(Caution(kind, message, caution.category))
    return tuple(merged)


class Wrapper(Family):
    """Runs copies of `estimator`, all from one seed: its own `random_state` if set, or else the estimator's."""

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"received": True}
    estimator: TestOrPipeline | None
    random_state: RandomState

    def fit(
        self,
        X: Table | None,
        Y: Outcomes,
        A: Values,
        design: Design,
        sample_weight: Values | None = None,
        *,
        received: Values | None = None,
    ) -> Self:
        """Run the tests. The arguments are those of the estimator's `fit`; `received` is for a `ComplierTest`."""
        return self._fit(X, Y, A, design, sample_weight, received=received)

    def _check_data(
        self,
        X: Table | None,
        Y: Outcomes,
        A: Values,
        design: Design,
        sample_weight: Values | None = None,
        received: Values | None = None,
    ) -> Data:
        data = self._read(X, Y, A, design, sample_weight)
        if self._innermost._takes_received:
            return with_received(data, received, Y)
        if received is not None:
            raise ValueError(f"`received` is for a ComplierTest, but the estimator is {self._innermost!r}.")
        return data

    def _read(self, X: Table | None, Y: Outcomes, A: Values, design: Design, sample_weight: Values | None) -> Data:
        return self._innermost._read_data(X, Y, A, design, sample_weight)

    def _default(self) -> BaseTest | None:
        return None

    @property
    def _given(self) -> Any:
        """The test or the pipeline that this wraps, as the user gave it."""
        return self._default() if self.estimator is None else self.estimator

    @property
    def _inner(self) -> BaseTest:
        return as_test(self._given, "estimator")

    @property
    def _has_steps(self) -> bool:
        return bool(self._steps) or self._inner._has_steps

    @property
    def _question(self) -> Question:
        return self._inner._question

    @property
    def _seed_given(self) -> Any:
        return clone(self._inner)._seed_given if self.random_state is None else self.random_state

    @property
    def _innermost(self) -> BaseTest:
        _ = self._inner  # It is checked first.
        return last_step(self._given)._innermost

    def _explicit(self) -> Self:
        """Put the default estimator in place of None, so that its parameters can be set."""
        _ = self._inner
        last_step(given := self._given)._explicit()
        return self.set_params(estimator=given)

    def _copy(self, resampling: Resampling, **parameters: Any) -> BaseTest:
        return clone(self._inner)._explicit().set_params(**{"random_state": resampling.seed} | parameters)

    def _run_all(self, jobs: Sequence[tuple[BaseTest, Data]], resampling: Resampling) -> list[Result]:
        return self._in_parallel(_run, jobs, resampling)

    def _try_all(
        self, jobs: Sequence[tuple[BaseTest, Data]], resampling: Resampling
    ) -> list[Result | NoComparisonError]:
        """Return each job's result, or its error if it had nothing to compare."""
        return self._in_parallel(_try, jobs, resampling)

    def _in_parallel(
        self, work: Callable[..., _T], jobs: Sequence[tuple[BaseTest, Data]], resampling: Resampling
    ) -> list[_T]:
        name = type(self).__name__
        progress = name if resampling.verbose else None
        results = run_tasks(work, range(len(jobs)), jobs, resampling, n_jobs=resampling.n_jobs, progress=progress)
        return list(results if progress else with_forecast(results, len(jobs), name))

    def _overall(
        self, hypothesis: str, results: Sequence[Result], adjusted: Array, attributes: dict[str, Any], cost: float = 1
    ) -> Result:
        """The global test that rejects when any adjusted p-value does. Its statistic is the smallest raw one.

        `cost` is what the adjustment multiplies the smallest p-value by, where that is fixed. For the average
        effects, the p-value is at least Bonferroni's.
        """
        tests, p_value = [result.significance for result in results], float(min(adjusted))
        deciding, exact = min(tests, key=lambda test: test.p_value), all(test.exact for test in tests)
        floor, error = p_value * deciding.at_floor, deciding.error * p_value / deciding.p_value
        bonferroni = len(results) * min(result.average_p_value for result in results)
        return Result(
            hypothesis=hypothesis,
            significance=Significance(p_value, deciding.p_value, exact, floor, error),
            average_p_value=max(p_value, min(bonferroni, 1.0)),
            estimate=Estimate(estimand=self._estimands(results)),
            guarantee=weakest(result.guarantee for result in results),
            proviso=max((result.proviso for result in results), key=len),
            cautions=merge_cautions(results) + hidden_by_floor(results, adjusted, cost, self._question),
            attributes=attributes,
        )


def _run(index: int, jobs: Sequence[tuple[BaseTest, Data]], outer: Resampling) -> Result:
    """Run a test with its own settings. The wrapper's say whether draws are shared, and at which look."""
    test, data = jobs[index]
    return test._run(data, replace(outer, **vars(test._check_parameters()) | {"shared": outer.shared}))


def _try(index: int, jobs: Sequence[tuple[BaseTest, Data]], outer: Resampling) -> Result | NoComparisonError:
    try:
        return _run(index, jobs, outer)
    except NoComparisonError as error:
        return error
