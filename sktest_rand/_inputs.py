"""Turn the arrays, lists and frames that users pass into checked NumPy arrays."""

import inspect
import numbers
import os
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ._typing import Array


class NoComparisonError(ValueError):
    """The data hold nothing to compare: one arm only, or no cohort at this lag."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line of the call stack that is outside this package."""

    frame, level, root = inspect.currentframe(), 1, os.path.dirname(__file__) + os.sep
    while frame is not None and frame.f_code.co_filename.startswith(root):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """Write a label as the user typed it, without NumPy's wrapper."""
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value))
    if isinstance(value, pd.Period):
        return str(value)
    return repr(value.item() if isinstance(value, np.generic) else value)


def show_all(values: Any, most: int = 6) -> str:
    values = list(values)
    return ", ".join([show(value) for value in values[:most]] + ["..."] * (len(values) > most))


def from_polars(data: Any) -> Any:
    """Convert a Polars frame or series to pandas, without needing Arrow; pass anything else through."""
    if not type(data).__module__.startswith("polars"):
        return data
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: from_polars(column) for column in data.get_columns()})
    series = pd.Series(data.to_numpy(), name=data.name)
    if type(data.dtype).__name__ == "Enum":
        return series.astype(pd.CategoricalDtype(data.dtype.categories.to_list(), ordered=True))
    zone = getattr(data.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def as_array(data: Any, name: str) -> Array:
    """Return the values as an array, with masked entries missing and mixed lists kept as objects."""
    if data is None:
        raise ValueError(f"`{name}` is required, but got None.")
    data = from_polars(data)
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), None, data.data)  # type: ignore[call-overload]
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of `{name}` have different lengths.") from error
    if values.dtype.kind in "US" and not isinstance(data, np.ndarray):
        return np.asarray(data, dtype=object)
    return values


def as_vector(data: Any, name: str) -> Array:
    values = as_array(data, name)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"`{name}` must hold one value per row, but has shape {values.shape}.")
    return values


def place(index: Any) -> str:
    """Describe a position in a vector or a matrix."""
    index = np.atleast_1d(index)
    return f"row {index[0]}" + (f", column {index[1]}" if len(index) > 1 else "")


def as_numbers(data: Any, name: str) -> Array:
    """Return a float copy in which every missing value is NaN. Text is refused, not parsed."""
    values = as_array(data, name)
    if values.dtype == np.float32:
        # Read a float32 0.1 as 0.1, not 0.100000001, so that sums which tie in decimal still tie.
        codes, distinct = pd.factorize(values.ravel(), use_na_sentinel=False)
        if len(distinct) <= 100_000:
            return distinct.astype(str).astype(np.float64)[codes].reshape(values.shape)
    if values.dtype.kind in "biuf":
        return values.astype(np.float64, order="C")
    if values.dtype.kind != "O" and values.size:
        raise ValueError(f"`{name}` must be numeric, but row 0 holds {show(values.flat[0])}.")
    missing = np.asarray(pd.isna(values))
    for index, value in np.ndenumerate(values):
        numeric = isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex)
        if not numeric and not missing[index]:
            # In a column read as text because of one cell, that cell is the one to name.
            parsed = pd.to_numeric(pd.Series(values.ravel()).astype(str), errors="coerce").to_numpy()
            culprits = np.argwhere(np.isnan(parsed).reshape(values.shape) & ~missing)
            at = tuple(culprits[0]) if len(culprits) else index
            raise ValueError(f"`{name}` must be numeric, but {place(at or 0)} holds {show(values[at])}.")
    return np.where(missing, np.nan, values).astype(np.float64, order="C")


def as_labels(data: Any, name: str) -> tuple[Array, Array]:
    """Return integer codes and their labels.

    Codes follow the order of first appearance, so they do not depend on how the labels sort.
    """
    values = as_vector(data, name)
    codes, labels = pd.factorize(values)
    if (codes < 0).any():
        raise ValueError(f"`{name}` is missing in row {np.argmax(codes < 0)}. Every row needs a label.")
    return codes.astype(np.int64, copy=False), np.asarray(labels)


def as_binary(data: Any, name: str) -> Array:
    values = as_numbers(data, name)
    bad = (values != 0) & (values != 1)
    if bad.any():
        index = np.argwhere(bad)[0]
        raise ValueError(f"`{name}` must be 0 or 1, but {place(index)} holds {show(values[tuple(index)])}.")
    return values.astype(np.int64)


def as_probabilities(data: Any, name: str) -> Array:
    values = as_numbers(data, name)
    if values.ndim > 1:
        raise ValueError(f"`{name}` must be a number or a vector, but has shape {values.shape}.")
    bad = ~((values > 0) & (values < 1))
    if bad.any():
        row = int(np.argmax(bad))
        where = f" in row {row}" if values.ndim else ""
        raise ValueError(
            f"`{name}` must lie strictly between 0 and 1, but is {show(values.flat[row])}{where}. "
            "What can get only one arm was not randomized."
        )
    return values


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


def check_choice(value: Any, name: str, choices: Collection[Any]) -> None:
    if not any(value is choice or (isinstance(value, str) and value == choice) for choice in choices):
        raise ValueError(f"`{name}` must be one of {show_all(choices, 10)}, but got {value!r}.")


def check_integer(value: Any, name: str, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"`{name}` must be an integer of at least {minimum}, but got {value!r}.")
    return int(value)


def check_real(value: Any, name: str, low: float = -np.inf, high: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < float(value) < high:
        limits = "" if (low, high) == (-np.inf, np.inf) else f" strictly between {low:g} and {high:g}"
        raise ValueError(f"`{name}` must be a finite number{limits}, but got {value!r}.")
    return float(value)
