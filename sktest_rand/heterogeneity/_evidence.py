"""Sum the scores for differing effects under the draws."""

from typing import NamedTuple

import numpy as np

from .._draws import Draws, Null, smallest_p_value
from .._typing import Array
from ._scores import SHARES, CATEScores


class WeighedScores(NamedTuple):
    """A statistic under each draw, and the p-values of its parts."""

    null: Null
    components: dict[str, float]


def weigh_evidence(scores: CATEScores, statistic: str, cate: Array | None, draws: Draws) -> WeighedScores:
    """Compute `statistic` from the fitted effects `cate`; without any, the mixture supplies them."""
    if statistic == "adaptive":
        nulls = _adaptive_parts(scores, cate, draws)
        total = sum(SHARES[name] for name in nulls)
        weighted = np.array([null.p_values() * total / SHARES[name] for name, null in nulls.items()])
        components = {name: null.p_value for name, null in nulls.items()}
        return WeighedScores(smallest_p_value(weighted, nulls["mean"]), components)
    used = scores.mixture[1] if cate is None else cate
    if statistic == "aipw":
        values, alternative = scores.aipw(used), scores.alternative
    else:
        values, alternative = scores.likelihood_ratio(used), "greater"
    tolerance = 1e-10 * float(np.abs(values).max(axis=1).sum())
    null = draws.null(draws.arm_sums(values[..., None])[0], tolerance, alternative)
    return WeighedScores(null, {statistic: null.p_value})


def _adaptive_parts(scores: CATEScores, cate: Array | None, draws: Draws) -> dict[str, Null]:
    """Return each single score's null, and for each family of features that of its most extreme member."""
    single, families = scores.adaptive(cate), scores.features(scores.sign)
    mean = single["mean"].values
    features = np.hstack([np.empty((len(mean), 0)), *families.values()])
    columns = np.dstack([*(score.values for score in single.values()), mean[:, :, None] * features[:, None, :]])
    sums = _standardized_sums(columns, draws)
    nulls = {name: draws.null(sums[at], 1e-7, score.alternative) for at, (name, score) in enumerate(single.items())}
    at = len(single)
    for name, family in families.items():
        members, at = sums[at : at + family.shape[1]], at + family.shape[1]
        extreme = (scores.sign * members if scores.sign else np.abs(members)).max(axis=0)
        nulls[name] = draws.null(extreme, 1e-7, "greater")
    return nulls


def _standardized_sums(columns: Array, draws: Draws) -> Array:
    """Each sum's mean and spread treat the observed assignment as one more draw, so they leak nothing."""
    sums = draws.arm_sums(columns)
    sums -= (sums @ draws.weights / draws.weights.sum())[:, None]
    spread = np.sqrt(np.einsum("fb,fb,b->f", sums, sums, draws.weights) / draws.weights.sum())
    noise = 1e-9 * np.maximum(columns.max(axis=1), -columns.min(axis=1)).mean(axis=0)
    return sums / np.where(spread > noise, spread, np.inf)[:, None]
