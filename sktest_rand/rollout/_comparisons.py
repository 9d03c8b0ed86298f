"""Which cohorts to compare for a lagged effect (Zhang and Zhao, Algorithm 1). It uses the design alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base import Comparison
from .._engine import Draws, Filtered, Listed, Ratio, Resampling, Sampler
from .._inputs import NoComparisonError, show_all
from .._typing import Array
from ._panel import Panel


@dataclass(frozen=True)
class Pairing:
    """The arm that starts at `start`, against the arms in `controls`. `information` is n1 n0 / (n1 + n0)."""

    start: int
    arm: int
    controls: tuple[int, ...]
    information: float


def pair_cohorts(panel: Panel, lag: int, start: int | None, nested: bool) -> list[Pairing]:
    """Return the comparisons in order of start. Nested ones are nearly independent; others use every control."""
    starts, n_periods = panel.require_starts(), panel.n_periods
    chances, sizes = _distinct_probabilities(panel)
    arms = [int(arm) for arm in np.argsort(starts) if chances[:, arm].any()]

    def pair(arm: int, pool: list[int]) -> Pairing:
        controls = [other for other in pool if starts[other] > starts[arm] + lag and starts[arm] + lag <= n_periods]
        p, q = chances[:, arm], chances[:, controls].sum(axis=1)
        return Pairing(int(starts[arm]), arm, tuple(controls), float(sizes @ (p * q / np.maximum(p + q, 1e-300))))

    if nested and start is None:
        if isinstance(panel.law, Filtered | Listed | Sampler):
            raise ValueError(
                "Under a rerandomized or custom design the nested comparisons are not independent. Use "
                "combine='bonferroni', or test a single `start`."
            )
        chains = _chains([arm for arm in arms if starts[arm] <= n_periods], starts, lag)
        if chains and starts[arms[-1]] > n_periods:
            # Never-treated units serve only the chain that gains most: sharing would tie chains together.
            gains = [
                sum(pair(a, [*chain, arms[-1]]).information - pair(a, chain).information for a in chain)
                for chain in chains
            ]
            chains[int(np.argmax(np.round(gains, 9)))].append(arms[-1])
        pairings = [pair(arm, chain) for chain in chains for arm in chain]
    else:
        pairings = [pair(arm, arms) for arm in arms if start in (None, starts[arm])]
    pairings = sorted((pairing for pairing in pairings if pairing.information > 0), key=lambda pairing: pairing.start)
    if not pairings:
        where = "" if start is None else f" for start {start}"
        cohorts = [int(starts[arm]) if starts[arm] <= n_periods else "never" for arm in arms]
        raise NoComparisonError(
            f"Lag {lag} has no comparison{where}: that needs a cohort starting in a period t, and units in its block "
            f"still untreated in period t + {lag}, within the {n_periods} periods. The starts are "
            f"{show_all(cohorts, 12)}."
        )
    return pairings


def _distinct_probabilities(panel: Panel) -> tuple[Array, Array]:
    """Each block's start probabilities and size; without blocks, each unit's."""
    strata = panel.law.strata
    if strata is None or panel.law.slow:
        return panel.probabilities, np.ones(panel.law.n_units)
    member = np.empty(strata.max() + 1, np.int64)
    member[strata] = np.arange(len(strata))
    return panel.probabilities[member], np.bincount(strata)


def _chains(arms: list[int], starts: Array, lag: int) -> list[list[int]]:
    """Split cohorts into chains whose starts are more than `lag` apart.

    Each joins the chain that has waited longest. For consecutive starts these are Algorithm 1's residue classes.
    """
    chains: list[list[int]] = []
    for arm in arms:
        ready = [chain for chain in chains if starts[chain[-1]] + lag < starts[arm]]
        if ready:
            min(ready, key=lambda chain: starts[chain[-1]]).append(arm)
        else:
            chains.append([arm])
    return chains


class LagComparison:
    """One conditional test: who among the compared units started at t, judged by outcomes at t + lag.

    The outcome model sees `X`, outcomes before t, and the compared units' outcomes at t + lag, unlabelled.
    Other outcomes from t on would reveal the start whenever another lag has an effect.
    """

    def __init__(
        self, panel: Panel, pairing: Pairing, lag: int, model: Any, use_history: bool, resampling: Resampling
    ) -> None:
        self.pairing, self._model = pairing, model
        recode = np.full(panel.law.n_arms, -1)
        recode[list(pairing.controls)], recode[pairing.arm] = 0, 1
        free = recode[panel.observed] >= 0
        self.sizes = np.bincount(recode[panel.observed[free]], minlength=2)
        outcomes = panel.Y[:, pairing.start + lag - 1]
        self.rows, self.grid_size, self.exact = (
            free[panel.units] & ~np.isnan(outcomes),
            resampling.n_resamples + 1,
            True,
        )
        if free.any():
            law = panel.law.restrict(panel.observed, free, recode)
            self.draws = Draws(law, recode[panel.observed[free]], resampling.child("start", pairing.start))
            self.exact = self.draws.exact
            if self.exact and law.uniform:  # Then the count is fixed by the design, as a grid must be.
                self.grid_size = self.draws.n_draws
            p = self.draws.probabilities[:, 1]
            units = (np.cumsum(free) - 1)[panel.units]
            self.rows &= ((p > 0) & (p < 1))[units]
            self.units = units[self.rows]
        self.outcomes = outcomes[self.rows]
        self.covariates = panel.covariates.take(self.rows)
        if use_history and model is not None and pairing.start > 1 and self.rows.any():
            history = panel.Y[self.rows, : pairing.start - 1]
            self.covariates = self.covariates.extend(history, [f"period_{t}" for t in range(1, pairing.start)])

    @property
    def empty(self) -> bool:
        """With no outcomes to compare, the p-value is 1."""
        return not len(self.outcomes)

    @cached_property
    def comparison(self) -> Comparison:
        return Comparison(self.draws, self.units, self.covariates, self._model)

    def ratio(self, effect: float, shifts: bool = False) -> Ratio:
        if self.empty:
            return Ratio(np.zeros((2, 1)), None, np.ones(1), True, effect, 0.0, 0.0)
        return self.comparison.ratios([self.outcomes], effect, shifts)[0]

    def estimate(self) -> float:
        return np.nan if self.empty else self.comparison.estimate(self.outcomes)

    def as_panel(self) -> Panel:
        """The comparison as a two-arm experiment of its own."""
        return Panel.of_two_arms(self.outcomes, self.covariates, self.draws.law, self.draws.observed, self.units)

    def row(self) -> dict[str, Any]:
        return {"start": self.pairing.start, "n_treated": self.sizes[1], "n_control": self.sizes[0]}
