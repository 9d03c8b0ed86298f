"""Who reported in each arm, and what that leaves possible."""

from dataclasses import dataclass

import numpy as np

from .._draws import Draws, Permutation, Resampling
from .._inference import remove_effect
from .._runtime import check_memory, warn
from .._typing import Array
from ..exceptions import AssumptionWarning, NoComparisonError
from ._lee import LeeBounds
from ._problem import BALANCE, Problem, fewest_kept, slot_matrix
from ._trial import AttritionTrial


@dataclass(frozen=True)
class Reporters:
    """The units with an outcome. `more` marks those in the arm that reports more, whose size comes first in `sizes`.

    At least `fewest` of that arm's reporters are always-reporters, if the pretest is right.
    """

    outcomes: Array
    treated: Array
    more: Array
    sizes: tuple[int, int]
    fewest: int
    lee: LeeBounds

    @classmethod
    def of(cls, trial: AttritionTrial, reports_more: str, pretest_level: float) -> "Reporters":
        trial.require_reporters()
        more, seen = trial.treated == (reports_more == "treated"), trial.reported
        sizes = int(more.sum()), int((~more).sum())
        fewest = _check_reporting(more[seen], sizes, reports_more, pretest_level)
        lee = LeeBounds(trial, more, np.full(len(more), trial.treated.mean()), ())
        return cls(trial.outcomes[seen], trial.treated[seen], more[seen], sizes=sizes, fewest=fewest, lee=lee)

    @property
    def standard_error(self) -> float:
        """Of the difference between the reporters' means, sqrt(s1**2 / n1 + s0**2 / n0); or 1 if that is 0."""
        arms = self.outcomes[~self.more], self.outcomes[self.more]
        return float(np.sqrt(sum(values.var() / len(values) for values in arms))) or 1.0

    def draw_slots(self, resampling: Resampling) -> tuple[Array, Array, bool]:
        """Return the `slots` and `weights` of a `Problem`, and whether they list every assignment."""
        check_memory(8.0 * resampling.n_resamples * len(self.outcomes), "The draws", "Lower `n_resamples`.")
        labels = (np.arange(sum(self.sizes)) < self.sizes[0]).astype(np.int64)
        draws = Draws(Permutation(labels, np.zeros_like(labels), 2), labels, resampling)
        return slot_matrix(draws, int((~self.more).sum()), int(self.more.sum())), draws.weights, draws.exact

    def problem(self, effect: float, statistic: str, slots: Array, weights: Array) -> Problem:
        values = remove_effect(self.outcomes, effect, self.treated)
        values -= np.median(values)
        values /= np.abs(values).mean() or 1.0
        return Problem(
            treated=np.sort(values[self.more]),
            control=np.sort(values[~self.more]),
            sizes=(*self.sizes, BALANCE[statistic]),
            fewest=self.fewest,
            slots=slots,
            weights=weights,
        )


def _check_reporting(more: Array, sizes: tuple[int, int], reports_more: str, pretest_level: float) -> int:
    """Return the fewest always-reporters that the pretest allows in the arm that reports more."""
    other = "control" if reports_more == "treated" else "treated"
    counts = int(more.sum()), int((~more).sum())
    fewest = fewest_kept(*sizes, *counts, pretest_level)
    share = counts[1] * sizes[0] / (counts[0] * sizes[1])
    rates = (
        f"{counts[0]} of {sizes[0]} reported in the {reports_more} arm and {counts[1]} of {sizes[1]} in the {other} arm"
    )
    if fewest > counts[0]:
        raise NoComparisonError(
            f"The response rates contradict the declared direction, reports_more={reports_more!r}: {rates}, so the "
            "pretest rejects every possible number of always-reporters, and no effect can be reported. Check "
            "`reports_more`."
        )
    if share > 1:
        warn(
            "The response rates run against the direction declared in `reports_more`, although chance could explain "
            f"the difference: {rates}. The Lee bounds therefore trim no outcomes.",
            AssumptionWarning,
        )
    return fewest
