"""Test every metric in one arm against the control, on both scales and on shared draws."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._condition import ComparedRows, Data
from .._engine import Resampling
from .._report import Result, allow_for_a_small_arm, holding_estimate, report_comparison
from .._statistics import Question
from .._typing import Label, Model

_BATCH_CELLS = 2**22  # Scores for every unit and sums for every draw are held at once.


class Row(NamedTuple):
    effect: Result
    lift: Result
    n_rows: int  # Of the arm, with those whose denominator is 0.


def batches(metrics: dict[Label, Data], resampling: Resampling) -> Iterator[dict[Label, Data]]:
    """Group the metrics that have the same gaps and weights, as those can share their passes over the draws."""
    rest = dict(metrics)
    while rest:
        first = next(iter(rest.values()))
        alike = [
            name
            for name, data in rest.items()
            if data.weighted_like(first) and np.array_equal(np.isnan(data.Y), np.isnan(first.Y))
        ]
        width = max(1, _BATCH_CELLS // (len(first.Y) + resampling.n_resamples))
        yield {name: rest.pop(name) for name in alike[:width]}


def infer_rows(
    batch: list[Data], arm: Label, control: Label, model: Model, question: Question, resampling: Resampling
) -> list[Row]:
    compared = ComparedRows.of(batch[0], arm, control, "omit", resampling)
    compared.warn_of_rows_left_out()
    comparison, columns = compared.comparison(batch[0], model), [data.Y[compared.rows] for data in batch]

    def on_scale(asked: Question) -> Iterator[Result]:
        for inference, outcomes in zip(comparison.test_means(columns, asked), columns, strict=True):
            result = allow_for_a_small_arm(comparison, Result.of(inference, compared.name, None), outcomes, asked)
            yield holding_estimate(report_comparison(comparison, result, outcomes, asked), asked)

    units, lifts = compared.arms.units, on_scale(question._replace(relative=True))
    counted = (units >= 0) & (compared.arms.observed[units] == 1) & (compared.rows | (batch[0].weights == 0))
    return [Row(effect, lift, int(counted.sum())) for effect, lift in zip(on_scale(question), lifts, strict=True)]
