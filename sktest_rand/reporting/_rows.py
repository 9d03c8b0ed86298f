"""Test every metric in one arm against the control, on both scales and on shared draws."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from .._condition import Data
from .._report import Result
from .._sums import Metric
from .._typing import Label
from ..two_arm import RandomizationTest
from ._trial import Trial


class Row(NamedTuple):
    effect: Result
    lift: Result
    n_rows: int


def batches(metrics: dict[Label, Metric]) -> Iterator[dict[Label, Metric]]:
    """Group the plain metrics that have the same gaps, as those can share their passes over the draws."""
    rest = dict(metrics)
    while rest:
        name, first = next(iter(rest.items()))
        alike = [other for other, metric in rest.items() if other == name or _share_rows(first, metric)]
        yield {name: rest.pop(name) for name in alike}


def _share_rows(first: Metric, second: Metric) -> bool:
    plain = first.denominators is None and second.denominators is None
    return plain and np.array_equal(np.isnan(first.values), np.isnan(second.values))


def infer_rows(trial: Trial, batch: list[Metric], arm: Label, test: RandomizationTest) -> list[Row]:
    """Run the `test` on each scale. Treatment may change any denominator that differs between rows."""
    parts = [as_data(trial, metric) for metric in batch]
    test = clone(test).set_params(treated=arm, control=trial.control, missing="omit")
    if (denominators := batch[0].denominators) is not None and np.nanmin(denominators) < np.nanmax(denominators):
        test.set_params(fixed_weights=False)

    def on_scale(scale: str) -> list[Result]:
        together = test.set_params(scale=scale)._run_together(parts)
        return together or [test._run(part) for part in parts]

    rows, in_arm = [], np.asarray(arm == trial.everyone.A)
    for metric, effect, lift in zip(batch, on_scale("absolute"), on_scale("relative"), strict=True):
        assert effect.arms is not None
        without_weight = 0 if metric.denominators is None else np.count_nonzero(metric.denominators[in_arm] == 0)
        rows.append(Row(effect, lift, effect.arms[1].size + int(without_weight)))
    return rows


def as_data(trial: Trial, metric: Metric) -> Data:
    values, weights = metric
    if weights is None:
        return replace(trial.everyone, Y=values)
    ratios = values / np.where(weights > 0, weights, np.nan)
    return replace(trial.everyone, Y=ratios, weights=np.where(np.isnan(values), np.nan, weights), numerators=values)
