"""Read a table in which each row stands for a number of units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data import show
from .._experiment import Experiment
from .._runtime import warn
from .._typing import Array, Label, Table
from ..designs import _CountedDesign
from ..exceptions import DataWarning
from ._columns import Columns

_MOST_UNITS = 10**10  # Beyond this, a few events among so many would be lost in rounding.
_LEAST_EXPECTED = 3  # An outcome that an arm should have this often is absent from it by chance 5% of the time.
_SUMMARY = """\
{source} seems to hold a rate, a mean or a total. It is read as the outcome of every single unit, as if all {count:,} \
units of a row had exactly {value:g}, so the p-value may be far too small. The table needs one row for each arm and \
each value that a unit can have. For 500 and 570 buyers among 10,000 users in each arm, that is:

    arm  outcome  count
      0        0   9500
      0        1    500
      1        0   9430
      1        1    570

Means alone cannot be tested, because they do not show how much units differ."""


def from_counts(
    frame: Table, *, treatment: Label, outcome: Label | Sequence[Label], count: Label, blocks: Label = None
) -> Experiment:
    """Read a summary, such as users by arm and by whether they bought, so that `fit(*result)` works.

    Every unit must have been randomized on its own, with the same probabilities as the others in its block.
    `RandomizationTest` works on the counts themselves, with any statistic of means or `"rank"`, so its cost does not
    grow with them. Other analyses repeat the rows, for up to 10,000,000 units.

    Parameters
    ----------
    frame : pandas, Polars or PyArrow table
    treatment, outcome : column names
        The arm and the outcome of each of the row's units. The outcome is one unit's value, not a total or a mean.
        For `SurvivalTest`, `outcome` is a list of two names: the time and the event.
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
    names: Any = [outcome]
    if isinstance(outcome, list | tuple | pd.Index) and tuple(outcome) not in list(getattr(frame, "columns", ())):
        names = list(outcome)
    table = Columns(frame, [treatment, *names, count, blocks])
    if len({table.position(name) for name in (treatment, *names, count)}) < 2 + max(len(names), 1):
        raise ValueError("`treatment`, `outcome` and `count` must name three different columns, or four with a time.")
    counts, outcomes = _whole_numbers(table, count), pd.DataFrame({name: table.outcomes(name) for name in names})
    Y: Any = outcomes[names[0]].to_numpy() if len(names) == 1 else outcomes
    rows, (codes, arms) = counts > 0, table.labels(treatment)
    groups, block_codes = None, 0 * codes
    if blocks is not None:
        block_codes, labels = table.labels(blocks)
        groups = labels[block_codes[rows]]
    if len(names) == 1 and _looks_summarized(Y, counts, codes, block_codes):
        at = int(counts.argmax())
        warn(_SUMMARY.format(source=table.source(names[0]), count=int(counts[at]), value=Y[at]), DataWarning)
    return Experiment(None, Y[rows], arms[codes[rows]], _CountedDesign(counts[rows], groups))


def _looks_summarized(Y: Array, counts: Array, arms: Array, blocks: Array) -> bool:
    """Whether each row seems to hold a mean, a rate or a total of its units.

    Single units' outcomes vary within an arm, are seldom proportions, and if they are common they recur in every arm.
    A rate of 0 or 1 is also the outcome of each of its units.
    """
    rows = pd.DataFrame({"Y": Y, "count": counts, "arm": arms, "block": blocks}).dropna()
    if rows["Y"].isin((0, 1)).all() or not (rows["count"] > 1).any():
        return False
    if (rows.groupby(["block", "arm"])["Y"].nunique() == 1).all():
        return True
    if rows["Y"].between(0, 1, inclusive="left").all() and np.average(rows["Y"] > 0, weights=rows["count"]) > 0.5:
        return True
    table = rows.groupby(["Y", "arm"])["count"].sum().unstack(fill_value=0).to_numpy(float)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    lacking = ((table == 0) & (expected >= _LEAST_EXPECTED)).any(axis=1)
    return bool(table[lacking].sum() > table.sum() / 2)


def _whole_numbers(table: Columns, name: Label) -> Array:
    table.complete(name)
    counts, source = table.outcomes(name), table.source(name)
    if (bad := (counts < 0) | (counts % 1 != 0)).any():
        raise ValueError(
            f"{source} must count units, but {source.place(bad.argmax())} holds {show(counts[bad.argmax()])}. For "
            "weights, use `sample_weight`."
        )
    if not 0 < counts.sum() <= _MOST_UNITS:
        raise ValueError(
            f"{source} adds up to {counts.sum():,.0f} units, but the total must be between 1 and {_MOST_UNITS:,}."
        )
    return counts.astype(np.int64)
