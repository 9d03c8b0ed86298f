"""Read a frame's treatment, metrics and covariates as checked data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._condition import Data, DesignView, find_control_arm
from .._inputs import Covariates, check_indexes, check_lengths, check_weights, is_lazy, ordered_labels, show, show_all
from .._typing import Array, Label
from ..designs import Design
from ..frames import _as_list as as_list
from ..frames import _Columns as Columns


class Metric(NamedTuple):
    """Each row's value, NaN where it is missing. For a ratio it is the numerator."""

    values: Array
    denominators: Array | None


class Trial(NamedTuple):
    """`everyone` has an outcome of 0 in every row, for checks that look at no metric."""

    everyone: Data
    metrics: dict[Label, Metric]
    arms: list[Label]
    control: Label


def read_trial(
    frame: Any, treatment: Label, metrics: Any, control: Label, covariates: Any, design: Design, missing: str
) -> Trial:
    definitions, covariates, view = _definitions(metrics), as_list(covariates), DesignView(design)
    if view.has_periods or view.over_time:
        raise ValueError("`analyze` compares arms. Use RolloutTest for a roll-out, or SwitchbackTest for a switchback.")
    if view.counts is not None:
        raise ValueError("`analyze` needs one row for each unit. For a table of counts, use RandomizationTest.")
    if is_lazy(frame) and view.tells_rows_apart:
        raise ValueError(
            "The frame is lazy, so its rows have no fixed order, but the design has a value for each row. Run the "
            "query once, with Polars' `.collect()`, Dask's `.compute()` or DuckDB's `.df()`, and take the frame and "
            "the design's columns from that result."
        )
    table = Columns(frame, [treatment, *definitions.values(), *covariates])
    _refuse_outcomes_as_covariates(table, treatment, definitions, covariates)
    check_indexes(frame=table.index, design=view.index)
    check_lengths(frame=len(table), design=view.n_rows)
    arms = ordered_labels(table.complete(treatment), table.source(treatment))[1]
    if len(arms) < 2:
        raise ValueError(
            f"{table.source(treatment)} has only one arm, {show(arms[0])}, so there is nothing to compare."
        )
    if (control := find_control_arm(arms, control)) is None:
        raise ValueError(f"{table.source(treatment)} has the arms {show_all(arms)}. Name the control with `control=`.")
    X = pd.DataFrame({name: table[name] for name in covariates}) if covariates else None
    everyone = Data(X, Covariates(X, len(table)), np.zeros(len(table)), table[treatment].to_numpy(), view)
    measured = {name: _measure(table, definition, missing) for name, definition in definitions.items()}
    return Trial(everyone, measured, arms, control)


def _definitions(metrics: Any) -> dict[Label, Label]:
    """Map each metric's name to its column, or to its pair of columns."""
    given = list(metrics.values()) if isinstance(metrics, Mapping) else as_list(metrics)
    given = [tuple(definition) if isinstance(definition, list) else definition for definition in given]
    if not given or any(definition is None for definition in given):
        raise ValueError("`metrics` must name a column, or a (numerator, denominator) pair, for one metric or more.")
    if not all(map(pd.api.types.is_hashable, given)):
        raise TypeError("`metrics` are given by their columns' names. Add a computed metric to the frame first.")
    if isinstance(metrics, Mapping):
        return dict(zip(metrics, given, strict=True))
    names = [" / ".join(map(str, one)) if isinstance(one, tuple) else one for one in given]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"`metrics` lists {show(repeated[0])} twice, which would count it twice in the adjustment.")
    return dict(zip(names, given, strict=True))


def _refuse_outcomes_as_covariates(
    table: Columns, treatment: Label, definitions: dict[Label, Label], covariates: list[Label]
) -> None:
    outcomes = [name for one in definitions.values() for name in ([one] if one in table else one)]  # type: ignore[union-attr]
    affected = {table.position(name) for name in [treatment, *outcomes]}
    if found := [name for name in covariates if table.position(name) in affected]:
        raise ValueError(
            f"Column {show(found[0])} is among the `covariates`, but it is also the treatment or part of a metric. "
            "Adjusting for it would remove the effect. Covariates must be fixed before treatment."
        )


def _measure(table: Columns, definition: Any, missing: str) -> Metric:
    name = definition if definition in table else definition[0]
    values, denominators, source = table.outcomes(name), None, table.source(name)
    if definition not in table:
        denominators = check_weights(table[definition[1]], values, table.source(definition[1]))
        values[np.isnan(values) & (denominators == 0)] = 0.0  # No views give no clicks.
    if missing == "raise" and (absent := np.isnan(values)).any():
        raise ValueError(
            f"{source} is missing in {source.place(absent.argmax())} ({absent.sum():,} missing in all). If a blank "
            "means 0, fill it in. Pass `missing='omit'` if treatment cannot affect which values are missing. If it "
            "affects who reports, use AlwaysReporterTest."
        )
    return Metric(values, denominators)
