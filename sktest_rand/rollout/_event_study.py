"""Every lag at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import Data, Result, Wrapper
from .._engine import Resampling
from .._inputs import NoComparisonError, check_integer
from .._typing import RandomState
from ..multitest._adjust import adjust_p_values
from ._comparisons import pair_cohorts
from ._lag_test import LagEffectTest
from ._panel import Panel, as_panel


class EventStudy(Wrapper):
    """Test each lag, with Holm's adjustment across lags.

    `p_value_` tests that the null holds at all of the lags. Intervals are pointwise.

    Parameters
    ----------
    estimator : LagEffectTest or CATEAssistedTest, default=LagEffectTest()
        The test to run at each lag.
    lags : sequence of int, optional
        By default, every lag at which the design has a comparison.
    {wrapper_execution}

    Attributes
    ----------
    p_value_ : float
    results_ : DataFrame
        For each lag: the effect, its interval, and the raw and adjusted p-values.
    schedule_ : DataFrame
        One row per cohort, indexed by its size, with 1 in its treated periods.

    Examples
    --------
    >>> from sktest_rand import EventStudy
    >>> from sktest_rand.datasets import make_stepped_wedge
    >>> trial = make_stepped_wedge(1000, 4, effects=[0.2, 0.6, 0.4], random_state=0)
    >>> EventStudy(random_state=0).fit(*trial).results_["effect"].round(1).tolist()
    [0.2, 0.6, 0.4]
    """

    def __init__(
        self,
        estimator: Any = None,
        lags: Sequence[int] | None = None,
        *,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.lags = lags
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _default(self) -> LagEffectTest:
        return LagEffectTest()

    def _test(self, data: Data, resampling: Resampling) -> Result:
        inner = self._inner
        if "lag" not in inner.get_params():
            raise TypeError(f"`estimator` must be a test with a `lag`, such as LagEffectTest, but got {inner!r}.")
        panel = as_panel(data, inner.missing)
        if self.lags is None:
            lags = [lag for lag in range(panel.n_periods) if self._has_comparison(panel, lag)] or [0]
        else:
            lags = [check_integer(lag, "lags") for lag in np.atleast_1d(self.lags).tolist()]
            if not lags or len(set(lags)) < len(lags):
                raise ValueError(f"`lags` must hold distinct lags, and at least one, but got {self.lags!r}.")
        results = self._run_all([(self._copy(resampling, lag=lag), data) for lag in lags], resampling)
        adjusted = adjust_p_values([result.p_value for result in results])
        attributes = {"results_": self._table(results, adjusted, lag=lags)} | panel.describe()
        return self._overall(f"Treatment {inner._null_in_words} at lags {lags}", results, adjusted, attributes)

    def _has_comparison(self, panel: Panel, lag: int) -> bool:
        try:
            return bool(pair_cohorts(panel, lag, self._inner.start, nested=self._inner.combine != "bonferroni"))
        except NoComparisonError:
            return False
