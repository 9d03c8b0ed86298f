"""Fit a CATE model on what a null holds fixed, and on nothing else."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._base import Learner, remove_effect, seeded_clone
from .._engine import Resampling, child_seed
from .._typing import Array
from ..cate import RLearnerCATE, WarmStartCATE
from ..cate._base import AssignmentFreeCATE, BaseCATE, NotIdentifiedError
from ..cate._sign import UnsignedCATE
from ._cate_scores import CATEScores
from ._panel import Panel
from ._sharp import SharpNull


def filled_outcomes(panel: Panel, effect: float) -> Array:
    """The outcomes less the null effect, with each missing one replaced by its linear prediction."""
    outcomes = remove_effect(panel.Y, effect, panel.treated)
    for column in outcomes.T:
        if (absent := np.isnan(column)).all():
            column[:] = 0.0
        elif absent.any():
            line = Learner("linear", 0).fit(panel.covariates.take(~absent), column[~absent])
            column[absent] = line.predict(panel.covariates.take(absent))
    return outcomes


def _fit(model: Any, panel: Panel, effect: float, seed: int, revealed: Array | None) -> Any:
    model = seeded_clone(model if isinstance(model, BaseCATE) else RLearnerCATE(model), child_seed(seed, "cate_model"))
    arguments = [panel.covariates, filled_outcomes(panel, effect), panel.start_probabilities(panel.probabilities)]
    if not isinstance(model, AssignmentFreeCATE):
        arguments.append(np.where(revealed, panel.require_starts()[panel.observed], np.nan)[panel.units])  # type: ignore[arg-type]
    try:
        return model.fit(*arguments)
    except Exception as error:
        error.add_note(f"Raised while fitting `cate_model` ({type(model).__name__}).")
        raise


def learn_under_sharp_null(model: Any, panel: Panel, effect: float, fraction: float, seed: int) -> tuple[Array, Array]:
    """Return the fitted effects, and the randomized units that the test may still redraw.

    A learner that needs starts is shown those of a random `fraction` of the units, which are then held fixed.
    """
    n_units = panel.law.n_units
    if isinstance(model, AssignmentFreeCATE):
        return _fit(model, panel, effect, seed, None).cate_, np.ones(n_units, bool)
    order = np.random.default_rng(child_seed(seed, "split")).permutation(n_units)
    if (strata := panel.law.strata) is not None and strata.any():
        # Small blocks are revealed whole: a block split in two may leave nothing to redraw.
        blocks = np.random.default_rng(child_seed(seed, "blocks")).permutation(strata.max() + 1)[strata]
        keys = np.where(
            np.bincount(strata)[strata] < 4 * panel.law.n_arms, (blocks + 0.5) / (strata.max() + 1), order / n_units
        )
        order = np.argsort(keys, kind="stable")
    revealed = np.zeros(n_units, bool)
    revealed[order[: int(np.clip(round(fraction * n_units), 1, n_units - 1))]] = True
    return _fit(model, panel, effect, seed, revealed).cate_, ~revealed


def learn_before(start: int, model: Any, panel: Panel, resampling: Resampling) -> Array | None:
    """Fit effects (rows, lags) on the experiment as it stood before `start`, or return None if it cannot tell.

    Whole trajectories would reveal the compared units' starts through their effects at other lags. Outcomes
    before `start`, and who had started by then, are the same under every assignment that the test draws.
    """
    if not (panel.require_starts()[panel.observed] < start).any() or np.isnan(panel.Y[:, : start - 1]).all():
        return None
    past = panel.before(start)
    if model is None:
        sharp = SharpNull(past, "linear", resampling)
        return CATEScores(sharp, 0.0, "two-sided", panel.covariates.matrix).estimate_effects()
    if isinstance(model, UnsignedCATE) and model.sign == "trajectory":
        # The compared units' past says nothing of their signs, so take the sign from the earlier cohorts.
        model = WarmStartCATE(model, outcome_model=model.outcome_model)
    with suppress(NotIdentifiedError):
        fitted = _fit(model, past, 0.0, resampling.seed, np.ones(past.law.n_units, bool))
        return fitted.predict(past.covariates, past.start_probabilities(past.probabilities))
    return None
