"""Let a `Pipeline` that ends in a test stand wherever a test does.

`as_test` moves the pipeline's other steps into a copy of its test, which fits them whenever it runs. So every look,
subgroup, outcome and candidate refits them on its own rows, and a wrapper need not know of them.
"""

import copy
from typing import Any, TypeAlias

from sklearn.base import BaseEstimator

from ._estimator import BaseTest

#: A test, or a Pipeline that ends in one.
TestOrPipeline: TypeAlias = BaseEstimator


def _is_pipeline(estimator: Any) -> bool:
    return hasattr(estimator, "named_steps")  # Importing the class would slow down every first fit.


def last_step(estimator: Any) -> Any:
    """Return the estimator itself, or the one at the end of a pipeline."""
    return last_step(estimator[-1]) if _is_pipeline(estimator) else estimator


def as_test(estimator: Any, name: str) -> BaseTest:
    """Return a test as it is, or a pipeline as one test. `name` is the argument's."""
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


def _earlier_steps(estimator: Any) -> list[Any]:
    if not _is_pipeline(estimator):
        return []
    return [estimator[:-1]] * (len(estimator) > 1) + _earlier_steps(estimator[-1])
