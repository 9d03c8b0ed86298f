"""AR(1) noise, and its estimate from a pilot series."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._data import as_numbers, as_vector, check_real
from .._runtime import warn
from .._typing import Array, Values
from ..exceptions import AssumptionWarning

#: A misfit is plain if it is significant at this level, and the squared autocorrelations exceed chance by this much.
_LEVEL, _EXCESS, _MOST_LAGS = 1e-4, 0.1, 200


@dataclass(frozen=True)
class Noise:
    """Untreated outcomes as an AR(1) process with this mean, marginal standard deviation and autocorrelation."""

    mean: float = 0.0
    sd: float = 1.0
    autocorrelation: float = 0.0

    def __post_init__(self) -> None:
        check_real(self.mean, "mean")
        check_real(self.sd, "sd", 0)
        check_real(self.autocorrelation, "autocorrelation", -1, 1)

    def variance_of_mean(self, n: int) -> float:
        """The variance of the mean of `n` consecutive periods: sd**2 (n + 2 sum (n - k) r**k) / n**2 over gaps k."""
        gaps = np.arange(1, n)
        return float(self.sd**2 * (n + 2 * (n - gaps) @ self.autocorrelation**gaps) / n**2)


def estimate_noise(pilot: Values) -> Noise:
    """Estimate `Noise` from an untreated series, in order of time. NaN marks a period with no outcome.

    It warns if the series plainly is not first-order autoregressive, as when it has a daily cycle.

    Examples
    --------
    >>> from sktest_rand.datasets import make_ar1_switchback
    >>> from sktest_rand.planning import estimate_noise
    >>> pilot = make_ar1_switchback(20_000, autocorrelation=0.6, random_state=0).Y
    >>> round(estimate_noise(pilot).autocorrelation, 1)
    0.6
    """
    values = as_numbers(as_vector(pilot, "pilot"), "pilot")
    if np.isinf(values).any():
        raise ValueError(f"`pilot` is infinite in row {np.isinf(values).argmax()}.")
    if np.isfinite(values[1:] + values[:-1]).sum() < 2 or np.nanmin(values) == np.nanmax(values):
        raise ValueError("`pilot` must vary, and hold at least two pairs of consecutive outcomes.")
    centred = values - np.nanmean(values)
    correlation = np.nanmean(centred[1:] * centred[:-1]) / np.nanmean(centred**2)
    _check_fit(centred[1:] - correlation * centred[:-1])
    return Noise(
        float(np.nanmean(values)), float(np.nanstd(values, ddof=1)), float(np.clip(correlation, -0.999, 0.999))
    )


def _check_fit(residuals: Array) -> None:
    """See Ljung and Box, "On a measure of lack of fit in time series models"."""
    n, residuals = np.isfinite(residuals).sum(), np.nan_to_num(residuals - np.nanmean(residuals))
    if len(lags := np.arange(1, min(n // 4, _MOST_LAGS) + 1)) < 2 or not residuals.any():
        return
    correlations = np.array([residuals[lag:] @ residuals[:-lag] for lag in lags]) / (residuals @ residuals)
    statistic = n * (n + 2) * np.sum(correlations**2 / (n - lags))
    if chdtrc(len(lags) - 1, statistic) < _LEVEL and statistic - len(lags) > _EXCESS * n:
        warn(
            "The `pilot` is not first-order autoregressive noise: its residuals have an autocorrelation of "
            f"{correlations.max():.2f} at a lag of {lags[correlations.argmax()]} periods, as from a cycle or a slow "
            "drift. The power formulas can then be far off, and can rank block lengths wrongly. Pass the series itself "
            "to rank_switchback_designs as `pilot=`.",
            AssumptionWarning,
        )
