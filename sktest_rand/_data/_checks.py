"""Check parameters, sample weights and start periods, and that the inputs' rows match."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array, Values
from ._numbers import as_numbers
from ._tables import as_vector, to_pandas
from ._text import Source, place, show, show_all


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
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < value < high:  # type: ignore[operator]
        limits = "" if (low, high) == (-np.inf, np.inf) else f" strictly between {low:g} and {high:g}"
        raise ValueError(f"`{name}` must be a finite number{limits}, but got {value!r}.")
    return float(value)


def check_weights(data: object, outcomes: Array, name: str | Source = "sample_weight", whole: bool = True) -> Array:
    """Return weights shaped like `outcomes`. A panel may also have one weight for each unit.

    A weight may be missing only where its outcome is, and then stays NaN. Unless these are the `whole` data, all
    of them may be 0.
    """
    data = to_pandas(data, str(name))
    weights = as_numbers(data, name)
    source = Source.of(data, name).flattened(weights.shape)
    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise ValueError(
            f"{source} must be finite and not negative, but {source.place(bad.argmax())} holds "
            f"{show(weights.flat[bad.argmax()])}."
        )
    if weights.shape != outcomes.shape:
        if weights.shape not in ((len(outcomes),), (len(outcomes), 1)):
            raise ValueError(f"{source} has shape {weights.shape}, but needs that of `Y`, {outcomes.shape}.")
        weights = np.broadcast_to(weights.reshape(-1, *[1] * (outcomes.ndim - 1)), outcomes.shape).copy()
    if (bad := np.isnan(weights) & ~np.isnan(outcomes)).any():
        where = Source.of(data, name).flattened(outcomes.shape if source.shape else ())
        row = bad.argmax() if source.shape else np.argwhere(bad)[0, 0]
        raise ValueError(
            f"{source} is missing in {where.place(row)}, which has an outcome. To leave it out, use 0 as its weight."
        )
    if whole and not (weights > 0).any():
        raise ValueError(f"{source} is 0 or missing everywhere, so there is nothing to average.")
    return weights


def check_starts(values: Any, name: str) -> Array:
    starts = as_vector(as_numbers(values, name), name)
    bad = ~((starts >= 1) & (starts == np.floor(starts)))
    if bad.any():
        row = int(np.argmax(bad))
        raise ValueError(
            f"`{name}` must hold start periods counted from 1, or inf for never treated, but row {row} is "
            f"{starts[row]:g}."
        )
    return starts


def check_start_probabilities(probabilities: Values) -> Array:
    values = as_numbers(probabilities, "probabilities")
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"`probabilities` must have one column per start period, but has shape {values.shape}.")
    if (bad := ~((values >= 0) & (values <= 1))).any():
        raise ValueError(f"`probabilities` must lie between 0 and 1, but {place(np.argwhere(bad)[0])} does not.")
    totals = np.atleast_1d(values.sum(axis=-1))
    if (bad := np.abs(totals - 1) > 1e-6).any():
        raise ValueError(
            f"`probabilities` must sum to 1 over the start periods, but row {bad.argmax()} sums to {totals[bad][0]:g}. "
            "Give the probability of never being treated in a last column."
        )
    return values / values.sum(axis=-1, keepdims=True)
