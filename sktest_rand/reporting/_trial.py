"""Read a table that is in memory as checked data."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._condition import Data, find_control_arm
from .._inputs import Covariates, Source, check_indexes, check_lengths, ordered_labels, show, show_all
from .._sums import Metric
from .._typing import Array, Label
from ._request import Gaps, Request, measure


class Trial(NamedTuple):
    """`everyone` has an outcome of 0 in every row, for checks that look at no metric. `codes` index the `arms`."""

    everyone: Data
    metrics: dict[Label, Metric]
    arms: list[Label]
    control: Label
    codes: Array


def read_trial(request: Request, frame: Any, origin: Source | None = None) -> Trial:
    table, treatment, view = request.find_in(frame, origin), request.treatment, request.design
    check_indexes(frame=table.index, design=view.index)
    check_lengths(frame=len(table), design=view.n_rows)
    codes, arms = ordered_labels(table.complete(treatment), table.source(treatment))
    control = choose_control(arms, request.control, table.source(treatment))
    X = pd.DataFrame({name: table[name] for name in request.covariates}, copy=False) if request.covariates else None
    covariates = Covariates(X, len(table), source=table.source(treatment))
    everyone, metrics = Data(X, covariates, np.zeros(len(table)), table[treatment].to_numpy(), view), {}
    for name, definition in request.metrics.items():
        metrics[name], source = measure(table, definition)
        if request.missing == "raise" and (gaps := Gaps.find(metrics[name], source)):
            gaps.refuse()
    return Trial(everyone, metrics, arms, control, codes)


def choose_control(arms: list[Label], control: Label, source: Source) -> Label:
    if len(arms) < 2:
        raise ValueError(f"{source} has only one arm, {show(arms[0])}, so there is nothing to compare.")
    if (control := find_control_arm(arms, control)) is None:
        raise ValueError(f"{source} has the arms {show_all(arms)}. Name the control with `control=`.")
    return control
