"""Declared arm sizes: turn them into a law, and hold an observed assignment to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data import check_integer, show
from .._draws import Permutation
from .._typing import Array
from ._groups import Groups


def as_sizes(sizes: Any, groups: Groups, name: str) -> Any:
    """Read counts from pandas, such as `value_counts` and `crosstab` give, as mappings. Return others as they are."""
    if isinstance(sizes, pd.DataFrame) and name == "n_treated":
        if sizes.shape[1] > 1:
            raise ValueError("`n_treated` holds one number for each block. Pass a table of all arms as `arm_sizes`.")
        sizes = sizes.iloc[:, 0]
    if isinstance(sizes, pd.Series) and isinstance(sizes.index, pd.MultiIndex) and sizes.index.nlevels == 1:
        sizes = sizes.set_axis(sizes.index.get_level_values(0))
    if isinstance(sizes, pd.Series) and sizes.index.nlevels == 2:
        sizes = sizes.unstack(fill_value=0)
    if isinstance(sizes, pd.DataFrame):
        return {block: as_sizes(row, groups, name) for block, row in sizes.iterrows()}
    per_row = isinstance(sizes, pd.Series) and isinstance(sizes.index, pd.RangeIndex) and len(sizes) == groups.n_rows
    if isinstance(sizes, pd.Series) and sizes.index.is_unique and not per_row:
        return {key: int(n) if isinstance(n, float) and n.is_integer() else n for key, n in sizes.to_dict().items()}
    if not isinstance(sizes, Mapping | str) and np.ndim(sizes):
        raise ValueError(
            f"`{name}` holds {len(sizes)} values without saying which block or arm each is for. Pass a dict, or a "
            "pandas Series indexed by block or arm, as `groupby(...).sum()` gives."
        )
    return sizes


def by_block(value: Any, groups: Groups, name: str) -> list[Any]:
    """Return one entry per block from a mapping keyed by block."""
    if groups.block_names is None:
        raise ValueError(f"`{name}` is given by block, but the design has no `blocks`.")
    for block in groups.block_names:
        if block not in value:
            raise ValueError(f"`{name}` has no entry for block {show(block)}.")
    return [value[block] for block in groups.block_names]


def size_table(sizes: Mapping[Any, Any], groups: Groups, name: str) -> tuple[list[Any], Array]:
    """Return the arms and their sizes (blocks, arms) from {arm: size} or {block: {arm: size}}."""
    if any(isinstance(value, Mapping) for value in sizes.values()):
        tables = by_block(sizes, groups, name)
    else:
        tables = [sizes] * (1 if groups.block_names is None else len(groups.block_names))
    arms = list(dict.fromkeys(arm for table in tables for arm in table))
    return arms, np.array([[check_integer(table.get(arm, 0), name) for arm in arms] for table in tables])


def declared_law(counts: Array, groups: Groups, n_rows: int, name: str) -> Permutation:
    strata = groups.strata(n_rows)
    sizes = np.bincount(strata)
    wrong = (counts.sum(axis=1) != sizes) | (counts < 0).any(axis=1)
    if wrong.any():
        block = int(np.argmax(wrong))
        kind = "units" if groups.cluster_names is None else "clusters"
        raise ValueError(
            f"{groups.block(block)} has {sizes[block]} {kind}, but `{name}` assigns "
            f"{np.maximum(counts[block], 0).sum()}."
        )
    labels = np.empty(len(strata), np.int64)
    arms = np.tile(np.arange(counts.shape[1]), len(counts))
    labels[np.argsort(strata, kind="stable")] = np.repeat(arms, counts.ravel())
    return Permutation(labels, strata, counts.shape[1])


def check_sizes(observed: Array, law: Permutation, arms: Array, groups: Groups) -> None:
    found = Permutation(observed, law.strata, law.n_arms).counts
    if (found != law.counts).any():
        block, arm = np.argwhere(found != law.counts)[-1]
        raise ValueError(
            f"{groups.block(block)} has {found[block, arm]} assigned to {show(arms[arm])} in `A`, but the "
            f"design declares {law.counts[block, arm]}, so it could not have produced `A`."
        )
