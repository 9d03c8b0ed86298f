"""Notice covariates that predict the assignment, which those that were fixed before it cannot do."""

import numpy as np

from .._data import show_all
from .._draws import Filtered, Law, Plan
from .._inference import centring_correction, chance_of_sum
from .._runtime import Caution, issue, lists_all, one_blas_thread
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
        sizes = np.sqrt(np.einsum("uc,uc->c", values, values))
        noise = 1e-9 * np.abs(columns[0]) * np.sqrt(len(values))
        inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > noise)
        weights = _by_unit(residuals[:, None], plan)[:, 0] @ values * inverse**2
        level, arms = _COLUMNS_LEVEL / len(sizes), plan.observed
        score_bound = _imbalances((values @ weights)[:, None], law, arms, _SCORE_LEVEL)[1][0]
        by_column, bounds = _imbalances(values, law, arms, level)
    n_alone = np.count_nonzero((bounds <= level) & (inverse > 0))
    if score_bound > _SCORE_LEVEL and not n_alone:
        return
    order = np.argsort(-by_column * inverse)[: n_alone or 5]
    owners = [*covariates.owners(regressors_only=True), *covariates.levels]
    names = dict.fromkeys(covariates.labels[owners[at]] for at in order)
    message = (
        "The covariates predict the assignment, which chance does in under 1% of experiments. The arms "
        f"differ most in {show_all(names)} of `X`. Either a covariate was measured after treatment, and must be left "
        "out; or a step that saw the outcomes chose or made the covariates, as SelectKBest and TargetEncoder do, and "
        "belongs inside `outcome_model`. Both bias the estimate and its interval."
    )
    issue([Caution(IMBALANCE, message, AssumptionWarning)])


def _by_unit(columns: Array, plan: Plan) -> Array:
    """Average rows by randomized unit, as treatment may change their number, and centre the means within blocks."""
    law, blocks = plan.law, plan.law.strata
    if not lists_all(plan.clusters, law.n_units):
        sizes = np.maximum(np.bincount(plan.clusters, minlength=law.n_units), 1)
        columns = np.column_stack([np.bincount(plan.clusters, one, law.n_units) / sizes for one in centre(columns).T])
    return centre(columns, blocks if blocks is not None and blocks.any() else None)


def _residuals(data: Data, plan: Plan) -> Array:
    """Each row's outcome, added up over any periods, about the mean of its arm."""
    outcomes = data.Y.reshape(len(plan.clusters), -1)
    if (absent := np.isnan(outcomes)).any():
        outcomes = np.where(absent, np.nansum(outcomes, axis=0) / np.maximum((~absent).sum(axis=0), 1), outcomes)
    return centre(outcomes.sum(axis=1), plan.observed[plan.clusters])


def _imbalances(values: Array, law: Law, observed: Array, level: float) -> tuple[Array, Array]:
    """Return each column's largest excess in an arm, and a bound on its chance, by Bonferroni over arms and signs.

    Only a sum that would be below the `level` if it were normal is examined, which spares most fits the work.
    """
    chances, correction = law.probabilities, centring_correction(law) ** 2
    excess, bounds = np.zeros(values.shape[1]), np.ones(values.shape[1])
    arms = range(law.n_arms == 2, law.n_arms)
    for arm in arms:
        sums = ((observed == arm) - chances[:, arm]) @ values
        variances = np.einsum("u,uc,uc->c", chances[:, arm] * (1 - chances[:, arm]) * correction, values, values)
        excess = np.maximum(excess, np.abs(sums))
        for at in np.flatnonzero(sums**2 > -2 * np.log(level / (2 * len(arms))) * variances):
            scores = np.outer(np.sign(sums[at]) * values[:, at], np.arange(law.n_arms) == arm)
            bounds[at] = min(bounds[at], 2 * len(arms) * chance_of_sum(scores, chances, law, observed))
    return excess, bounds
