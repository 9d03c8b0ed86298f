"""A rank test for always-reporters under any design.

It follows Li, Sheng and Yu, "Randomization Inference with Sample Attrition".

Say that the treated report more, and rank every unit without an outcome highest. If no always-reporter gains, then no
unit ranks higher when treated than when not. The rank sum can only rise when a treated outcome rises or a control one
falls, so its test of no effect is also valid for that bounded null (Caughey, Dafoe, Li and Miratrix). Studentizing
would lose this. Against a loss, units without an outcome rank lowest.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import bisect

from .._base import NOT_RANDOMIZED
from .._draws import Draws, Null, Resampling, from_tails, sampling_error, tail_level
from .._inference import (
    UNLIKELY,
    ConfidenceInterval,
    Estimate,
    Finding,
    Guarantee,
    Question,
    Significance,
    as_interval,
    chance_of_sum,
    remove_effect,
)
from .._runtime import warn
from .._scores import centre
from .._typing import Array, Model
from ..exceptions import AssumptionWarning, DataWarning, NoComparisonError
from ._cells import cells_of, chance_groups, score_covariates
from ._lee import Bounds, LeeBounds
from ._trial import AttritionTrial

_CONTRADICTION = 1e-4


@dataclass(frozen=True)
class RankTest:
    """Ranks the rows of `trial` within `cells`. `direction` is 1 if the treated report more, and -1 if controls do."""

    trial: AttritionTrial
    cells: Array
    draws: Draws
    direction: int

    def nulls(self, effect: float, sides: tuple[str, ...] = ("greater", "less")) -> list[Null]:
        """Test that the effect is at most `effect`, and that it is at least that, in one pass."""
        scores = [self._scores(effect, 1 if side == "greater" else -1) for side in sides]
        sums, tolerance = self.draws.treated_sums(scores), 1e-12 * len(self.cells)
        return [self.draws.null(values, tolerance, side) for values, side in zip(sums, sides, strict=True)]

    def _scores(self, effect: float, sign: int) -> Array:
        """Each randomized unit's sum of centred ranks, over its cell's size plus one: van Elteren's weights."""
        trial, weights = self.trial, self.trial.row_weights
        values = np.where(
            trial.reported, remove_effect(trial.outcomes, effect, trial.treated), sign * self.direction * np.inf
        )
        order = np.lexsort((values, self.cells))
        values, cells = values[order], self.cells[order]
        ties = np.cumsum(np.append(False, (values[1:] != values[:-1]) | (cells[1:] != cells[:-1])))
        tied, sizes = np.bincount(ties, weights[order]), np.bincount(cells, weights[order])
        centred = (np.cumsum(tied) - tied / 2)[ties] - (np.cumsum(sizes) - sizes / 2)[cells]
        return np.bincount(trial.units[order], weights[order] * centred / (sizes[cells] + 1), trial.law.n_units)

    def interval(self, alpha: float, precision: float) -> ConfidenceInterval | None:
        """Each one-sided p-value is monotone in the effect, so both ends are found by halving."""
        outcomes, level = self.trial.outcomes[self.trial.reported], tail_level(alpha, "two-sided")
        reach = 2 * (float(np.ptp(outcomes)) or 1.0)  # From here on, the arms' reporters no longer overlap.

        def end(side: int) -> float:
            def margin(effect: float) -> float:
                return 1.0 if self.nulls(effect, ("less" if side > 0 else "greater",))[0].p_value > level else -1.0

            if (outer := margin(side * reach)) == margin(-side * reach):
                return outer * side * np.inf
            return bisect(margin, -reach, reach, xtol=precision or 1e-15 * reach) + side * precision

        return as_interval(end(-1), end(1))


def infer_by_ranks(
    trial: AttritionTrial, model: Model, reports_more: str, question: Question, resampling: Resampling, hypothesis: str
) -> tuple[Finding, LeeBounds]:
    """Return the result, and the bounds on the average effect."""
    # Condition: units that taught the covariates' score keep their arms.
    draws, direction = Draws(trial.law, trial.observed, resampling), 1 if reports_more == "treated" else -1
    trial, chances = _randomized(trial, draws.probabilities[trial.units, 1])
    trial.require_reporters()
    # Score: rows are ranked among those that were alike before treatment.
    groups, score = chance_groups(trial, chances), score_covariates(trial, model, resampling)
    cells = cells_of(groups, *score[:3])
    ranks = RankTest(trial, cells, draws, direction)
    if score.held is not None:
        rest, rows = trial.holding(score.held), ~score.held[trial.units]
        own_cells = cells_of(groups[rows], score.values[rows], score.kinds[rows], score.fit)
        ranks = RankTest(rest, own_cells, Draws(rest.law, rest.observed, resampling), direction)
    bounds_in = partial(LeeBounds, trial, trial.treated == (direction == 1), chances)
    lee = bounds_in([cells_of(0 * groups, *score[:3]), groups, cells])
    error, plain = lee.error, bounds_in([0 * groups, groups, groups]).error
    reduction = 1 - (error / plain) ** 2 if plain else None
    _check_direction(trial, groups, draws, lee.share, reports_more)
    # Resample
    nulls = ranks.nulls(question.null_effect)
    deciding, p_value = min(nulls, key=lambda null: null.p_value), from_tails([null.p_value for null in nulls])
    # Report
    values, exact, floor = deciding.values, deciding.exact, from_tails([deciding.floor] * 2)
    error = 0.0 if exact else sampling_error(p_value, resampling.n_resamples, 2)
    confint = None if question.alpha is None else _interval(ranks, lee, question.alpha)
    result = Finding(
        hypothesis=hypothesis,
        significance=Significance(p_value, float(values[0]), exact, floor, error, values[1:], deciding.weights),
        estimate=Estimate(sum(lee.bounds) / 2, confint, variance_reduction=reduction),
        guarantee=Guarantee.INTERVAL_AVERAGE,
        attributes={"lee_bounds_": lee.bounds, "p_value_bounds_": Bounds(p_value, p_value)},
    )
    return result, lee


def _interval(ranks: RankTest, lee: LeeBounds, alpha: float) -> ConfidenceInterval | None:
    """No constant but 0 can be added to a binary outcome, so only that one is tried."""
    outcomes = lee.arm_rows.outcomes
    if len(np.unique(outcomes)) > 2:
        return ranks.interval(alpha, 1e-7 * outcomes.std() / np.sqrt(len(outcomes)))
    keeps_zero = from_tails([null.p_value for null in ranks.nulls(0.0)]) > alpha
    return ConfidenceInterval(0.0, 0.0) if keeps_zero else None


def _randomized(trial: AttritionTrial, chances: Array) -> tuple[AttritionTrial, Array]:
    """Keep the rows that had a chance of either arm."""
    rows = (chances > 0) & (chances < 1)
    if not rows.any():
        raise NoComparisonError(NOT_RANDOMIZED)
    if not rows.all():
        warn(
            f"{np.count_nonzero(~rows)} rows could get only one of the two arms, as in a block with a single arm. "
            "They carry no information about the effect, so they are not compared.",
            DataWarning,
        )
    return trial.take(rows), chances[rows]


def _check_direction(trial: AttritionTrial, groups: Array, draws: Draws, share: float, reports_more: str) -> None:
    """If the other arm reports more, the filled-in ranks look like an effect in both directions."""
    if share <= 1 + 1e-9:
        return
    weights = trial.row_weights
    gaps = np.bincount(trial.units, weights * centre(~trial.reported * 1.0, groups, weights), trial.law.n_units)
    scores = np.outer(gaps, [0, 1] if reports_more == "treated" else [1, 0])
    chance = chance_of_sum(scores, draws.probabilities, draws.law, draws.observed)
    rates = f"the other arm's rate is {share:.3g} times that of the {reports_more} arm"
    if chance < _CONTRADICTION:
        raise NoComparisonError(
            f"The response rates contradict the declared direction, reports_more={reports_more!r}: {rates}, so no "
            "effect can be reported. Check `reports_more`."
        )
    if chance < 10 * UNLIKELY:
        warn(
            "The response rates run against the direction declared in `reports_more`, by more than chance would "
            f"usually explain: {rates}. If the direction is wrong, the p-value may be too small. Check `reports_more`.",
            AssumptionWarning,
        )
