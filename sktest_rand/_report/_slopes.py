"""Notice when one regression for both arms fits the smaller so badly that the interval is unsafe."""

from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from .._learning import LinearSmoother
from .._runtime import child_seed
from .._statistics import ArmsContrast, Comparison
from .._typing import Array
from ._result import Caution, Result

_SMALL_SHARE, _UNITS_PER_COVARIATE = 1 / 3, 10
_FAR, _SKEWED = 1.5, 0.5  # In standard errors, and in their cubes.
_DRAWS = 199


def slopes_mislead(comparison: Comparison, outcomes: Array, effect: float) -> bool:
    """Whether the effect varies with the covariates, and the smaller arm cannot be trusted to stand for them.

    That arm's residuals then still follow the covariates, more than in any of some draws. It matters if the line that
    they follow is far off the arm's mean, or is so skewed over all rows that the arm would often lack the large ones.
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

    draws, error = comparison.draws, np.sqrt(contrast.observed_variance(residuals))
    rows = draws.observed[contrast.units] == arm
    line = LinearSmoother(basis[rows], weights=weights[rows]).regression(residuals[rows])(basis)
    overall, mean = np.average(line, weights=contrast.row_weights), np.average(line[rows], weights=weights[rows])
    third_moment = np.average((line - overall) ** 3, weights=contrast.row_weights) / sizes.min() ** 2
    if abs(overall - mean) <= _FAR * error and abs(third_moment) <= _SKEWED * error**3:
        return False
    ranks = rankdata(np.column_stack([residuals, basis]), axis=0)  # The large rows would drown a test on values.

    def explained(assignment: Array) -> float:
        own = ranks[assignment[contrast.units] == arm]
        if len(own) < 2 or not (total := own[:, 0].var()):
            return 0.0
        return float(1 - LinearSmoother(own[:, 1:]).residuals(own[:, 0]).var() / total)

    observed, seed = explained(draws.observed), child_seed(draws.resampling.seed, "slopes")
    return all(explained(draws.law.draw(seed, at, 1)[0]) < observed for at in range(_DRAWS))


def with_differing_slopes(result: Result) -> Result:
    message = (
        "The effect varies with the covariates, and the smaller arm is not typical in them, or they are too skewed for "
        "its size. So the interval may miss the average effect. Use `outcome_model=None`; or "
        "RandomizationTest(statistic='lin'), which fits each arm on its own."
    )
    return replace(result, cautions=(*result.cautions, Caution("slopes", message)))
