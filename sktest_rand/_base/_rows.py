"""Decide which rows a two-arm test compares, and what it redraws."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._draws import Draws, Look, Resampling, tally, worth_tallying
from .._inference import Sample
from .._runtime import gather, lists_all, sum_by, warn
from .._typing import Array, Label
from ..exceptions import DataWarning, NoComparisonError
from ._arguments import Data
from ._arms import TwoArms, name_pair, split_arms
from ._plausibility import check_gaps

_ONE_ARM = "No unit with an outcome could have been in either arm: every block contains one arm only."
NOT_RANDOMIZED = f"{_ONE_ARM} If these groups were assigned whole, pass them as `clusters=`, not `blocks=`."
_BY_LOOK = (
    " In a sequential test, units are compared only with those of their block that entered at the same look. Take "
    "fewer looks, or give all rows of a block the look by which it was complete."
)


class ComparedRows(NamedTuple):
    """`seen` marks the rows of the two arms that have an outcome, and `rows` those of them that were randomized."""

    arms: TwoArms
    draws: Draws
    seen: Array
    rows: Array
    merged: bool = False  # Whether a row stands for all that are tied with it.

    @classmethod
    def of(cls, data: Data, treated: Label, control: Label, missing: str, resampling: Resampling) -> "ComparedRows":
        look = resampling if isinstance(resampling, Look) else None
        arms = split_arms(data, treated, control, labels=look.arms if look else None)
        in_arms = arms.units >= 0
        data.require_complete(missing, in_arms.reshape(data.Y.shape))
        seen = in_arms & ~np.isnan(data.Y.ravel())
        if look is None:
            draws = Draws(arms.law, arms.observed, resampling, rotate=True, summarize=True)
            rows = _randomized_rows(draws, arms.units, seen)
            _require_both_arms(draws, arms.units, seen)
        else:
            draws = look.stages.draws(arms.law, arms.observed, arms.units, look.entered, look, data.contents)
            rows = _randomized_rows(draws, arms.units, seen, _ONE_ARM + _BY_LOOK)
        check_gaps_under(draws, arms.units, data)
        return cls(arms, draws, seen, rows)

    def with_ties_merged(self, outcomes: Array) -> "ComparedRows":
        """Let one row stand for all like it, for a statistic that sees nothing of a row but these `outcomes`.

        That is done if each row is a unit with an outcome and a chance of both arms, and many are tied.
        """
        if not self.draws.summarize or not worth_tallying(outcomes):
            return self
        arms, rows = self.arms, np.flatnonzero(self.rows)
        alone = len(rows) == np.count_nonzero(arms.units >= 0) and lists_all(gather(arms.units, rows), arms.law.n_units)
        if not alone or (found := tally(arms.law, arms.observed, gather(outcomes, rows))) is None:
            return self
        (law, members), units = found, np.full(len(outcomes), -1)
        units[rows[members]] = np.arange(len(members))
        inclusion = None if arms.inclusion is None else arms.inclusion[members]
        arms = arms._replace(law=law, observed=arms.observed[members], units=units, inclusion=inclusion)
        draws = Draws(law, arms.observed, self.draws.resampling, summarize=True)
        return ComparedRows(arms, draws, units >= 0, units >= 0, merged=True)

    def to_sample(self, data: Data) -> Sample:
        return sample_of(data, self.draws, self.arms.units, self.arms.inclusion)

    @property
    def labels(self) -> tuple[Label, Label]:
        """The treated arm and the control. Tests that agree on these share their draws."""
        return self.arms.treated, self.arms.control

    @property
    def name(self) -> str:
        return name_pair(*self.labels)

    def warn_of_rows_left_out(self) -> None:
        warn_of_single_arms(self.seen & ~self.rows, self.arms, _BY_LOOK * isinstance(self.draws.resampling, Look))


def warn_of_single_arms(left_out: Array, arms: TwoArms, remedy: str = "") -> None:
    """Warn of any rows that are `left_out` because they had no chance of both arms."""
    if not left_out.any():
        return
    copies = np.broadcast_to(arms.law.copies, arms.law.n_units)[arms.units[left_out]]
    units = f", or {copies.sum():,} units" * bool(copies.max() > 1)
    warn(
        f"{left_out.sum()} rows{units} (the first is row {left_out.argmax()}) could get only one of the two arms, as "
        f"in a block with a single arm. They carry no information about the effect, so they are not compared.{remedy}",
        DataWarning,
    )


def _randomized_rows(draws: Draws, units: Array, observed: Array, refusal: str = NOT_RANDOMIZED) -> Array:
    """Return the observed rows that had a chance of either arm."""
    rows = observed & draws.were_random(units)
    if not observed.any():
        raise NoComparisonError("Neither arm has any outcomes, so there is nothing to compare.")
    if not rows.any():
        raise NoComparisonError(refusal)
    return rows


def _require_both_arms(draws: Draws, units: Array, observed: Array) -> None:
    _, chances, blocks = draws.classes
    seen = sum_by(gather(draws.cells, units), chances.size, (observed,)).reshape(chances.shape)
    if not seen.any(axis=0).all():
        raise NoComparisonError("Only one arm has any outcomes in `Y`, so there is nothing to compare.")
    if blocks is not None and blocks.any():
        control, treated = (np.bincount(blocks, counts * (chances[:, 0] * chances[:, 1] > 0)) for counts in seen.T)
        if not (control * treated).any():
            raise NoComparisonError("No block has outcomes in both arms, so there is nothing to compare.")


def check_gaps_under(draws: Draws, units: Array, data: Data) -> None:
    """Warn if the outcomes that are missing follow the arms. `units` gives each row's unit in the `draws`, or -1."""
    absent, inside = data.absent.ravel(), units >= 0
    if absent.any():
        check_gaps(absent[inside], units[inside], draws.law, draws.probabilities, draws.observed, data.gap_remedy)


def sample_of(data: Data, draws: Draws, units: Array, inclusion: Array | None) -> Sample:
    """Take the rows that are not missing, and whose unit had a chance of more than one arm.

    `units` is -1 for rows outside the draws, and `inclusion` holds each unit's chance of being within them.
    """
    absent = data.absent.reshape(len(units), -1)[:, 0]
    compared = (units >= 0) & draws.were_random(units)
    sample = _of_rows(data, draws, units, inclusion, np.flatnonzero(compared & ~absent))
    # A cluster with fewer rows is likelier to have none left, so leaving it out would hide a change in their count.
    if (compared & absent).any() and np.bincount(units[compared]).max() > 1:
        return replace(sample, whole=_of_rows(data, draws, units, inclusion, np.flatnonzero(compared)))
    return sample


def _of_rows(data: Data, draws: Draws, units: Array, inclusion: Array | None, rows: Array) -> Sample:
    units, classes = gather(units, rows), draws.classes
    weights = None if inclusion is None else 1 / gather(inclusion, units)
    if data.design.by_precision:  # These depend on the arms' sizes alone, which every draw keeps.
        weights = classes.chances.prod(axis=1)[gather(classes.codes, units)]
    return Sample(
        draws,
        units,
        data.covariates if len(rows) == len(data.Y) else data.covariates.take(rows),
        units if lists_all(units, len(data.Y)) else rows,
        weights=weights,
        sample_weight=data.weights_of(rows),
        numerators=None if data.numerators is None else gather(data.numerators, rows),
    )
