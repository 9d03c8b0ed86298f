"""Which columns a readout is about, checked as far as their names allow."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._condition import DesignView
from .._inputs import Source, check_weights, is_lazy, show
from .._sums import Metric
from .._typing import Label
from ..designs import Design
from ..frames import _as_list as as_list
from ..frames import _Columns as Columns


class Request(NamedTuple):
    """`metrics` maps each name to a column, or to a pair of columns."""

    treatment: Label
    metrics: dict[Label, Label]
    covariates: list[Label]
    control: Label
    design: DesignView
    missing: str

    @classmethod
    def of(
        cls, frame: Any, treatment: Label, metrics: Any, covariates: Any, control: Label, design: Design, missing: str
    ) -> "Request":
        definitions, view = _definitions(metrics), DesignView(design)
        if view.has_periods or view.over_time:
            raise ValueError(
                "`analyze` compares arms. Use RolloutTest for a roll-out, or SwitchbackTest for a switchback."
            )
        if view.counts is not None:
            raise ValueError("`analyze` needs one row for each unit. For a table of counts, use RandomizationTest.")
        if is_lazy(frame) and view.tells_rows_apart:
            raise ValueError(
                "The frame is lazy, so its rows have no fixed order, but the design has a value for each row. Run the "
                "query once, with Polars' `.collect()`, Dask's `.compute()` or DuckDB's `.df()`, and take the frame "
                "and the design's columns from that result."
            )
        return cls(treatment, definitions, as_list(covariates), control, view, missing)

    @property
    def columns(self) -> list[Label]:
        return [self.treatment, *self.metrics.values(), *self.covariates]

    def find_in(self, frame: Any, origin: Source | None = None, in_part: bool = False) -> Columns:
        table = Columns(frame, self.columns, origin=origin, in_part=in_part)
        outcomes = [name for one in self.metrics.values() for name in ([one] if one in table else one)]  # type: ignore[union-attr]
        affected = {table.position(name) for name in [self.treatment, *outcomes]}
        if found := [name for name in self.covariates if table.position(name) in affected]:
            raise ValueError(
                f"Column {show(found[0])} is among the `covariates`, but it is also the treatment or part of a metric. "
                "Adjusting for it would remove the effect. Covariates must be fixed before treatment."
            )
        return table


def _definitions(metrics: Any) -> dict[Label, Label]:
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


def measure(table: Columns, definition: Any, whole: bool = True) -> tuple[Metric, Source]:
    """Return a metric, and the source of its values. The table may be less than the `whole` experiment."""
    name = definition if definition in table else definition[0]
    values, denominators = table.outcomes(name, copy=False), None
    if definition not in table:
        denominators = check_weights(table[definition[1]], values, table.source(definition[1]), whole)
        values = np.where(np.isnan(values) & (denominators == 0), 0.0, values)  # No views give no clicks.
    return Metric(values, denominators), table.source(name)


class Gaps(NamedTuple):
    """Where a metric is first missing, in words, and in how many rows."""

    first: str
    n_rows: int

    @classmethod
    def find(cls, metric: Metric, source: Source) -> "Gaps | None":
        if not (absent := np.isnan(metric.values)).any():
            return None
        return cls(f"{source} is missing in {source.place(absent.argmax())}", int(absent.sum()))

    def merge(self, other: "Gaps") -> "Gaps":
        return Gaps(self.first, self.n_rows + other.n_rows)

    def refuse(self) -> None:
        raise ValueError(
            f"{self.first} ({self.n_rows:,} missing in all). If a blank means 0, fill it in. Pass `missing='omit'` if "
            "treatment cannot affect which values are missing. If it affects who reports, use AlwaysReporterTest."
        )
