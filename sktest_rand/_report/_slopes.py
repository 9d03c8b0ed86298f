"""Notice when one regression for both arms fits the smaller so badly that it moves the estimate."""

from dataclasses import replace

import numpy as np

from .._learning import LinearSmoother
from .._runtime import child_seed
from .._statistics import ArmsContrast, Comparison
from .._typing import Array
from ._result import Caution, Result

_SMALL_SHARE, _UNITS_PER_COVARIATE = 1 / 3, 10
_FAR = 1.5  # Standard errors.
_DRAWS = 199


def slopes_mislead(comparison: Comparison, outcomes: Array, effect: float) -> bool:
    """Whether a regression of its own would move the smaller arm's mean far, and further than in any of some draws.

    Its residuals then hold the effects' own spread. If covariates are skewed, that arm can lack the large units, and
    its standard error cannot show it.
    """
    contrast, smoother = comparison.contrast, comparison.adjust.response.smoother
    if smoother is None or comparison.interacts or isinstance(contrast, ArmsContrast):
        return False
    sizes = np.bincount(comparison.draws.observed[contrast.sizes > 0], minlength=2)
    if not _UNITS_PER_COVARIATE * smoother.rank <= sizes.min() < _SMALL_SHARE * sizes.sum():
        return False
    arm, basis, residuals = sizes.argmin(), smoother.standardized, comparison.residuals(outcomes, effect)[0]
    weights = np.abs(contrast.signed_weights[contrast.units, arm]) * (
        1 if contrast.row_weights is None else contrast.row_weights
    )

    def move(assignment: Array) -> float:
        if not (rows := assignment[contrast.units] == arm).any():
            return 0.0
        at_overall_mean = LinearSmoother(basis[rows], weights=weights[rows]).regression(residuals[rows]).intercept
        return float(abs(at_overall_mean - np.average(residuals[rows], weights=weights[rows])))

    draws = comparison.draws
    if (observed := move(draws.observed)) <= _FAR * np.sqrt(contrast.observed_variance(residuals)):
        return False
    seed = child_seed(draws.resampling.seed, "slopes")
    return all(move(draws.law.draw(seed, at, 1)[0]) < observed for at in range(_DRAWS))


def with_differing_slopes(result: Result) -> Result:
    message = (
        "The effect varies with the covariates, and the smaller arm is not typical in them, so the interval may miss "
        "the average effect. Use `outcome_model=None`; or RandomizationTest(statistic='lin'), which fits each arm on "
        "its own."
    )
    return replace(result, cautions=(*result.cautions, Caution("slopes", message)))
