"""Test a whole panel by the user's own statistic."""

from functools import partial

import numpy as np

from .._comparisons import OwnStatistic, with_weights
from .._statistics import PRECISION, Inference, Question, infer_by_refitting
from .._typing import Array, Statistic, Table
from ._sharp import SharpNull


def infer_own(sharp: SharpNull, statistic: Statistic, X: Table | None, question: Question) -> Inference:
    """`statistic` gets the panel less the null effect, and a matrix with 1 in the cells that a draw treats."""
    panel, (start, error) = sharp.panel, sharp.estimate("difference" if sharp.long else "average")
    # Each draw has its own transition, whose outcomes the statistic may not read.
    hidden = sharp.layout.untreated + panel.exposure == 0
    arguments = partial(_arguments, panel.exposure.astype(np.int64), hidden, panel.units)
    weights = sharp.layout.weights
    own = OwnStatistic(
        with_weights(statistic, weights), X, lambda at: sharp.blinded(at).outcomes, arguments, sharp.draws
    )
    step = error or float(np.nanstd(panel.Y)) or 1.0

    def search(effect: float) -> Inference:
        return infer_by_refitting(own.evaluator(question), effect, lambda: step, question, PRECISION, own=True)

    return own.infer(question, start, lambda: step, search)


def _arguments(exposure: Array, hidden: Array, units: Array, outcomes: Array, arms: Array) -> tuple[Array, Array]:
    return np.where(hidden[arms[units]], np.nan, outcomes), exposure[arms[units]]
