"""Match the labels in an assignment to a design's arms."""

from typing import Any

import numpy as np
import pandas as pd

from .._data import label_codes, show, show_all
from .._typing import Array, Values

MAX_ARMS = 2**15 - 1


def label_array(labels: Any) -> Array:
    """Return labels as a numeric array if they all are numbers, and as objects otherwise."""
    labels = list(labels)
    array = np.asarray(labels, object if any(isinstance(label, tuple) for label in labels) else None)
    return array if array.dtype.kind in "biuf" else np.asarray(pd.Series(labels, dtype=object))


def read_arms(A: Values, name: str = "A") -> tuple[Array, Array]:
    """Return arm codes and labels, in an order that does not depend on which row got which arm."""
    codes, labels = label_codes(A, name)
    if len(labels) > MAX_ARMS:
        raise ValueError(f"`{name}` has {len(labels):,} distinct values, above the limit of {MAX_ARMS:,} arms.")
    order = np.array(sorted(range(len(labels)), key=lambda code: str(labels[code])), np.int64)
    return np.argsort(order)[codes], label_array(labels[order])


def match_arms(A: Values, arms: Array, name: str = "A") -> Array:
    """Return the position in `arms` of each row's label."""
    codes, labels = label_codes(A, name)
    known = {arm: code for code, arm in enumerate(arms.tolist())}
    found = np.array([known.get(label, -1) for label in labels.tolist()], np.int64)[codes]
    if (found < 0).any():
        row = int(np.argmax(found < 0))
        raise ValueError(
            f"Row {row} of `{name}` is {show(labels[codes[row]])}, but the design's arms are {show_all(arms)}."
        )
    return found
