"""Which cohorts to compare for a lagged effect (Zhang and Zhao, Algorithm 1). It uses the design alone."""

from dataclasses import dataclass, replace

import numpy as np

from .._data import show_all
from .._draws import split_arm
from .._runtime import child_seed
from .._typing import Array
from ..exceptions import NoComparisonError
from ._panel import Panel


@dataclass(frozen=True)
class Pairing:
    """The arm that starts at `start`, against the arms in `controls`. `information` is n1 n0 / (n1 + n0)."""

    start: int
    arm: int
    controls: tuple[int, ...]
    information: float


class _Cohorts:
    """The arms that the design can give, in order of start, and what each can be compared with at one lag.

    At a negative lag, a placebo, a cohort is compared before its start with the cohorts that start later.
    """

    def __init__(self, panel: Panel, lag: int) -> None:
        self.starts, self.n_periods, self.lag = panel.layout.require_starts(), panel.n_periods, lag
        self._chances, self._sizes = _distinct_probabilities(panel)
        self.arms = [int(arm) for arm in np.argsort(self.starts, kind="stable") if self._chances[:, arm].any()]
        self.has_never_treated = self.starts[self.arms[-1]] > self.n_periods

    def pair(self, arm: int, pool: list[int]) -> Pairing:
        start = int(self.starts[arm])
        latest = max(start, start + self.lag)
        within = start + self.lag >= 1 and latest <= self.n_periods
        controls = [other for other in pool if within and self.starts[other] > latest]
        p, q = self._chances[:, arm], self._chances[:, controls].sum(axis=1)
        return Pairing(start, arm, tuple(controls), float(self._sizes @ (p * q / np.maximum(p + q, 1e-300))))

    def within(self, pools: list[list[int]]) -> list[Pairing]:
        """Pair each cohort with its controls in its own pool."""
        pairings = [self.pair(arm, pool) for pool in pools for arm in pool]
        return sorted((pairing for pairing in pairings if pairing.information > 0), key=lambda pairing: pairing.start)

    def chains_and_gains(self) -> tuple[list[list[int]], Array]:
        """Return the chains without the last cohort, and the information that each would gain from it."""
        chains = _chains(self.arms[:-1], self.starts, max(self.lag, 0))
        gains = [
            sum(
                self.pair(arm, [*chain, self.arms[-1]]).information - self.pair(arm, chain).information for arm in chain
            )
            for chain in chains
        ]
        return chains, np.round(gains, 9)

    def chains(self) -> list[list[int]]:
        """Return the paper's chains. Never-treated units serve the one that gains most: two would be tied together."""
        if not self.has_never_treated:
            return _chains(self.arms, self.starts, max(self.lag, 0))
        chains, gains = self.chains_and_gains()
        if chains:
            chains[int(gains.argmax())].append(self.arms[-1])
        return chains

    def no_comparison(self, start: int | None) -> NoComparisonError:
        where, lag = "" if start is None else f" for start period {start}", self.lag
        starts = [int(at) if at <= self.n_periods else "never" for at in self.starts[self.arms]]
        needed = f"still untreated in period t + {lag}" if lag >= 0 else f"that start later, and a period t - {-lag}"
        return NoComparisonError(
            f"Lag {lag} has no comparison{where}: that needs a cohort starting in a period t, and units in its block "
            f"{needed}, within the {self.n_periods} periods. The start periods are {show_all(starts, 12)}."
        )


def pair_cohorts(panel: Panel, lag: int, start: int | None, nested: bool) -> list[Pairing]:
    """Return the comparisons in order of start. Nested ones are nearly independent; others use every control."""
    cohorts = _Cohorts(panel, lag)
    nested = nested and start is None
    if nested:
        _require_nesting(panel)
    pairings = [p for p in cohorts.within(cohorts.chains() if nested else [cohorts.arms]) if start in (None, p.start)]
    if not pairings:
        raise cohorts.no_comparison(start)
    return pairings


def require_comparison(panel: Panel, lag: int, start: int | None) -> None:
    """Refuse a lag at which `pair_cohorts` would find nothing. It stops at the first comparison, so it is quick."""
    cohorts = _Cohorts(panel, lag)
    arms = (arm for arm in cohorts.arms if start in (None, cohorts.starts[arm]))
    if not any(cohorts.pair(arm, cohorts.arms).information > 0 for arm in arms):
        raise cohorts.no_comparison(start)


def nest_every_cohort(panel: Panel, lag: int, seed: int) -> tuple[Panel, list[Pairing]]:
    """Return nested comparisons that leave no cohort out, and the panel whose arms they name.

    The last cohort can be a control for every chain, but each of its units may serve only one. Where it is never
    treated, or is some cohort's only control, its units are dealt among the chains at random.
    """
    _require_nesting(panel)
    cohorts = _Cohorts(panel, lag)
    pairings = cohorts.within(cohorts.chains())
    chains, gains = cohorts.chains_and_gains()
    complete = len(pairings) == len(cohorts.within([cohorts.arms]))
    if complete and (not cohorts.has_never_treated or np.count_nonzero(gains) < 2):
        return panel, pairings
    takers, last = np.flatnonzero(gains), cohorts.arms[-1]
    if len(takers):
        law, observed = split_arm(panel.law, panel.observed, last, gains[takers], child_seed(seed, "chains"))
        for arm, taker in enumerate(takers, panel.law.n_arms):
            chains[taker].append(arm)
        arms = np.append(np.arange(panel.law.n_arms), [last] * len(takers))
        panel = replace(panel, law=law, observed=observed, exposure=panel.exposure[arms], starts=cohorts.starts[arms])
    return panel, _Cohorts(panel, lag).within(chains) or pair_cohorts(panel, lag, None, nested=True)


def _require_nesting(panel: Panel) -> None:
    if panel.law.slow:
        raise ValueError(
            "Under a rerandomized or custom design the nested comparisons are not independent. Use "
            "combine='bonferroni', or test a single `start`."
        )


def _distinct_probabilities(panel: Panel) -> tuple[Array, Array]:
    """Each block's start probabilities and size; without blocks, each unit's."""
    strata = panel.law.strata
    if strata is None or panel.law.slow:
        return panel.layout.probabilities, np.ones(panel.law.n_units)
    member = np.empty(strata.max() + 1, np.int64)
    member[strata] = np.arange(len(strata))
    return panel.layout.probabilities[member], np.bincount(strata)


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
