"""Read a table in which each row stands for a number of units."""

import numpy as np

from .._experiment import Experiment
from .._inputs import show
from .._typing import Array, Label, Table
from ..designs import _CountedDesign
from ._columns import Columns

_MOST_UNITS = 10**10  # Beyond this, a few events among so many would be lost in rounding.


def from_counts(frame: Table, *, treatment: Label, outcome: Label, count: Label, blocks: Label = None) -> Experiment:
    """Read a summary, such as users by arm and by whether they bought, so that `fit(*result)` works.

    Every unit must have been randomized on its own, with the same chances as the others in its block.
    `RandomizationTest` works on the counts themselves, with any statistic of means or `"rank"`, so its cost does not
    grow with them. Other analyses repeat the rows, for up to 10,000,000 units.

    Parameters
    ----------
    frame : pandas, Polars or PyArrow table
    treatment, outcome : column names
        The arm and the outcome of each of the row's units. The outcome is one unit's value, not a total or a mean.
    count : column name
        How many units the row stands for. Rows with a count of 0 are left out.
    blocks : column name, optional

    Examples
    --------
    >>> import pandas as pd
    >>> from sktest_rand import RandomizationTest
    >>> from sktest_rand.frames import from_counts
    >>> table = pd.DataFrame({"arm": [0, 0, 1, 1], "bought": [0, 1, 0, 1], "users": [9500, 500, 9430, 570]})
    >>> test = RandomizationTest().fit(*from_counts(table, treatment="arm", outcome="bought", count="users"))
    >>> round(test.effect_, 4), round(test.p_value_, 4), test.exact_
    (0.007, 0.0301, True)
    """
    table = Columns(frame, [treatment, outcome, count, blocks])
    if len({table.position(name) for name in (treatment, outcome, count)}) < 3:
        raise ValueError("`treatment`, `outcome` and `count` must name three different columns.")
    counts, Y = _whole_numbers(table, count), table.outcomes(outcome)
    rows, (codes, arms) = counts > 0, table.labels(treatment)
    groups = None
    if blocks is not None:
        block_codes, names = table.labels(blocks)
        groups = names[block_codes[rows]]
    return Experiment(None, Y[rows], arms[codes[rows]], _CountedDesign(counts[rows], groups))


def _whole_numbers(table: Columns, name: Label) -> Array:
    table.complete(name)
    counts, source = table.outcomes(name), table.source(name)
    if (bad := (counts < 0) | (counts % 1 != 0)).any():
        raise ValueError(
            f"{source} must count units, but {source.place(bad.argmax())} holds {show(counts[bad.argmax()])}. For "
            "weights, use `sample_weight`."
        )
    if not 0 < counts.sum() <= _MOST_UNITS:
        raise ValueError(f"{source} adds up to {counts.sum():,.0f} units, but must be from 1 to {_MOST_UNITS:,}.")
    return counts.astype(np.int64)
