"""Condition a design on all but some of its arms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import as_objects, show, show_all
from .._draws import Draws, Permutation, Plan, Resampling
from .._inference import Sample
from .._runtime import gather, sum_by, warn
from .._scores import lopsided
from .._typing import Array, Label
from ..exceptions import DataWarning, NoComparisonError
from ._arguments import Data
from ._arms import choose_arms, design_labels, refuse_switchbacks
from ._balance import check_balance
from ._plausibility import check_sample_ratio
from ._rows import NOT_RANDOMIZED, check_gaps_under, sample_of

_MOST_ARMS = 100


class AllArms(NamedTuple):
    """A design's plan, and the user's `labels` of the arms that occur, with their `codes` in it."""

    plan: Plan
    labels: list[Label]
    codes: Array

    @classmethod
    def of(cls, data: Data, labels: list[Label], control: Label) -> "AllArms":
        refuse_switchbacks(data)
        if data.design.has_periods:
            raise ValueError(
                "This design assigns each unit a treatment schedule over time, not a single arm. Analyse it with "
                "RolloutTest."
            )
        if len(labels) > _MOST_ARMS:
            raise ValueError(
                f"`A` has {len(labels):,} arms ({show_all(labels)}), above the limit of {_MOST_ARMS}. Check that it is "
                "the assignment, or group its values."
            )
        A, in_design = data.A, labels
        if len(labels) < 2 or (data.design.binary and len(labels) == 2):
            pair = choose_arms(labels, None, control)
            A, recoded = design_labels(data, pair, labels)
            in_design = [recoded[pair.index(label)] for label in labels]
        check_sample_ratio(plan := data.design.plan(A))
        check_balance(data, plan)
        return cls(plan, labels, np.array([as_objects(plan.arms).index(label) for label in in_design]))

    @property
    def of_rows(self) -> Array:
        """Each row's position in `labels`."""
        return self._recode(np.arange(len(self.labels)))[self.plan.observed[self.plan.clusters]]

    def _recode(self, chosen: Array) -> Array:
        recode = np.full(self.plan.law.n_arms, -1)
        recode[self.codes[chosen]] = np.arange(len(chosen))
        return recode

    def redraw_all(self, data: Data, resampling: Resampling) -> "RedrawnArms":
        chosen, free = np.arange(len(self.labels)), np.ones(self.plan.law.n_units, bool)
        return self._redraw(data, resampling, chosen, free, np.zeros(len(chosen), np.int64))

    def contrast_rows(self, data: Data, resampling: Resampling, coefficients: Array, kinds: Array | None) -> Sample:
        """Return the rows of a contrast, which has `coefficients` for all arms, and their draws."""
        chosen, law = np.flatnonzero(coefficients), self.plan.law
        if isinstance(law, Permutation) and not law.counts[:, self.codes[chosen]].all(axis=1).any():
            return self._within_incomplete_blocks(data, resampling, coefficients)
        redrawn = self.redraw(data, resampling, chosen, 0 * chosen if kinds is None else kinds[chosen])
        return redrawn.to_sample(data, coefficients[chosen])

    def _within_incomplete_blocks(self, data: Data, resampling: Resampling, coefficients: Array) -> Sample:
        """Redraw the contrast's two sides, within the blocks in which it is balanced, as in a confounded factorial.

        A unit stands for its arm's coefficient over that arm's size. If this weight is the same throughout each block,
        the contrast is a weighted mean of differences within blocks, and the blocks' levels cancel.
        """
        plan, of_arms = self.plan, np.zeros(self.plan.law.n_arms)
        assert plan.law.strata is not None
        of_arms[self.codes] = coefficients
        own, blocks = of_arms[plan.observed], plan.law.strata
        free = (own != 0) & (np.abs(np.bincount(blocks, own)) < 1e-9)[blocks]
        sizes = np.bincount(plan.observed[free], minlength=len(of_arms))
        weights = np.abs(own[free]) / sizes[plan.observed[free]]
        if not sizes[of_arms != 0].all() or lopsided(weights, blocks[free]):
            raise NoComparisonError(
                "The contrast is confounded with the blocks: no block has all of its arms, and it is not balanced "
                "within them."
            )
        if (left_out := ((own != 0) & ~free)[plan.clusters]).any():
            warn(
                f"{left_out.sum()} rows (the first is row {left_out.argmax()}) are in blocks in which a contrast is "
                "not balanced, and are left out of that contrast. If that is because outcomes were lost, keep their "
                "rows with NaN and pass `missing='omit'`.",
                DataWarning,
            )
        sides = 1 * (own[free] > 0)
        draws = Draws(Permutation(sides, blocks[free], 2), sides, resampling, rotate=True)
        units = np.where(free, np.cumsum(free) - 1, -1)[plan.clusters]
        check_gaps_under(draws, units, data)
        return sample_of(data, draws, units, 1 / weights)

    def redraw(self, data: Data, resampling: Resampling, chosen: Array, kinds: Array) -> "RedrawnArms":
        """Redraw the `chosen` arms, in the blocks that have them all.

        If the design fixes the arms' sizes, a unit is only redrawn among arms of the same kind as its own.
        """
        plan, in_arms = self.plan, self._recode(chosen)[self.plan.observed] >= 0
        free = in_arms & (plan.law.probabilities[:, self.codes[chosen]] > 0).all(axis=1)
        if not free.any():
            raise NoComparisonError(f"No block has all of the arms {show_all(self.labels[at] for at in chosen)}.")
        if (left_out := (in_arms & ~free)[plan.clusters]).any():
            warn(
                f"{left_out.sum()} rows (the first is row {left_out.argmax()}) are in blocks that lack one of the "
                f"arms {show_all(self.labels[at] for at in chosen)}, and are left out of the contrast between those "
                "arms.",
                DataWarning,
            )
        redrawn = self._redraw(
            data, resampling, chosen, free, kinds if isinstance(plan.law, Permutation) else 0 * kinds
        )
        check_gaps_under(redrawn.draws, redrawn.units, data)
        return redrawn

    def _redraw(self, data: Data, resampling: Resampling, chosen: Array, free: Array, kinds: Array) -> "RedrawnArms":
        plan, recode = self.plan, self._recode(chosen)
        law, observed, units = plan.restricted(free, recode)
        if kinds.any():
            assert law.strata is not None
            law = Permutation(observed, law.strata * (kinds.max() + 1) + kinds[observed], len(chosen))
        draws = Draws(law, observed, resampling, rotate=True)
        seen = (units >= 0) & ~np.isnan(data.Y.ravel())
        if not (counts := sum_by(gather(observed, units), len(chosen), (seen,))[0]).all():
            raise NoComparisonError(f"Arm {show(self.labels[chosen[counts.argmin()]])} has no outcomes in `Y`.")
        if not (seen & draws.were_random(units)).any():
            raise NoComparisonError(NOT_RANDOMIZED)
        alike = (kinds[recode, None] == kinds[recode]) & (recode >= 0)
        return RedrawnArms(draws, units, plan.chance_of_arms(free, alike))


class RedrawnArms(NamedTuple):
    """`units` gives each row's unit in the `draws`, or -1, and `inclusion` each unit's chance of being in them."""

    draws: Draws
    units: Array
    inclusion: Array | None

    def to_sample(self, data: Data, coefficients: Array) -> Sample:
        return replace(sample_of(data, self.draws, self.units, self.inclusion), arm_coefficients=coefficients)
