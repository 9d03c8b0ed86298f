"""Read and check the columns of a user's frame."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import from_polars, show, show_all


def select_columns(frame: pd.DataFrame, names: Iterable[Any], complete: Iterable[Any]) -> pd.DataFrame:
    """Return the named columns with rows numbered from 0. Those in `complete` may have no gaps."""
    names = list(dict.fromkeys(name for name in names if name is not None))
    if not hasattr(frame, "columns"):
        raise TypeError(f"`frame` must be a pandas or Polars DataFrame, but got {type(frame).__name__}.")
    for name in names:
        if list(frame.columns).count(name) != 1:
            raise ValueError(f"The frame must have exactly one column {name!r}; it has {show_all(frame.columns, 20)}.")
    table = from_polars(frame[names]).reset_index(drop=True)
    if table.empty:
        raise ValueError("The frame has no rows.")
    for name in complete:
        if name is not None and table[name].isna().any():
            raise ValueError(f"Column {name!r} is missing in row {table[name].isna().argmax()}.")
    return table


def as_list(names: Any) -> list[Any]:
    return [names] if isinstance(names, str) else list(names)


def sorted_labels(column: pd.Series) -> tuple[Any, Any]:
    """Return codes and labels in an order that does not depend on the order of the rows."""
    codes, labels = pd.factorize(np.asarray(column), sort=True)
    labels = np.asarray(labels)
    if labels.dtype == object:
        tidy = pd.Series([str(label).strip() for label in labels])
        if tidy.duplicated().any():
            twins = labels[(tidy == tidy[tidy.duplicated()].iloc[0]).to_numpy()]
            raise ValueError(
                f"Column {column.name!r} holds both {show(twins[0])} and {show(twins[1])}. Make them the same if "
                "they are, and plainly different if not."
            )
    return codes, labels
