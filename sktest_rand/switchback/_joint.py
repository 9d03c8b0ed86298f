"""The joint test of every position in a session."""

import numpy as np

from .._data import Covariates
from .._draws import Draws
from .._inference import Inference
from .._runtime import check_memory, rounding_noise, warn
from .._scores import Adjustment
from .._typing import Array, Model
from ..exceptions import PowerWarning


def infer_jointly(
    draws: Draws,
    outcomes: Array,
    weights: Array | None,
    covariates: list[Covariates],
    model: Model,
    effect: float,
) -> Inference:
    """Test by T_F of Liu and Zhong, section 4.3, on `outcomes` (sessions, positions).

    Each session contributes a vector u of its residuals over p if treated, and over p - 1 if not. The statistic is
    (sum u)' (sum u u')^-1 (sum u).
    """
    values = outcomes - effect * draws.observed[:, None]
    noise = rounding_noise(values, abs(effect))
    groups = draws.law.strata
    for at, (column, X) in enumerate(zip(values.T, covariates, strict=True)):
        if (seen := ~np.isnan(column)).any() and (model is not None or groups is not None):
            blocks = None if groups is None else groups[seen]
            adjust = Adjustment(
                model,
                X,
                draws.resampling.seed,
                draws.resampling.n_jobs,
                blocks=blocks,
                weights=None if weights is None else weights[seen, at],
            )
            column[seen] = adjust(column[seen], noise)
    if weights is not None:
        values *= weights / weights.max()
    p = np.clip(draws.probabilities[:, 1:], 1e-12, 1 - 1e-12)
    # The form is unchanged by a change of basis. This one drops what a generalized inverse would.
    basis, singular, _ = np.linalg.svd(np.nan_to_num(values), full_matrices=False)
    basis = basis[:, singular > max(1e-10 * singular[0], noise * np.sqrt(values.size))]
    if (rank := basis.shape[1]) >= len(values) - 1:
        warn(
            f"With {values.shape[1]} positions and {len(values)} sessions the joint test has no power. Choose "
            "fewer `positions`.",
            PowerWarning,
        )
    sums = (
        draws.arm_sums(np.stack([-basis / (1 - p), basis / p], axis=1)) if rank else np.zeros((0, len(draws.weights)))
    )
    if not rank or (p == 0.5).all():
        statistics = (sums**2).sum(axis=0) / 4
    else:
        i, j = np.tril_indices(rank)
        check_memory(
            8.0 * rank**2 * (2 * len(values) + len(draws.weights)),
            "The joint statistic",
            "Choose fewer `positions`.",
        )
        products, variance = basis[:, i] * basis[:, j], np.empty((len(draws.weights), rank, rank))
        variance[:, i, j] = variance[:, j, i] = draws.arm_sums(
            np.stack([products / (1 - p) ** 2, products / p**2], axis=1)
        ).T
        statistics = np.einsum("bi,bi->b", sums.T, np.linalg.solve(variance, sums.T[..., None])[..., 0])
    null = draws.null(statistics, 1e-9 * max(rank, 1), "greater")
    return Inference(null, statistics, effect=None, confint=None, estimand="none: see `position_effects_`")
