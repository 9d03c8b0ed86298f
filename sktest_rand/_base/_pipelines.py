"""Let a `Pipeline` that ends in a test stand wherever a test does.

`as_test` moves the pipeline's other steps into a copy of its test, which fits them whenever it runs. So every look,
subgroup, outcome and candidate refits them on its own rows, and a wrapper need not know of them.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._data import Covariates, select_rows
from .._scores import seeded_clone
from ._arguments import Data

if TYPE_CHECKING:
    from ._estimator import BaseTest


def last_step(estimator: Any) -> Any:
    """Return the estimator itself, or the one at the end of a pipeline."""
    return last_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def as_test(estimator: Any, name: str) -> "BaseTest":
    """Return a test as it is, or a pipeline as one test. `name` is the argument's."""
    from ._estimator import BaseTest

    test, steps = last_step(estimator), _earlier_steps(estimator)
    if not isinstance(test, BaseTest):
        raise TypeError(
            f"`{name}` must be one of this library's tests, a `base.TwoArmTest`, or a Pipeline that ends in one, but "
            f"got {estimator!r}."
        )
    if steps:
        test = copy.copy(test)
        test._steps = steps
    return test


def _earlier_steps(estimator: Any) -> list[Pipeline]:
    if not isinstance(estimator, Pipeline):
        return []
    return [estimator[:-1]] * (len(estimator) > 1) + _earlier_steps(estimator[-1])


def through_steps(data: Data, steps: Sequence[Pipeline], seed: int) -> Data:
    """Fit new copies of the steps to these rows, as `Pipeline.fit` would, and return the data with their output."""
    if data.X is None:
        raise ValueError("The test is at the end of a Pipeline, but there are no covariates for its steps.")
    X, Y = select_rows(data.X, np.ones(data.covariates.n_rows, bool)), data.all_outcomes
    for step in steps:
        X = seeded_clone(step, seed).fit_transform(X, Y.copy())
    if (covariates := Covariates(X)).n_rows != data.covariates.n_rows:
        raise ValueError(f"The Pipeline's steps turned {data.covariates.n_rows:,} rows into {covariates.n_rows:,}.")
    return data.for_each(lambda part: replace(part, X=X, covariates=covariates))
