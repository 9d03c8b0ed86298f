"""Notice when one regression for both arms fits the smaller so badly that it moves the estimate."""

from dataclasses import replace

import numpy as np

from .._learning import LinearSmoother
from .._statistics import ArmsContrast, Comparison
from .._typing import Array
from ._result import Caution, Result

_SMALL_SHARE, _UNITS_PER_COVARIATE = 1 / 3, 10
_FAR = 1.5  # Standard errors. Under a constant effect the two estimates differ by a small part of one.


def slopes_mislead(comparison: Comparison, outcomes: Array, effect: float) -> bool:
    """Whether a regression of its own would move the smaller arm's mean far.

    Its residuals then hold the effects' own spread. If covariates are skewed, that arm can lack the large units, and
    its standard error cannot show it.
    """
    contrast, smoother = comparison.contrast, comparison.adjust.response.smoother
    if smoother is None or comparison.interacts or isinstance(contrast, ArmsContrast):
        return False
    sizes = np.bincount(comparison.draws.observed[contrast.sizes > 0], minlength=2)
    if not _UNITS_PER_COVARIATE * smoother.rank <= sizes.min() < _SMALL_SHARE * sizes.sum():
        return False
    rows, residuals = comparison.treated == sizes.argmin(), comparison.residuals(outcomes, effect)[0]
    weights = contrast.sides(outcomes).weights[rows]
    at_overall_mean = LinearSmoother(smoother.standardized[rows], weights=weights).regression(residuals[rows]).intercept
    moved = at_overall_mean - np.average(residuals[rows], weights=weights)
    return bool(moved**2 > _FAR**2 * contrast.observed_variance(residuals))


def with_differing_slopes(result: Result) -> Result:
    message = (
        "The effect varies with the covariates, and the smaller arm is not typical in them, so the interval may miss "
        "the average effect. Use RandomizationTest(statistic='lin'), which fits each arm on its own, or "
        "`outcome_model=None`."
    )
    return replace(result, cautions=(*result.cautions, Caution("slopes", message)))
