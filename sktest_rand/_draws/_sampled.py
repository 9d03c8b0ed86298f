"""Laws that run the user's code: a sampler, or a rule that accepts or rejects each draw; and their structure."""

import math
from collections.abc import Callable

import numpy as np

from .._runtime import child_seed
from .._typing import Array
from ._laws import Law, Listed, Permutation, satisfies

MIN_ACCEPTANCE = 1e-4
_PATIENCE = 100_000  # Proposals seen before the acceptance rate is judged.
_SCREENING_LIMIT = 50_000  # Laws with this many assignments are screened in full rather than sampled.
_BATCH_CELLS = 1 << 22
_HOLDING = "Holding the other units at their observed arms"
_PILOT_DRAWS, _PILOT_SEED = 500, 0


class Sampler(Law):
    """Draws from `sample(rng)`, which returns one row of arm codes, with the chances `stated` if they are known."""

    slow, known_dependence = True, False
    count = math.inf

    def __init__(
        self, sample: Callable[[np.random.Generator], Array], n_units: int, n_arms: int, stated: Array | None = None
    ) -> None:
        self.sample, self.n_units, self.n_arms, self._stated = sample, n_units, n_arms, stated
        self.chances = "unknown" if stated is None else "stated"

    @property
    def probabilities(self) -> Array:
        """Those stated, or else a first guess. `settle_chances` checks either."""
        return np.full((self.n_units, self.n_arms), 1 / self.n_arms) if self._stated is None else self._stated

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        rng = np.random.Generator(np.random.PCG64([seed, start]))
        return np.array([self.sample(rng) for _ in range(n_draws)], np.int16)

    def restrict(self, observed: Array, free: Array, recode: Array) -> Law:
        return _restrict_by_rejection(self, observed, free, recode)

    def hold(self, observed: Array, free: Array) -> Law:
        return _hold_by_rejection(self, observed, free)


class Filtered(Law):
    """Draws from `base` that `accept(rows)` keeps, reduced to `columns` and recoded."""

    slow, known_dependence = True, False
    count = math.inf

    def __init__(
        self,
        base: Law,
        accept: Callable[[Array], Array],
        rule: str,
        columns: Array | None = None,
        recode: Array | None = None,
    ) -> None:
        self.base, self.accept, self.rule = base, accept, rule
        self.projected = recode is not None
        self.columns = np.ones(base.n_units, bool) if columns is None else columns
        self.recode = np.arange(base.n_arms) if recode is None else recode
        self.n_units, self.n_arms = int(self.columns.sum()), int(self.recode.max()) + 1
        self.strata = base.strata if columns is None else None
        self.chances = "derived" if base.chances == "derived" else "unknown"

    @property
    def probabilities(self) -> Array:
        """Those of the base law: a first guess, which `Draws` checks against the draws."""
        merged = self.base.probabilities[self.columns] @ (self.recode[:, None] == np.arange(self.n_arms))
        return merged / merged.sum(axis=1, keepdims=True)

    def _project(self, rows: Array) -> Array:
        return self.recode[rows[:, self.columns]].astype(np.int16)

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        seed = child_seed(seed, "proposals", start)
        batch = int(np.clip(_BATCH_CELLS // self.base.n_units, 1, 128))
        kept, n_kept, n_tried = [], 0, 0
        while n_kept < n_draws:
            rows = self.base.draw(seed, n_tried, batch)
            kept.append(self._project(rows[self.accept(rows)]))
            n_kept, n_tried = n_kept + len(kept[-1]), n_tried + batch
            if n_tried >= _PATIENCE and n_kept < MIN_ACCEPTANCE * n_tried:
                remedy = "Use a built-in design," if self.rule == _HOLDING else "Loosen it,"
                raise ValueError(
                    f"{self.rule} accepted {n_kept} of {n_tried:,} assignments, below the limit of 1 in "
                    f"{1 / MIN_ACCEPTANCE:,.0f}. {remedy} or draw or list the assignments in a CustomDesign."
                )
        return np.concatenate(kept)[:n_draws]

    def resolve(self, n_resamples: float) -> Law:
        base = self.base.resolve(n_resamples)
        if base.count > max(min(n_resamples, 1e7), _SCREENING_LIMIT) or base.count * base.n_units > 1e8:
            return self
        rows, weights = base.enumerate(0, int(base.count))
        keep = self.accept(rows)
        if not keep.any():
            raise ValueError(f"{self.rule} accepted none of the {len(rows):,} assignments. Loosen it.")
        listed = Listed(self._project(rows[keep]), weights[keep], self.n_arms)
        listed.strata, listed.uniform = self.strata, base.uniform
        return listed

    def restrict(self, observed: Array, free: Array, recode: Array) -> Law:
        if self.projected:
            return _restrict_by_rejection(self, observed, free, recode)
        # Condition the base law first, so that no proposal is wasted on the units that stay fixed.
        arms = np.flatnonzero(recode >= 0)
        arms = arms[np.argsort(recode[arms], kind="stable")]
        inner = np.full(self.n_arms, -1)
        inner[arms] = np.arange(len(arms))

        def accept(rows: Array) -> Array:
            whole = np.tile(observed, (len(rows), 1))
            whole[:, free] = arms[rows]
            return self.accept(whole)

        return Filtered(self.base.restrict(observed, free, inner), accept, self.rule, recode=recode[arms])

    def hold(self, observed: Array, free: Array) -> Law:
        if self.projected:
            return _hold_by_rejection(self, observed, free)
        return Filtered(self.base.hold(observed, free), self.accept, self.rule)


def _hold_by_rejection(law: Law, observed: Array, free: Array) -> Law:
    return Filtered(law, lambda rows: satisfies(rows, observed, free, np.arange(law.n_arms)), _HOLDING)


def _restrict_by_rejection(law: Law, observed: Array, free: Array, recode: Array) -> Law:
    restricted = Filtered(law, lambda rows: satisfies(rows, observed, free, recode), _HOLDING, free, recode)
    if free.all() and (recode >= 0).all():  # Nothing is held, so stated chances still apply.
        restricted.chances = law.chances
    return restricted


class Grouped(Law):
    """Draws as `law` does, and vouches that no units move together but through their blocks.

    `blocks`, if there are any, fix the arm sizes that every draw has. Their shares are the first guess at any chances
    that `law` does not know.
    """

    slow = True

    def __init__(self, law: Law, blocks: Permutation | None) -> None:
        self._law, self._blocks, self.strata = law, blocks, None if blocks is None else blocks.strata
        self.n_units, self.n_arms, self.uniform, self.chances = law.n_units, law.n_arms, law.uniform, law.chances

    @property
    def count(self) -> float:
        return self._law.count

    @property
    def probabilities(self) -> Array:
        return (self._blocks if self.chances == "unknown" and self._blocks else self._law).probabilities

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        return self._law.draw(seed, start, n_draws)

    def enumerate(self, start: int, n_draws: int) -> tuple[Array, Array]:
        return self._law.enumerate(start, n_draws)

    def restrict(self, observed: Array, free: Array, recode: Array) -> Law:
        blocks = self._blocks and self._blocks.restrict(observed, free, recode)
        return Grouped(self._law.restrict(observed, free, recode), blocks)

    def hold(self, observed: Array, free: Array) -> Law:
        return Grouped(self._law.hold(observed, free), self._blocks and self._blocks.hold(observed, free))


def merge_runs(law: Law, recode: Array) -> tuple[Law, Array]:
    """Return the law of `recode[label]` for each run of units that no draw splits, and each run's first unit.

    The runs come from a pilot with a fixed seed, so they are a property of the design. Every later draw is checked.
    """
    pilot = law.rows if isinstance(law, Listed) else law.draw(_PILOT_SEED, 0, _PILOT_DRAWS)
    first = np.append(True, np.diff(pilot, axis=1).any(axis=0))

    def keeps_runs(rows: Array) -> Array:
        if (splits := np.diff(rows, axis=1).any(axis=0) & ~first[1:]).any():
            raise ValueError(
                f"The schedule can switch at period {splits.argmax() + 1} (counted from 0), but did so in none of "
                f"{_PILOT_DRAWS} draws, so its blocks cannot be inferred from the draws. List the possible schedules "
                "as `assignments`."
            )
        return np.ones(len(rows), bool)

    merged = Filtered(law, keeps_runs, "The schedule", first, recode)
    merged.chances = law.chances
    return merged, first
