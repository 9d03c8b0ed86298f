"""Read outcomes that are ordered categories."""

from typing import Any

import pandas as pd

from .._typing import Outcomes
from ._numbers import is_number
from ._tables import to_pandas


def read_ordered(Y: Outcomes) -> Outcomes:
    """Replace ordered categories by their positions, unless they are rising numbers. Return anything else as it is."""
    column: Any = to_pandas(Y, "Y")
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        column = column.iloc[:, 0]
    if not getattr(getattr(column, "dtype", None), "ordered", False):
        return Y
    column = pd.Series(column)
    if all(map(is_number, column.cat.categories)) and column.cat.categories.is_monotonic_increasing:
        return Y
    positions = column.cat.codes.where(column.notna())
    return positions if isinstance(Y, pd.Series | pd.DataFrame) else positions.to_numpy()
