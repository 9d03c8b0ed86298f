"""Every lag at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base import BaseTest, Data, Wrapper, merge_cautions
from .._data import check_integer
from .._draws import Resampling
from .._inference import Result
from .._panel import Panel, as_panel, require_comparison
from .._runtime import warn
from .._typing import RandomState
from ..exceptions import DataWarning, NoComparisonError
from ..multitest import adjust_p_values
from ._lag_effect import LagEffectTest


class EventStudy(Wrapper):
    """Estimate and test the effect at each lag of a roll-out, with Holm's adjustment across the lags.

    `p_value_` tests that the null is true at all of the lags. The intervals are pointwise. Different cohorts reach
    different lags, so differences between the cohorts' effects also shape the curve.

    The :doc:`user guide </rollouts>` gives the formulas.

    Parameters
    ----------
    estimator : LagEffectTest or CATEAssistedTest, default=LagEffectTest()
        The test to run at each lag.
    lags : sequence of int, optional
        By default, every lag after any transition at which the design has a comparison. A negative lag is a placebo
        lead.
    leads : int, default=0
        Also look this many periods before the start, where a cohort should not yet differ from those that start
        later. Leads are two-sided tests of no effect, adjusted among themselves, and do not enter `p_value_`.
    {wrapper_execution}

    Attributes
    ----------
    p_value_ : float
    results_ : DataFrame
        For each lag: the effect, its interval, the raw and adjusted p-values, and the numbers of cohorts and of treated
        rows behind it.
    placebo_p_value_ : float
        For no effect at any lead; NaN without leads. A small value points to anticipation, or to a wrong design.
    {schedule}

    References
    ----------
    - Holm (1979), "A simple sequentially rejective multiple test procedure".
    - Zhang and Zhao (2022), "Multiple conditional randomization tests".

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
        estimator: BaseTest | None = None,
        lags: Sequence[int] | None = None,
        *,
        leads: int = 0,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.lags = lags
        self.leads = leads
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
        return self._report(panel, self._test_lags(self._lags(panel), data, resampling))

    def _test_lags(self, lags: list[int], data: Data, resampling: Resampling) -> dict[int, Result]:
        """Test each lag. Of those that the user did not choose, one whose outcomes are all missing is left out."""
        tests = [self._copy(resampling, lag=lag) if lag >= 0 else self._placebo(lag, resampling) for lag in lags]
        found = dict(zip(lags, self._try_all([(test, data) for test in tests], resampling), strict=True))
        by_lag = {lag: result for lag, result in found.items() if isinstance(result, Result)}
        errors = [error for error in found.values() if isinstance(error, NoComparisonError)]
        if errors and (self.lags is not None or not any(lag >= 0 for lag in by_lag)):
            raise errors[0]
        for error in errors:
            warn(f"A lag is left out of `results_`. {error}", DataWarning)
        return by_lag

    def _report(self, panel: Panel, by_lag: dict[int, Result]) -> Result:
        lags, results = np.array(list(by_lag)), list(by_lag.values())
        adjusted = np.array([result.p_value for result in results])
        for family in (lags < 0, lags >= 0):
            adjusted[family] = adjust_p_values(adjusted[family]) if family.any() else []
        table = self._table(results, adjusted, lag=lags).assign(
            n_cohorts=[len(result.attributes["cohorts_"]) for result in results],
            n_units=[result.attributes["cohorts_"]["n_treated"].sum() for result in results],
        )
        placebo = float(adjusted[lags < 0].min()) if (lags < 0).any() else np.nan
        tested = np.flatnonzero(lags >= 0) if (lags >= 0).any() else np.arange(len(lags))
        overall = self._overall(
            f"Treatment {self._inner._null_in_words} at lags {lags[tested].tolist()}",
            [results[row] for row in tested],
            adjusted[tested],
            {"results_": table, "placebo_p_value_": placebo} | panel.describe(),
            cost=len(tested),
        )
        floors = tuple(caution for caution in overall.cautions if caution.kind == "adjusted floor")
        return replace(overall, cautions=merge_cautions(results) + floors)

    def _lags(self, panel: Panel) -> list[int]:
        """The leads and lags to test, in the order of `results_`."""
        n_leads = check_integer(self.leads, "leads")
        reachable = [lead for lead in range(-min(n_leads, panel.n_periods), 0) if self._has_comparison(panel, lead)]
        if len(reachable) < n_leads:
            warn(
                f"Only {len(reachable)} of the {n_leads} leads can be shown: no cohort that has controls is observed "
                "for more periods before its start.",
                DataWarning,
            )
        if self.lags is None:
            lags = [lag for lag in range(panel.transition, panel.n_periods) if self._has_comparison(panel, lag)]
            lags = lags or [panel.transition]
        else:
            lags = self._checked_lags(self.lags, panel)
        return [lead for lead in reachable if lead not in lags] + lags

    def _checked_lags(self, chosen: Sequence[int], panel: Panel) -> list[int]:
        """Check the user's lags one by one, before any is tested."""
        lags: list[int] = []
        for given in chosen if isinstance(chosen, range) else np.atleast_1d(chosen).tolist():
            if (lag := check_integer(given, "lags", -panel.n_periods)) in lags:
                raise ValueError(f"`lags` must hold distinct lags, but it has {lag} twice.")
            require_comparison(panel, lag, self._inner.start)
            lags.append(lag)
        if not lags:
            raise ValueError(f"`lags` must hold at least one lag, but got {self.lags!r}.")
        return lags

    def _placebo(self, lag: int, resampling: Resampling) -> LagEffectTest:
        """A two-sided test of the mean at a lead, with the settings that it shares with the inner test."""
        inner, test = self._copy(resampling), LagEffectTest()
        names = inner.get_params(deep=False).keys() & test.get_params().keys()
        if not isinstance(inner, LagEffectTest):  # Its statistics, and its default combination, are for other scores.
            names -= {"statistic"} if inner.combine == "bonferroni" else {"statistic", "combine"}
        test.set_params(**{name: getattr(inner, name) for name in names})
        return test.set_params(lag=lag, null_effect=0.0, alternative="two-sided")

    def _has_comparison(self, panel: Panel, lag: int) -> bool:
        try:
            require_comparison(panel, lag, self._inner.start)
        except NoComparisonError:
            return False
        return True
