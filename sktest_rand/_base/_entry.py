"""Read the look at which each row of a running experiment entered."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data import Source, check_category_order, check_lengths, ordered_labels, period_keys, show, to_pandas
from .._typing import Array, Label, Values
from ..designs import _DesignView as DesignView
from ._arguments import Data

MOST_LOOKS = 500


def units_so_far(data: Data, entered: Array) -> Data:
    """Make data, whose rows have all entered, one look: fixed arm sizes are held within each look's entrants."""
    design = data.design
    return replace(data, design=design.within(_first_of_cluster(design, entered))) if design.fixes_sizes else data


def _first_of_cluster(design: DesignView, entered: Array) -> Array:
    if (clusters := design.by_row("clusters")) is None:
        return entered.astype(np.int64)
    return pd.Series(entered, dtype=np.int64).groupby(pd.factorize(clusters)[0]).transform("min").to_numpy()


def read_entry(entered: Values, name: str | Source, design: DesignView) -> tuple[Array, list[Label]]:
    """Return each row's position among the distinct values of `entered`, and those in order of time."""
    column = to_pandas(entered, str(name))
    source, (codes, looks) = Source.of(column, name), ordered_labels(column, name)
    if len(looks) > MOST_LOOKS:
        raise ValueError(
            f"{source} has {len(looks):,} values, each of which is a look, but the limit is {MOST_LOOKS}. Give each "
            "row the look that first included it, such as its day or its week, and not its own time of arrival."
        )
    if len(looks) > 1 and not (
        design.is_simple or design.over_time or design.in_order_of_entry or design.counts is not None
    ):
        raise ValueError(
            f"A {type(design.declared).__name__} does not specify how the units that enter at one look are assigned, "
            "given the assignments of earlier units. With this design, all units must have entered by the first look."
        )
    of_looks = source.at(np.unique(codes, return_index=True)[1])
    if isinstance(dtype := getattr(column, "dtype", None), pd.CategoricalDtype) and dtype.ordered:
        check_category_order(looks, of_looks)
    else:
        _, first, ranks = np.unique(period_keys(looks, of_looks).keys, return_index=True, return_inverse=True)
        codes, looks = ranks[codes], [looks[at] for at in first]
    rows = design.by_entry(len(codes))
    check_lengths(entered=len(codes), design=len(rows))
    if (design.over_time or design.in_order_of_entry) and (earlier := np.diff(codes[rows]) < 0).any():
        before, at = rows[earlier.argmax() :][:2].tolist()
        raise ValueError(
            f"{source} holds {show(looks[codes[at]])} in {source.place(at)}, after {show(looks[codes[before]])}. With "
            "this design, the rows must be in order of time, or `entered` must agree with its `order`."
        )
    return codes.astype(np.int16), looks
