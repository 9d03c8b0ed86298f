"""Check the arguments of `fit` as a panel."""

from dataclasses import replace

import numpy as np

from .._base import NOT_RANDOMIZED, Data, check_balance, check_sample_ratio, split_arms, warn_of_single_arms
from .._data import check_starts
from .._runtime import check_memory
from .._typing import Label
from ..designs import BernoulliDesign, CompleteDesign, CrossoverDesign
from ..exceptions import NoComparisonError
from ._panel import Panel


def as_panel(data: Data, missing: str, arms: tuple[Label, Label] | None = None) -> Panel:
    """`arms` holds the parameters `treated` and `control` of a test that has them."""
    Y = data.Y.reshape(len(data.Y), -1)
    weights = None if data.weights is None else np.where(np.isnan(Y), 0.0, data.weights.reshape(Y.shape))
    design, n_periods = data.design, Y.shape[1]
    source, periods = design.kind, np.arange(1, n_periods + 1)
    if np.isnan(Y).all():
        data.require_complete(missing)
        raise NoComparisonError("`Y` has no outcomes: every value is missing.")
    if design.over_time or (n_periods == 1 and not design.has_periods):
        # A two-arm experiment is a roll-out of one period.
        treated, control = arms or (None, None)
        two = split_arms(data, treated, control, can_name=arms is not None)
        rows = two.units >= 0
        data.require_complete(missing, rows.reshape(data.Y.shape))
        chances = two.law.probabilities[two.units, 1]
        seen, randomized = rows & ~np.isnan(Y[:, 0]), (chances > 0) & (chances < 1)
        if not (seen & randomized).any():
            raise NoComparisonError(NOT_RANDOMIZED)
        warn_of_single_arms(seen & ~randomized, two)
        panel = Panel.of_two_arms(
            Y[rows],
            data.covariates.take(rows),
            two.law,
            two.observed,
            two.units[rows],
            None if weights is None else weights[rows],
        )
        return replace(panel, rows=rows, row_weights=two.weights_of(rows))
    data.require_complete(missing)
    if isinstance(source, CompleteDesign | BernoulliDesign):
        raise ValueError(
            f"`Y` has {n_periods} periods, so the design must say when treatment starts: use StaggeredDesign or "
            f"CrossoverDesign, not {type(source).__name__}."
        )
    plan = design.plan(data.A, n_periods)
    check_sample_ratio(plan)
    check_balance(data, plan)
    law, observed, starts = plan.law, plan.observed, None
    if isinstance(source, CrossoverDesign):
        if source.switch_after >= n_periods:
            raise ValueError(
                f"The design switches after period {source.switch_after}, but `Y` has only {n_periods} period(s)."
            )
        exposure = (periods <= source.switch_after) == (plan.arms[:, None] == 1)
    else:
        starts, codes = np.unique(np.minimum(check_starts(plan.arms, "A"), n_periods + 1), return_inverse=True)
        if not np.array_equal(codes, np.arange(law.n_arms)):
            law, observed = law.restrict(observed, np.ones(law.n_units, bool), codes), codes[observed]
        starts, exposure = starts.astype(np.int64), periods >= starts[:, None]
    if not exposure.any():
        raise NoComparisonError(
            f"No unit starts within the {n_periods} periods. `A` must give each unit's start period counted from 1, "
            "not a year or a date."
        )
    if law.count == 1:
        raise NoComparisonError(
            "Every unit in a block has the same schedule, so the design has only one arm and there is nothing to "
            "compare. If these groups were assigned whole, pass them as `clusters=`, not `blocks=`."
        )
    check_memory(
        8.0 * law.n_units * law.n_arms, "The table of start probabilities", "Use fewer units or start periods."
    )
    labels = getattr(source, "period_labels", None)
    labels = labels if labels is not None and len(labels) == n_periods else None
    panel = Panel(
        Y, data.covariates, law, observed, plan.clusters, exposure.astype(float), starts, labels, weights=weights
    )
    return _with_transition(panel, getattr(source, "transition", 0))


def _with_transition(panel: Panel, length: int) -> Panel:
    """Blank the transition's outcomes, so that nothing can depend on them."""
    if not length:
        return panel
    exposure = (np.arange(1, panel.n_periods + 1) >= panel.layout.require_starts()[:, None] + length).astype(float)
    counted = (exposure + 1 - panel.exposure)[panel.observed[panel.units]] > 0
    weights = None if panel.weights is None else panel.weights * counted
    return replace(panel, Y=np.where(counted, panel.Y, np.nan), exposure=exposure, weights=weights, transition=length)
