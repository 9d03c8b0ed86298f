"""Warnings, and values written as the user would recognize them."""

import inspect
import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


class NoComparisonError(ValueError):
    """The data hold nothing to compare: one arm only, or no cohort at this lag."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line of the call stack that is outside this package."""

    frame, level, root = inspect.currentframe(), 1, os.path.dirname(os.path.dirname(__file__)) + os.sep
    while frame is not None and frame.f_code.co_filename.startswith(root):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: object) -> str:
    """Write a label as the user typed it, without NumPy's wrapper."""
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value))
    if isinstance(value, pd.Period):
        return str(value)
    return repr(value.item() if isinstance(value, np.generic) else value)


def show_all(values: Iterable[object], most: int = 6) -> str:
    values = list(values)
    return ", ".join([show(value) for value in values[:most]] + ["..."] * (len(values) > most))


def place(index: Any) -> str:
    """Describe a position in a vector or a matrix."""
    index = np.atleast_1d(index)
    return f"row {index[0]}" + (f", column {index[1]}" if len(index) > 1 else "")
