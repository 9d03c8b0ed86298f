"""Lee's trimming bounds."""

from typing import NamedTuple

import numpy as np

from .._typing import Array


class Bounds(NamedTuple):
    """The two ends of a range."""

    low: float
    high: float


def trimmed_means(values: Array, share: float) -> Bounds:
    """The means of the lowest and the highest `share` of the values.

    These give the bounds of Lee, "Training, Wages, and Sample Selection", where `share` is the ratio of the two arms'
    response rates. Trimming is by rank, with a fractional last weight.
    Keeping all ties at a quantile would keep too many.
    """
    ordered, weights = np.sort(values), np.clip(min(share, 1.0) * len(values) - np.arange(len(values)), 0, 1)
    return Bounds(float(np.average(ordered, weights=weights)), float(np.average(ordered[::-1], weights=weights)))
