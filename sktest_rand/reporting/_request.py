"""Which columns a readout is about, checked as far as their names allow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._data import Source, check_choice, is_lazy, show
from .._typing import Label
from ..designs import _DesignView as DesignView
from ..frames import _as_list as as_list
from ..frames import _Columns as Columns
from ..frames import _find_columns as find_columns
from ._metric import Metric


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `analyze` that say what to read."""

    treatment: Label
    metrics: dict[Label, Metric]
    covariates: list[Label]
    categorical: list[Label]
    control: Label
    design: DesignView
    missing: str
    unit: Label
    mixed_units: str
    by: list[Label]
    phases: Label
    entered: Label = None
    known: dict[Label, list[Label]] | None = None  # The labels of the whole table, when only its first looks are read.

    def __post_init__(self) -> None:
        check_choice(self.mixed_units, "mixed_units", ("raise", "omit"))
        if self.design.has_periods or self.design.over_time:
            raise ValueError(
                "`analyze` compares arms. Use RolloutTest for a roll-out, or SwitchbackTest for a switchback."
            )
        if self.design.counts is not None:
            raise ValueError("`analyze` needs one row for each unit. For a table of counts, use RandomizationTest.")
        if self.unit is None and (names := [name for name, one in self.metrics.items() if one.per == "unit"]):
            raise ValueError(f"The metric {show(names[0])} has per='unit', so name the column of ids with `unit=`.")
        if (self.unit is not None or self.phases is not None) and not self.design.is_simple:
            raise ValueError(
                "`unit=` and `phases=` need a CompleteDesign or a BernoulliDesign. With another design, declare the "
                "units as its clusters, and the phases as its blocks."
            )
        if self.entered is not None and self.mixed_units == "omit":
            raise ValueError(
                "`mixed_units='omit'` cannot be used with `entered=`: a unit that turns up in a second arm would be "
                "removed from interim analyses that have already been run. Give each unit the arm to which it was "
                "first assigned."
            )
        if others := [name for name in self.categorical if name not in self.covariates]:
            raise ValueError(f"`categorical` names {show(others[0])}, which is not among the `covariates`.")
        if len(set(self.by)) < len(self.by):
            raise ValueError("`by` lists a column twice, which would count its segments twice in the adjustment.")

    def check_order(self, frame: Any) -> None:
        if is_lazy(frame) and self.design.tells_rows_apart:
            raise ValueError(
                "The frame is lazy, so its rows have no fixed order, but the design has a value for each row. Name "
                "columns with `unit=` or `phases=` in its place. Or run the query once, with Polars' `.collect()`, "
                "Dask's `.compute()` or DuckDB's `.df()`, and take the frame and the design's columns from that result."
            )

    @property
    def labels(self) -> list[Label]:
        """The columns whose values name the arm, the phase and the segments of a unit."""
        return list(dict.fromkeys(name for name in (self.treatment, self.phases, *self.by) if name is not None))

    def cell_columns(self, by: Label) -> list[Label]:
        """The columns that tell a row's cell: its segment, if one column `by` is in question, its phase and its arm."""
        return [name for name in (by, self.phases, self.treatment) if name is not None]

    @property
    def _measured(self) -> list[Label]:
        return [name for metric in self.metrics.values() for name in metric._columns]

    @property
    def columns(self) -> list[Label]:
        optional = [name for name in (self.unit, self.entered) if name is not None]
        return [self.treatment, *self._measured, *self.covariates, *self.labels, *optional]

    def matched_to(self, header: list[Any]) -> "Request":
        """Read each metric that is a pair, and no column's name, as a ratio. Refuse what would remove the effect."""
        metrics = {
            name: replace(one, column=one.column[0], denominator=one.column[1])
            if isinstance(one.column, tuple) and len(one.column) == 2 and one.column not in header and one._width == 1
            else one
            for name, one in self.metrics.items()
        }
        request = replace(self, metrics=metrics)
        positions = find_columns(request.columns, header)
        affected = {positions[name] for name in [self.treatment, *request._measured]}
        for argument, names in (("covariates", self.covariates), ("by", self.by), ("phases", [self.phases])):
            if found := [name for name in names if name is not None and positions[name] in affected]:
                raise ValueError(
                    f"Column {show(found[0])} is among the `{argument}`, but it is also the treatment or part of a "
                    "metric. Conditioning on it would remove the effect. Use only variables that were determined "
                    "before treatment."
                )
        return request

    def find_in(self, frame: Any, origin: Source | None = None, in_part: bool = False) -> Columns:
        return Columns(frame, self.columns, origin=origin, in_part=in_part).as_labels(self.categorical)


def define_metrics(metrics: Any) -> dict[Label, Metric]:
    """Return each metric by its name."""
    given = (
        list(metrics.values())
        if isinstance(metrics, Mapping)
        else [metrics]
        if isinstance(metrics, Metric)
        else as_list(metrics)
    )
    given = [tuple(definition) if isinstance(definition, list) else definition for definition in given]
    if not given or any(definition is None for definition in given):
        raise ValueError("`metrics` must name a column, or a (numerator, denominator) pair, for one metric or more.")
    if not all(map(pd.api.types.is_hashable, given)):
        raise TypeError("`metrics` are given by their columns' names. Add a computed metric to the frame first.")
    defined = [one if isinstance(one, Metric) else Metric(one) for one in given]
    if isinstance(metrics, Mapping):
        return dict(zip(metrics, defined, strict=True))
    names = [" / ".join(map(str, one._name)) if isinstance(one._name, tuple) else one._name for one in defined]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"`metrics` lists {show(repeated[0])} twice, which would count it twice in the adjustment. "
            "If the two differ, name them in a dict."
        )
    return dict(zip(names, defined, strict=True))
