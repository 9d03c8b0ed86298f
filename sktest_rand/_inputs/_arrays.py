"""Turn the arrays, lists and frames that users pass into checked NumPy arrays."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array, Outcomes
from ._messages import place, show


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


def as_array(data: object, name: str) -> Array:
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


def as_vector(data: object, name: str) -> Array:
    values = as_array(data, name)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"`{name}` must hold one value per row, but has shape {values.shape}.")
    return values


def as_numbers(data: object, name: str) -> Array:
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


def as_labels(data: object, name: str) -> tuple[Array, Array]:
    """Return integer codes and their labels.

    Codes follow the order of first appearance, so they do not depend on how the labels sort.
    """
    values = as_vector(data, name)
    codes, labels = pd.factorize(values)
    if (codes < 0).any():
        raise ValueError(f"`{name}` is missing in row {np.argmax(codes < 0)}. Every row needs a label.")
    return codes.astype(np.int64, copy=False), np.asarray(labels)


def as_binary(data: object, name: str) -> Array:
    values = as_numbers(data, name)
    bad = (values != 0) & (values != 1)
    if bad.any():
        index = np.argwhere(bad)[0]
        raise ValueError(f"`{name}` must be 0 or 1, but {place(index)} holds {show(values[tuple(index)])}.")
    return values.astype(np.int64)


def as_probabilities(data: object, name: str) -> Array:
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


def check_outcomes(Y: Outcomes) -> Array:
    values = as_numbers(Y, "Y")
    if values.ndim not in (1, 2):
        raise ValueError(f"`Y` must be a vector or a matrix, but has shape {values.shape}.")
    if np.isinf(values).any():
        raise ValueError(f"`Y` is infinite in {place(np.argwhere(np.isinf(values))[0])}. Outcomes must be finite.")
    return values
