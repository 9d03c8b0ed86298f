"""Run every check on a user's test."""

from collections.abc import Callable

import numpy as np

from .._base import TwoArmTest
from .._runtime import gathering, quietly
from .._typing import Array
from . import _contract, _validity
from ._trials import Trials

_CHECKS = (
    _contract.check_results_are_reproducible,
    _validity.check_scores_do_not_see_the_assignment,
    _validity.check_size_by_enumeration,
    _validity.check_estimate_is_a_shift,
    _validity.check_estimate_is_zero_for_no_effect,
    _validity.check_influence_values,
    _validity.check_estimate_and_scores_agree_in_sign,
    _contract.check_designs,
    _contract.check_inputs,
    _contract.check_pipelines_and_wrappers,
)


def check_test(test: TwoArmTest, *, transform: Callable[[Array], Array] | None = None) -> None:
    """Check a two-arm test on simulated experiments, as scikit-learn's `check_estimator` does an estimator.

    It proves the test's size by fitting it at every assignment of four small designs, and checks that its scores do not
    depend on the assignment in a larger one. It compares any influence values with how the estimate moves when the
    rows are reweighted. It then runs the test with each kind of design, with a learner, in a pipeline, in the wrappers
    and in `simulate_power`.

    Parameters
    ----------
    test : TwoArmTest
        An instance. It is cloned, and not changed.
    transform : callable, optional
        Maps an array of latent values, about standard normal, to outcomes that suit the test, as `lambda z: z > 0`
        does for a binary one. By default, outcomes are continuous and positive.

    Raises
    ------
    AssertionError
        At the first check that fails, with its name and the cause.

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand.base import TwoArmTest, check_test
    >>> class TopTenthTest(TwoArmTest):
    ...     def compute_scores(self, rows):
    ...         return rows.Y > np.quantile(rows.Y, 0.9)
    >>> check_test(TopTenthTest())
    """
    if not isinstance(test, TwoArmTest):
        raise TypeError(f"`test` must be an instance of a subclass of TwoArmTest, but got {test!r}.")
    trials = Trials(test, transform or (lambda latent: np.exp(latent / 2)))
    with gathering(), quietly():  # Tiny designs draw warnings that say nothing about the test.
        for check in _CHECKS:
            try:
                check(trials)
            except Exception as error:
                cause = error if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
                raise AssertionError(f"{type(test).__name__} failed {check.__name__}. {cause}") from error
