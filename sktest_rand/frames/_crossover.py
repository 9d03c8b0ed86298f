"""Recognize a crossover in a panel of treatments."""

import numpy as np

from .._typing import Array


def find_crossover(on: Array) -> tuple[int, Array] | None:
    """Return the last period of the first phase, and 1 for each unit that was treated in it; or None.

    `on` is NaN where a row is absent. Unless treatment is seen to switch off, the panel is a roll-out.
    """
    if not (np.fmax.accumulate(on, axis=1) > on).any():
        return None
    fits = []
    for switch_after in range(1, on.shape[1]):
        treated_first = np.where(np.arange(on.shape[1]) < switch_after, on, 1 - on)
        sequences = np.fmax.reduce(treated_first, axis=1)
        if (sequences == np.fmin.reduce(treated_first, axis=1)).all():
            fits.append((switch_after, sequences.astype(np.int64)))
    return fits[0] if len(fits) == 1 else None
