"""The one variance of a sum of influence values, with its degrees of freedom."""

import numpy as np

from .._typing import Array
from ._influence import UnitWeights

_NONE = 1e-9


class RobustVariance:
    """A weighted sum of squares, sum f (value - its group's mean)**2, that is conservative for an average effect.

    Where the design fixes the arms' sizes, a group is one arm of one block, and f is Neyman's n / (n - 1). A block
    with a single unit in some arm has no variance of its own, so such blocks are pooled, arm by arm (Pashley and
    Miratrix, "Insights on variance estimation for blocked and matched pairs designs"). A pair counts as one unit.
    With coins, and in a group of one, no mean is subtracted. Throughout, f grows with a unit's leverage as in HC2.

    Without blocks this is the HC2 variance, or CR2 for clusters, which for equal weights is Welch's. For pairs it is
    that of the paired t-test.
    """

    def __init__(self, units: UnitWeights) -> None:
        law, n_units = units.law, len(units.observed)
        counts = (units.coefficients > 0) * np.asarray(law.copies, float)
        leverages, loads, self._carriers = units.leverages, units.loads, np.arange(n_units)
        groups, factors = units.observed.astype(np.int64), np.ones(n_units)
        if law.strata is not None:
            cells = law.strata * law.n_arms + groups
            alone = (counts > 0) & (np.bincount(cells, counts)[cells] == 1)
            pooled, sizes = (np.bincount(law.strata, values)[law.strata] for values in (alone, counts))
            paired, larger = (pooled > 0) & (sizes == 2) & (counts > 0), (pooled > 0) & (sizes > 2) & (counts > 0)
            groups = np.select([paired, pooled > 0], [0, 1 + groups], 1 + law.n_arms + cells)
            if larger.any():
                factors[larger] = _restoring_factors(units, counts, sizes, larger)
            if paired.any():
                carrier_of_block = np.zeros(law.strata.max() + 1, np.int64)
                carrier_of_block[law.strata[paired]] = np.flatnonzero(paired)
                self._carriers[paired] = carrier_of_block[law.strata[paired]]
                leverages = np.where(paired, self._carried(leverages) / (counts @ leverages), leverages)
                loads, factors = self._carried(loads), factors * (self._carriers == np.arange(n_units))
        self._groups, self._counts = groups, counts * (factors > _NONE)
        members = np.maximum(self._group_sums(1.0), 1)
        centred = (members > 1) & (law.strata is not None)
        self._centring, leverages = centred / members, leverages * (self._counts > 0)
        #: Whether the design leaves a variance to estimate. An arm of one unit does not.
        self.exists = bool(self._counts.any() and leverages.max() < 1 - _NONE)
        of_group = self._group_sums(leverages)
        factors *= np.where(centred, (members - of_group) / np.maximum(members - 1, 1), 1)
        self._factors = factors / np.maximum(1 - leverages, _NONE)
        self.degrees = self._degrees(loads, leverages / np.where(centred & (of_group > 0), of_group, 1))

    def __call__(self, values: Array) -> float:
        values = self._carried(values)
        return float((self._counts * self._factors) @ (values - self._centring * self._group_sums(values)) ** 2)

    def _carried(self, values: Array) -> Array:
        """Give each pair's sum to one of its two units."""
        return np.bincount(self._carriers, values, len(values))

    def _group_sums(self, values: Array | float) -> Array:
        """The sum over each unit's group."""
        return np.bincount(self._groups, self._counts * values)[self._groups]

    def _degrees(self, loads: Array, shares: Array) -> float:
        """Bell and McCaffrey's tr(F C)**2 / tr((F C)**2), for the factors F and the covariance C of the residuals.

        See "Bias reduction in standard errors for linear regression with multi-stage samples". The terms are taken to
        be independent with variances l, the `loads`, and each to lose its share w of its group's sum. In a group,
        C = diag(l) - w v' - v w' with v = l - w sum(l) / 2, so both traces are sums over units.
        """
        factors, loads = self._factors, loads / (loads.max() or 1.0)
        rest = loads - shares * self._group_sums(loads) / 2
        ww, vv, wv = (
            np.bincount(self._groups, self._counts * factors * values) for values in (shares**2, rest**2, shares * rest)
        )
        trace = self._counts @ (factors * loads) - 2 * wv.sum()
        square = self._counts @ (factors**2 * loads * (loads - 4 * shares * rest)) + 2 * (ww @ vv + wv @ wv)
        return max(float(trace**2 / square), 1.0) if square > 0 else 1.0


def _restoring_factors(units: UnitWeights, counts: Array, sizes: Array, chosen: Array) -> Array:
    """Restore the spread that the `chosen` units lost when the mean of their block of K units was subtracted.

    The factor K / (K - 2) (1 - sum c**2 / (K (K - 1) c**2)) is unbiased whatever the units' variances are (Hartley,
    Rao and Kiefer, "Variance estimation with one unit per stratum"). With one treated unit in a block, it gives the
    square of the block's own estimate.
    """
    assert units.law.strata is not None
    squares, size = units.coefficients**2, sizes[chosen]
    in_block = np.bincount(units.law.strata, counts * squares)[units.law.strata[chosen]]
    factors = size / (size - 2) * np.maximum(1 - in_block / (size * (size - 1) * squares[chosen]), 0)
    return factors if units.absorbed is None else factors * (1 - 1 / size) / (1 - units.absorbed[chosen])
