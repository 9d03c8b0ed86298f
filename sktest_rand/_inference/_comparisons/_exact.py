"""The exact law of a two-arm contrast of tied or whole-number scores, where it costs little more than the draws."""

from dataclasses import replace

import numpy as np

from ..._draws import Null, common_step
from ..._scores import lopsided
from ..._typing import Array
from .._statistics._inversion import Inference, Question, agreeing
from .._statistics._ratio import Ratio
from .._statistics._unit_sums import UnitSums
from ._contrast import ArmsContrast, Contrast

_SCREENED, _MOST_DISTINCT = 200, 50
_MOST_UNITS = 200_000


def exact_ratio(contrast: Contrast | ArmsContrast, scores: UnitSums, origin: float) -> Ratio | None:
    """Return the statistic over every value that it can take, with their chances as weights; or None."""
    draws = contrast.draws
    if not isinstance(contrast, Contrast) or not draws.may_summarize or draws.law.n_units > _MOST_UNITS:
        return None
    totals, sizes = scores.values / draws.law.copies, contrast.sizes / draws.law.copies
    if _plainly_continuous(totals[:_SCREENED], draws.law.strata):
        return None
    return _by_convolution(contrast, totals, sizes, scores.noise, origin) or _by_tables(
        contrast, totals, sizes, scores, origin
    )


def _plainly_continuous(totals: Array, strata: Array | None) -> bool:
    """A quick look at the first units: whether many are distinct, and those of one block lie on no grid."""
    if len(np.unique(totals)) <= _MOST_DISTINCT:
        return False
    some = totals if strata is None else totals[strata[: len(totals)] == strata[0]]
    return len(some) > 2 and np.ptp(some) > 0 and common_step(some - some.min()) is None


def _by_convolution(contrast: Contrast, totals: Array, sizes: Array, noise: float, origin: float) -> Ratio | None:
    """If the arms' weighted sizes are fixed, the contrast is a sum over the treated.

    If the arms are also equal, and all units count alike in the variance, that is a function of the contrast alone.
    """
    draws, law = contrast.draws, contrast.draws.law
    if law.strata is None or lopsided(sizes, law.strata):
        return None
    if contrast.studentized and (contrast.even_variance_weight is None or np.ptp(sizes) > 1e-12 * sizes.max()):
        return None
    control, treated = contrast.unit_weights
    count = (treated * contrast.sizes) @ draws.observed
    if (found := draws.sum_laws((control + treated) * totals / count, draws.observed)) is None:
        return None
    differences, variances = found[0] - (control * totals * law.copies).sum() / count, None
    if contrast.studentized:
        copies = np.broadcast_to(law.copies, law.n_units)
        squares = copies @ (totals - np.average(totals, weights=copies)) ** 2
        variances = contrast.even_variance_weight * (squares / count**2 - differences**2 / (4 * copies.sum()))[None]
    scale = float(np.sqrt(differences**2 @ found[1]))
    return Ratio(differences[None], variances, found[1], True, origin, noise, scale * (scale > noise))


def _by_tables(contrast: Contrast, totals: Array, sizes: Array, scores: UnitSums, origin: float) -> Ratio | None:
    draws = contrast.draws
    n_units = np.broadcast_to(draws.law.copies, totals.shape).sum()
    if len(np.unique(totals[:_SCREENED])) > min(_MOST_DISTINCT, 0.75 * n_units):  # Few are tied.
        return None
    keys = np.array([totals, sizes, draws.probabilities[:, 1] if draws.law.strata is None else draws.law.strata])
    order, kinds = np.lexsort(keys), np.empty(len(totals), np.int64)
    rounding = 1e-14 * np.abs(keys).max(axis=1, keepdims=True)
    kinds[order] = np.append(0, np.cumsum((np.abs(np.diff(keys[:, order])) > rounding).any(axis=0)))
    if (tables := draws.as_tables(kinds)) is None:
        return None
    return next(contrast.ratios([scores._replace(slope=None)], origin, tables))


def tabulated(null: Null, statistics: Array, n_values: int) -> tuple[Null, Array]:
    """Mark an exact law. Also return the observed statistic, and quantiles that can be read as equally likely draws."""
    order = np.argsort(statistics)
    at = np.searchsorted(np.cumsum(null.weights[order]), (np.arange(n_values) + 0.5) / n_values)
    return replace(null, tabulated=True), np.append(statistics[0], statistics[order[at]])


def with_exact_law(inference: Inference, ratio: Ratio, n_values: int, question: Question) -> Inference:
    """Put the exact test of the null effect in place of the sampled one, in the interval and the curve too."""
    null, statistics = tabulated(ratio.null(question.alternative), ratio.statistics, n_values)
    sampled = inference.curve
    return inference._replace(
        null=null,
        statistics=statistics,
        pivots=statistics[1:] if inference.pivots is None and ratio.variance is not None else inference.pivots,
        confint=agreeing(inference.confint, null.p_value, inference.effect, question),
        curve=sampled and (lambda effect: null.p_value if effect == ratio.origin else sampled(effect)),
    )
