"""The base class of tests that run other tests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._engine import Resampling, resolve_seed, run_tasks
from .._inputs import warn
from ._data import Data
from ._estimator import BaseTest, Result
from ._inference import Question


class Wrapper(BaseTest):
    """Runs copies of `estimator`, all from one seed: its own `random_state` if set, or else the estimator's."""

    estimator: Any
    random_state: Any

    def _default(self) -> BaseTest | None:
        return None

    @property
    def _inner(self) -> Any:
        estimator = self._default() if self.estimator is None else self.estimator
        if not isinstance(estimator, BaseTest):
            raise TypeError(f"`estimator` must be one of this library's tests, but got {self.estimator!r}.")
        return estimator

    @property
    def _question(self) -> Question:
        return self._inner._question

    def _check_parameters(self) -> Resampling:
        resampling = super()._check_parameters()
        if self.random_state is None:
            return replace(resampling, seed=resolve_seed(clone(self._inner).get_params().get("random_state")))
        return resampling

    @property
    def _innermost(self) -> Any:
        return self._inner._innermost

    def _explicit(self) -> Self:
        """Put the default estimator in place of None, so that its parameters can be set."""
        return self.set_params(estimator=self._inner._explicit())

    def _copy(self, resampling: Resampling, **parameters: Any) -> Any:
        return clone(self._inner)._explicit().set_params(**{"random_state": resampling.seed} | parameters)

    def _run_all(self, jobs: Sequence[tuple[BaseTest, Data]], resampling: Resampling, tolerate: Any = ()) -> list[Any]:
        """Return each job's result, or its error if that is of a type to `tolerate`."""
        progress = type(self).__name__ if resampling.verbose else None
        return list(run_tasks(_run, range(len(jobs)), jobs, tolerate, n_jobs=resampling.n_jobs, progress=progress))

    def _table(self, results: Sequence[Result], adjusted: Any, **keys: Any) -> pd.DataFrame:
        """One row per result, after the columns in `keys`, with one warning for all unbounded intervals."""
        ends = np.array([result.confint or (np.nan, np.nan) for result in results])
        table = pd.DataFrame(keys).assign(
            effect=[np.nan if result.effect is None else result.effect for result in results],
            low=ends[:, 0],
            high=ends[:, 1],
            p_value=[result.p_value for result in results],
            adjusted_p_value=adjusted,
        )
        if rows := [row for row, result in enumerate(results) if self._question.unbounded(result.confint)]:
            warn(
                f"The {100 * (1 - (self._question.alpha or 0)):g}% interval is infinite in rows {rows} of `results_`: "
                "there the design cannot reach that confidence level."
            )
        return table

    @staticmethod
    def _overall(hypothesis: str, results: Sequence[Result], adjusted: Any, attributes: dict[str, Any]) -> Result:
        """The global test that rejects when any adjusted p-value does. Its statistic is the smallest raw one."""
        smallest = min(result.p_value for result in results)
        guarantees = [result.guarantee for result in results]
        weakest = next((text for text in guarantees if text.startswith("asymptotic")), min(guarantees, key=len))
        exact = all(result.exact for result in results)
        return Result(hypothesis, float(min(adjusted)), smallest, exact, guarantee=weakest, attributes=attributes)


def _run(index: int, jobs: Sequence[tuple[BaseTest, Data]], tolerate: Any) -> Any:
    test, data = jobs[index]
    try:
        return test._run(data)
    except tolerate as error:
        return error
