"""The test that no arm differs from any other."""

from dataclasses import replace

import numpy as np

from .._base import Data, RedrawnArms
from .._data import select_rows
from .._draws import Null
from .._inference import (
    ArmsContrast,
    Comparison,
    Finding,
    Guarantee,
    Inference,
    OwnStatistic,
    WelchTest,
    comparison_of,
    guarantee_of,
    noise_after,
    pooled_chi_square,
    remove_effect,
    residual_ranks,
    wald,
    with_weights,
)
from .._runtime import Caution, for_kernel, gather
from .._scores import centre
from .._typing import Array, Model, Statistic, Table
from ..exceptions import AssumptionWarning

_SPARE_BLOCKS = 3  # With fewer beyond the number of arms' differences, their covariance leaves almost no power.
_NO_VARIANCES = Caution(
    "pooled variance",
    "The arms have too few units or blocks to estimate a separate variance for each, so `p_value_` uses a pooled "
    "variance, as an F test does. It then tests the sharp null that no arm changes any outcome, and can also reject "
    "arms that differ only in variance.",
    AssumptionWarning,
)


def omnibus(
    arms: RedrawnArms,
    data: Data,
    statistic: str,
    model: Model,
    fixed_weights: bool,
    null_effect: float,
    dose: Array,
    hypothesis: str,
) -> Finding:
    """Test by "studentized" or by ranks that the outcomes less `null_effect` times `dose` are the same in every arm."""
    n_arms = arms.draws.law.n_arms
    any_contrast = np.append(-1, np.full(n_arms - 1, 1 / (n_arms - 1)))  # Only the arms' means are used.
    sample = arms.to_sample(data, any_contrast)
    comparison = comparison_of(sample, model, fixed_weights, studentize=statistic == "studentized")
    contrast, dose = comparison.contrast, comparison.scored(gather(dose, sample.rows))
    assert isinstance(contrast, ArmsContrast)
    outcomes = remove_effect(comparison.scored(gather(data.Y.ravel(), sample.rows)), null_effect, dose)
    noise, means = noise_after(outcomes, null_effect, dose), contrast.means
    if statistic != "studentized":
        ranks = residual_ranks(comparison.adjust, outcomes, noise)[0]
        return _result(
            _pooled(comparison, contrast, comparison.adjust.centring(ranks)), hypothesis, Guarantee.CONSTANT_ONLY
        )
    residuals = comparison.adjust(outcomes, noise)
    if means.degrees < n_arms - 1 + _SPARE_BLOCKS:
        return _result(_pooled(comparison, contrast, residuals), hypothesis, Guarantee.CONSTANT_ONLY, (_NO_VARIANCES,))
    holds = guarantee_of(comparison) is Guarantee.AVERAGE and not means.incomplete
    (totals,) = comparison.totals(residuals)
    result = _result(
        wald(arms.draws, means, totals.of_units), hypothesis, Guarantee.AVERAGE if holds else Guarantee.CONSTANT_ONLY
    )
    if not holds:
        return result
    errors = comparison.fit.errors(totals, totals, 0.0, 1.0)
    on_means = errors._replace(
        coefficients=for_kernel(errors.coefficients / any_contrast[comparison.unit_weights.arms])
    )
    return replace(result, large_sample=WelchTest.of(result.significance.statistic, on_means, comparison.unit_weights))


def own_omnibus(
    arms: RedrawnArms, data: Data, statistic: Statistic, labels: Array, null_effect: float, dose: Array, hypothesis: str
) -> Finding:
    """Test by the upper tail of the user's statistic, which gets each row's arm as its row of `labels`."""
    seen, weighted = ~np.isnan(data.Y.ravel()), with_weights(statistic, data.weights_of(~np.isnan(data.Y.ravel())))

    def with_labels(X: Table | None, Y: Array, codes: Array) -> float:
        return weighted(X, Y, labels[codes])

    with_labels.__name__ = getattr(statistic, "__name__", "statistic")
    own = OwnStatistic(
        with_labels,
        select_rows(data.X, seen),
        lambda effect: remove_effect(data.Y.ravel()[seen], effect, dose[seen]),
        lambda outcomes, codes: (outcomes, codes[arms.units[seen]]),
        arms.draws,
    )
    found = own.under(null_effect, "greater", arms.draws)
    return Finding.of(
        Inference(*found, None, None), hypothesis, "all arms, as labels", guarantee=Guarantee.CONSTANT_ONLY
    )


def _pooled(comparison: Comparison, contrast: ArmsContrast, scores: Array) -> tuple[Null, Array]:
    return pooled_chi_square(
        comparison.draws, contrast.means, centre(comparison.reducer(scores), comparison.draws.law.strata)[:, None]
    )


def _result(
    found: tuple[Null, Array], hypothesis: str, guarantee: Guarantee, cautions: tuple[Caution, ...] = ()
) -> Finding:
    return Finding.of(Inference(*found, None, None), hypothesis, "all arms", guarantee=guarantee, cautions=cautions)
