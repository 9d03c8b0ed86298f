"""A lower bound on how long treatment keeps acting."""

from dataclasses import replace

import numpy as np

from .._base import BaseTest, Data, Wrapper
from .._data import check_integer, check_real
from .._draws import Resampling
from .._inference import Result
from .._runtime import warn
from .._typing import RandomState
from ..exceptions import NoComparisonError, PowerWarning
from ._carryover import CarryoverTest


class CarryoverHorizon(Wrapper):
    """Find a lower confidence bound for the carryover, by testing ever longer horizons until one is not rejected.

    The nulls are nested, so the probability that `horizon_` exceeds the true carryover is at most `alpha` (Liu and
    Zhong, 2026, Algorithm 3). The bound is not an estimate. If the tests have little power it stays at 0, so allow for
    a longer carryover in your analysis.

    The :doc:`user guide </switchbacks>` gives the formulas.

    Parameters
    ----------
    estimator : CarryoverTest, default=CarryoverTest()
    max_horizon : int, default=5
        The largest value that `horizon_` can take.
    alpha : float, default=0.05
    {wrapper_execution}

    Attributes
    ----------
    horizon_ : int
        The carryover is at least this long, with confidence 1 - `alpha`.
    p_value_ : float
        For the null of no carryover at all.
    results_ : DataFrame
        Each horizon tested, with its raw and adjusted p-values.

    References
    ----------
    - Liu and Zhong (2026), "Randomization tests in switchback experiments".

    Examples
    --------
    >>> from sktest_rand import CarryoverHorizon
    >>> from sktest_rand.datasets import make_ar1_switchback
    >>> experiment = make_ar1_switchback(6000, 4, effects=[1, 1, 1], random_state=0)
    >>> CarryoverHorizon(random_state=0).fit(*experiment).horizon_ >= 2
    True
    """

    def __init__(
        self,
        estimator: BaseTest | None = None,
        max_horizon: int = 5,
        alpha: float = 0.05,
        *,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.max_horizon = max_horizon
        self.alpha = alpha
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _default(self) -> CarryoverTest:
        return CarryoverTest()

    def _test(self, data: Data, resampling: Resampling) -> Result:
        if not isinstance(self._inner, CarryoverTest):
            raise TypeError(f"`estimator` must be a CarryoverTest, but got {self.estimator!r}.")
        alpha, results, bound = check_real(self.alpha, "alpha", 0, 1), [], 0
        execution = {"n_jobs": self.n_jobs or self._inner.n_jobs, "verbose": self.verbose or self._inner.verbose}
        while bound < check_integer(self.max_horizon, "max_horizon", 1):
            try:
                results.append(self._copy(resampling, horizon=bound, **execution)._run(data))
            except NoComparisonError as error:
                if not results:
                    raise
                warn(f"The search stopped early. {error}", PowerWarning)
                break
            if results[-1].p_value > alpha:
                break
            bound += 1
        adjusted = np.maximum.accumulate([result.p_value for result in results])
        table = self._table(results, adjusted, horizon=range(len(results))).drop(columns=["low", "high"])
        overall = self._overall("There is no carryover", results, adjusted, {"horizon_": bound, "results_": table})
        return replace(
            overall,
            details={"horizon": f"at least {bound}: a lower bound with confidence {1 - alpha:g}, not an estimate"},
        )
