"""Test every metric in one arm against the control, on both scales and on shared draws."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._condition import ComparedRows
from .._engine import Resampling
from .._report import Result, allow_for_a_small_arm, holding_estimate, report_comparison
from .._statistics import Question
from .._typing import Label, Model
from ._metrics import Metric, Trial
from ._ratio import infer_ratio

_BATCH_CELLS = 2**22  # Scores for every unit and sums for every draw are held at once.


class Row(NamedTuple):
    effect: Result
    lift: Result
    n_rows: int


def batches(metrics: dict[Label, Metric], resampling: Resampling) -> Iterator[dict[Label, Metric]]:
    """Group the metrics that have the same gaps, as those can share their passes over the draws."""
    rest = dict(metrics)
    while rest:
        gaps = np.isnan(next(iter(rest.values())).values)
        alike = [name for name, metric in rest.items() if np.array_equal(np.isnan(metric.values), gaps)]
        width = max(1, _BATCH_CELLS // (len(gaps) + resampling.n_resamples))
        yield {name: rest.pop(name) for name in alike[:width]}


def infer_rows(
    trial: Trial, batch: list[Metric], arm: Label, model: Model, question: Question, resampling: Resampling
) -> list[Row]:
    data = replace(trial.everyone, Y=batch[0].values)
    compared = ComparedRows.of(data, arm, trial.control, "omit", resampling)
    compared.warn_of_rows_left_out()
    comparison, rows = compared.comparison(data, model), compared.rows
    means = [metric.values[rows] for metric in batch if metric.denominators is None]

    def on_scale(asked: Question) -> Iterator[Result]:
        inferences = iter(comparison.test_means(means, asked) if means else ())
        for values, denominators in batch:
            if denominators is None:
                result = allow_for_a_small_arm(comparison, Result.of(next(inferences), "", None), values[rows], asked)
                result = report_comparison(comparison, result, values[rows], asked)
            else:
                result = infer_ratio(comparison, values[rows], denominators[rows], asked)
            yield holding_estimate(result, asked)

    effects, lifts = on_scale(question), on_scale(question._replace(relative=True))
    return [Row(effect, lift, int(comparison.treated.sum())) for effect, lift in zip(effects, lifts, strict=True)]
