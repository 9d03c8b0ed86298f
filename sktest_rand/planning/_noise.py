"""AR(1) noise, and its estimate from a pilot series."""

from dataclasses import dataclass

import numpy as np

from .._data import as_numbers, as_vector, check_real
from .._typing import Values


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
    return Noise(
        float(np.nanmean(values)), float(np.nanstd(values, ddof=1)), float(np.clip(correlation, -0.999, 0.999))
    )
