"""Notice covariates that predict the assignment, which those that were fixed before it cannot do."""

from functools import reduce

import numpy as np

from .._data import show, show_all
from .._draws import Filtered, Law, Plan
from .._inference import chance_of_sum
from .._runtime import Caution, compact, gather, issue, lists_all, one_blas_thread, rounding_noise, sum_by, warn
from .._scores import centre
from .._typing import Array
from ..exceptions import AssumptionWarning
from ._arguments import Data

IMBALANCE = "covariates predict the assignment"
#: Levels for Chernoff's bound, which at these levels is several times the chance itself.
_SCORE_LEVEL, _COLUMNS_LEVEL = 0.04, 0.005


def check_balance(data: Data, plan: Plan) -> None:
    """Warn if the arms differ beyond chance in a covariate, or in a prognostic score that is made of them all.

    The score weights each covariate by its correlation with the outcome within arms. It points where an imbalance would
    move the estimate, and so finds many small ones that add up. A category of many levels is represented by the mean
    of those outcomes at each level.
    """
    _check_copies_of_outcome(data)
    covariates, law = data.covariates, plan.law
    if isinstance(law, Filtered) and not law.projected:  # Rerandomization only improves on its base's balance.
        law = law.base
    if covariates.balance_is_checked or not covariates.width or not law.known_dependence:
        return
    if covariates.n_rows != len(plan.clusters) or data.Y.size % len(plan.clusters) or data.design.counts is not None:
        return  # A row does not belong to one randomized unit.
    covariates.balance_is_checked = True
    with one_blas_thread():
        residuals, columns = _residuals(data, plan), covariates.regressors
        if covariates.levels:
            means = (residuals - centre(residuals, codes + 1) for codes in covariates.levels.values())
            columns = np.column_stack([columns, *means])
        values = _by_unit(columns, plan)
        squares = np.array([column @ column for column in values.T])
        varies = squares > len(values) * (1e-9 * columns[0]) ** 2
        score = values @ np.divide(_by_unit(residuals, plan) @ values, squares, out=0 * squares, where=varies)
        examined = [(at, values[:, at], _COLUMNS_LEVEL / len(squares)) for at in np.flatnonzero(varies).tolist()]
        excess, unlikely = _imbalances([*examined, (-1, score, _SCORE_LEVEL)], law, plan.observed)
    if not unlikely:
        return
    alone = unlikely - {-1}  # Any columns that are enough on their own.
    order = sorted(alone or excess.keys() - {-1}, key=excess.__getitem__, reverse=True)[: len(alone) or 5]
    owners = [*covariates.owners(regressors_only=True), *covariates.levels]
    names = dict.fromkeys(covariates.labels[owners[at]] for at in order)
    message = (
        "The covariates predict the assignment, which chance does in under 1% of experiments. The arms "
        f"differ most in {show_all(names)} of `X`. Either a covariate was measured after treatment, and must be left "
        "out; or a step that saw the outcomes chose or made the covariates, as SelectKBest and TargetEncoder do, and "
        "belongs inside `outcome_model`. Both bias the estimate and its interval."
    )
    issue([Caution(IMBALANCE, message, AssumptionWarning)])


def _check_copies_of_outcome(data: Data) -> None:
    """Warn if a covariate is the outcome in any units. It erases even an effect that is too small to upset balance."""
    covariates, Y = data.covariates, data.Y
    if not covariates.width or Y.shape != (covariates.n_rows,):
        return
    seen, copies = np.flatnonzero(~np.isnan(Y)), np.arange(covariates.regressors.shape[1])
    if len(seen) < 3 or Y[low := np.nanargmin(Y)] == Y[high := np.nanargmax(Y)]:
        return
    for rows in (np.append(seen[:: 1 + len(seen) // 1000], [low, high]), seen):  # A thousand rows usually settle it.
        columns, outcomes = centre(covariates.regressors[np.ix_(rows, copies)]), centre(Y[rows])
        fits = columns * (outcomes @ columns) / np.maximum((columns**2).sum(axis=0), 1e-300)
        copies = copies[np.abs(outcomes[:, None] - fits).max(axis=0) <= rounding_noise(Y[[low, high]])]
        if not len(copies):
            return
    name = covariates.labels[covariates.owners(regressors_only=True)[copies[0]]]
    warn(
        f"Column {show(name)} of `X` reproduces the outcome. Adjusting for it removes any effect. Leave it out.",
        AssumptionWarning,
    )


def _by_unit(columns: Array, plan: Plan) -> Array:
    """Average rows by randomized unit, as treatment may change their number, and centre the means within blocks."""
    law = plan.law
    if not lists_all(plan.clusters, law.n_units):
        sums = sum_by(plan.clusters, law.n_units, (), *((column,) for column in np.atleast_2d(columns.T)))
        columns = (sums[1:] / np.maximum(sums[0], 1)).T.reshape(law.n_units, *columns.shape[1:])
    return centre(columns, law.blocks)


def _residuals(data: Data, plan: Plan) -> Array:
    """Each row's outcome, added up over any periods, about the mean of its arm."""
    outcomes = data.Y.reshape(len(plan.clusters), -1)
    if (absent := np.isnan(outcomes)).any():
        outcomes = np.where(absent, np.nansum(outcomes, axis=0) / np.maximum((~absent).sum(axis=0), 1), outcomes)
    totals, arms = reduce(np.add, outcomes.T), gather(plan.observed, plan.clusters)
    sizes, sums = sum_by(arms, plan.law.n_arms, (), (totals,))
    return totals - gather(sums / np.maximum(sizes, 1), arms)


def _imbalances(
    columns: list[tuple[int, Array, float]], law: Law, observed: Array
) -> tuple[dict[int, float], set[int]]:
    """Return each numbered column's largest squared z in any arm, and those whose chance is below their level.

    Chernoff's bound is corrected for arms and signs. It is computed only if the normal one is below the level.
    """
    chances, arms = law.probabilities, range(law.n_arms == 2, law.n_arms)
    excess, unlikely = dict.fromkeys((at for at, _, _ in columns), 0.0), set()
    for arm in arms:
        chance = compact(chances[:, arm])
        gaps, spread = (observed == arm) - chance, chance * (1 - chance)
        for at, values, level in columns:
            total, level = gaps @ values, level / (2 * len(arms))
            variance = spread * (values @ values) if isinstance(spread, float) else spread @ values**2
            excess[at] = max(excess[at], total**2 / (variance or np.inf))
            if total**2 > -2 * np.log(level) * variance:
                scores = np.outer(np.sign(total) * values, np.arange(law.n_arms) == arm)
                unlikely |= {at} if chance_of_sum(scores, chances, law, observed) <= level else set()
    return excess, unlikely
