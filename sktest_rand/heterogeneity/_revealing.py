"""Decide which starts a CATE learner may be shown: only those that the test then holds fixed."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._draws import Draws, Resampling, choose_held
from .._panel import Panel, SharpNull
from .._scores import NotIdentifiedError
from .._typing import Array, Model
from ..cate import DiagonalCATE, OffDiagonalCATE, WarmStartCATE
from ._effects import sparse_effects
from ._learning import chosen, fit_effects, needs_starts
from ._scores import CATEScores


def learn_under_sharp_null(model: Model, panel: Panel, effect: float, fraction: float, seed: int) -> tuple[Any, Array]:
    """Return the fitted learner or search, and the randomized units that the test may still redraw.

    A learner that needs starts is shown those of a random `fraction` of the units, which are then held fixed.
    """
    if not needs_starts(model):
        return fit_effects(model, panel.blinded(effect), None, seed), np.ones(panel.law.n_units, bool)
    revealed = choose_held(panel.law, fraction, seed)
    starts = np.where(revealed, panel.layout.require_starts()[panel.observed], np.nan)
    return fit_effects(model, panel.blinded(effect), starts, seed), ~revealed


def learn_before(start: int, model: Model, panel: Panel, resampling: Resampling) -> Array | None:
    """Fit effects (rows, lags) on the experiment as it stood before `start`, or return None if it cannot tell.

    Whole trajectories would reveal the compared units' starts through their effects at other lags. Outcomes
    before `start`, and who had started by then, are the same under every assignment that the test draws.
    """
    if not (panel.layout.require_starts()[panel.observed] < start).any() or np.isnan(panel.Y[:, : start - 1]).all():
        return None
    past = panel.before(start)
    if model is None:
        sharp = SharpNull.of(past, Draws(past.law, past.observed, resampling), "linear")
        scores = CATEScores(sharp.blinded(0.0), sharp.scorer, "two-sided", panel.covariates.matrix)
        return sparse_effects(scores, past.observed, sharp.slope)
    if isinstance(model, DiagonalCATE | OffDiagonalCATE) and model.sign == "trajectory":
        # The compared units' past says nothing of their signs, so take the sign from the earlier cohorts.
        model = WarmStartCATE(model, outcome_model=model.outcome_model)
    with suppress(NotIdentifiedError):
        starts = past.layout.require_starts()[past.observed].astype(float)
        fitted = chosen(fit_effects(model, past.blinded(0.0), starts, resampling.seed))
        return fitted.predict(past.covariates, past.layout.start_probabilities)
    return None
