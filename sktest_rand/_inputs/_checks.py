"""Check parameters, and that the inputs' rows match."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ._messages import show, show_all


def index_of(data: Any) -> Any:
    return data.index if isinstance(data, pd.Series | pd.DataFrame) else None


def check_indexes(**indexes: Any) -> None:
    """Refuse pandas inputs whose rows are labelled differently: rows are matched by position."""
    present = [(name, index) for name, index in indexes.items() if index is not None]
    for name, index in present[1:]:
        first, reference = present[0]
        if len(index) == len(reference) and not index.equals(reference):
            rows = (i for i, (a, b) in enumerate(zip(reference, index, strict=True)) if a != b)
            if (row := next(rows, None)) is not None:
                raise ValueError(
                    f"The pandas indexes of `{first}` and `{name}` disagree at row {row} "
                    f"({show(reference[row])} against {show(index[row])}). Rows are matched by position: "
                    "align the two, or pass `.to_numpy()` if the order is already right."
                )


def check_lengths(**lengths: int | None) -> None:
    present = [(name, length) for name, length in lengths.items() if length is not None]
    for name, length in present[1:]:
        if length != present[0][1]:
            raise ValueError(
                f"`{present[0][0]}` has {present[0][1]} rows but `{name}` has {length}; the lengths must match."
            )


def check_choice(value: object, name: str, choices: Collection[Any]) -> None:
    if not any(value is choice or (isinstance(value, str) and value == choice) for choice in choices):
        raise ValueError(f"`{name}` must be one of {show_all(choices, 10)}, but got {value!r}.")


def check_integer(value: object, name: str, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"`{name}` must be an integer of at least {minimum}, but got {value!r}.")
    return int(value)


def check_real(value: object, name: str, low: float = -np.inf, high: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < float(value) < high:
        limits = "" if (low, high) == (-np.inf, np.inf) else f" strictly between {low:g} and {high:g}"
        raise ValueError(f"`{name}` must be a finite number{limits}, but got {value!r}.")
    return float(value)
