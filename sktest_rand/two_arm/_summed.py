"""Test a large experiment's mean from sums."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._comparisons import AVERAGE_EFFECT, RATIOS_OF_TOTALS
from .._condition import Data, name_pair, plan_pair
from .._engine import Resampling
from .._report import Result
from .._sums import Measured, NeedsRowsError, PartsInMemory, SummedExperiment

if TYPE_CHECKING:
    from ._randomization import RandomizationTest


def compare_sums(test: "RandomizationTest", data: Data, resampling: Resampling) -> Result:
    """Each row must be a unit, and all must have been randomized alike."""
    plan, recode, labels = plan_pair(data, test.treated, test.control)
    arms, values = recode.astype(np.int8)[plan.observed], data.Y.ravel()
    data.require_complete(test.missing, (arms >= 0).reshape(data.Y.shape))
    metric = Measured(values, None)
    if data.weights is not None:
        weights = data.weights.ravel()
        metric = Measured(
            np.where(weights == 0, 0.0, values * weights) if data.numerators is None else data.numerators, weights
        )
    coins = plan.law.probabilities[0, np.argsort(recode)] if plan.law.strata is None else None
    parts, question = PartsInMemory(arms, 2, data.covariates.matrix, [metric], resampling.n_jobs), test._question
    adjust = test.outcome_model is not None
    summed = SummedExperiment(parts, {labels: np.array([[0, 1]])}, 1, [question.relative], coins, resampling, adjust)
    if summed.refused:
        raise NeedsRowsError(summed.refused[labels, 0])
    summed.check_rows(labels, 0)
    result = summed.result(labels, 0, question, f"{name_pair(*labels)} {test._null_in_words}", labels)
    estimand = AVERAGE_EFFECT if test.fixed_weights else RATIOS_OF_TOTALS
    return replace(result, estimand=f"{estimand} over all rows with an outcome")
