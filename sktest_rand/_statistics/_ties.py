"""Recognize outcomes whose ties leave a shift, and so an interval from their order, without meaning."""

import numpy as np

from .._typing import Array
from ._inference import Inference, Question

TIES = (
    "So many outcomes are tied that a constant shift has no meaning for this statistic, so there is no interval. "
    "The p-value for no effect holds. For an interval, use the default statistic, which estimates the average effect."
)


def heavily_tied(*samples: Array) -> bool:
    """Whether two outcomes from one sample tie at least one time in ten, as on any scale of ten points or fewer."""
    counts = np.concatenate([np.unique(sample, return_counts=True)[1] for sample in samples]).astype(float)
    pairs = sum(len(sample) * (len(sample) - 1) / 2 for sample in samples)
    return bool(counts @ (counts - 1) / 2 >= max(0.1 * pairs, 10))


def without_collapsed_interval(inference: Inference, outcomes: Array, treated: Array, question: Question) -> Inference:
    """Withhold an interval that ties have shrunk to a point, or to nothing, and so made look certain."""
    if question.alpha is None:
        return inference
    distinct = [np.unique(outcomes[treated == arm]) for arm in (0, 1)]
    if sum(map(len, distinct)) > len(outcomes) / 2 or max(map(len, distinct)) == 1:
        return inference
    spacing = min(np.median(np.diff(values)) for values in distinct if len(values) > 1)
    if inference.confint is not None and inference.confint.high - inference.confint.low > 1e-4 * spacing:
        return inference
    return inference._replace(confint=None, withheld=TIES)
