"""A trial with attrition, under any two-arm design."""

from dataclasses import dataclass, replace

import numpy as np

from .._base import Data, split_arms
from .._data import Covariates
from .._draws import Independent, Law, Permutation
from .._runtime import warn
from .._typing import Array, Label
from ..exceptions import DataWarning, NoComparisonError


@dataclass(frozen=True)
class AttritionTrial:
    """The rows of two arms. `outcomes` is NaN for those that did not report, and `units` is each row's cluster."""

    outcomes: Array
    weights: Array | None
    covariates: Covariates
    law: Law
    observed: Array
    units: Array
    rows: Array  # The positions in the user's data.

    @classmethod
    def of(cls, data: Data, treated: Label, control: Label) -> "AttritionTrial":
        if data.Y.size != len(data.Y):
            raise ValueError(f"`Y` has shape {data.Y.shape}, but this test takes one outcome for each unit.")
        law, observed, units, *_ = split_arms(data, treated, control)
        if isinstance(law, Independent) and np.ptp(law.probabilities[:, 1]) == 0:
            # Given its count, one coin is complete randomization.
            law = Permutation(observed, np.zeros_like(observed), 2)
        rows = units >= 0
        if data.weights is not None:
            rows &= _weighted_rows(data.weights.ravel(), data.absent.ravel(), rows)
        outcomes, covariates = data.Y.ravel()[rows], data.covariates.take(rows)
        return cls(outcomes, data.weights_of(rows), covariates, law, observed, units[rows], np.flatnonzero(rows))

    @property
    def treated(self) -> Array:
        return self.observed[self.units] == 1

    @property
    def reported(self) -> Array:
        return ~np.isnan(self.outcomes)

    @property
    def row_weights(self) -> Array:
        """The weights, scaled to average 1."""
        return np.ones(len(self.units)) if self.weights is None else self.weights / self.weights.mean()

    @property
    def exchangeable(self) -> bool:
        """Whether single rows of equal weight were completely randomized, as the paper's test needs."""
        complete = isinstance(self.law, Permutation) and not self.law.strata.any()
        single = np.array_equal(self.units, np.arange(self.law.n_units))
        return complete and single and (self.weights is None or np.ptp(self.weights) == 0)

    def take(self, rows: Array) -> "AttritionTrial":
        """Keep some rows, and the whole law."""
        weights = None if self.weights is None else self.weights[rows]
        outcomes, covariates = self.outcomes[rows], self.covariates.take(rows)
        return AttritionTrial(outcomes, weights, covariates, self.law, self.observed, self.units[rows], self.rows[rows])

    def holding(self, held: Array) -> "AttritionTrial":
        """Keep the rows of the other randomized units, given the arms of those `held`."""
        rest, law = self.take(~held[self.units]), self.law.restrict(self.observed, ~held, np.arange(2))
        return replace(rest, law=law, observed=self.observed[~held], units=(np.cumsum(~held) - 1)[rest.units])

    def require_reporters(self) -> None:
        for name, arm in (("treated", self.treated), ("control", ~self.treated)):
            if not (self.reported & arm).any():
                raise NoComparisonError(
                    f"The {name} arm has no reporters: all of its outcomes are NaN, so there is nothing to compare."
                )
        if np.ptp(outcomes := self.outcomes[self.reported]) == 0:
            warn(
                f"The outcome is constant: every reporter has {outcomes[0]:g}, so the data hold no evidence of an "
                "effect.",
                DataWarning,
            )


def _weighted_rows(weights: Array, absent: Array, rows: Array) -> Array:
    """A unit that did not report still counts in the worst case, so its weight must be known."""
    if (unknown := np.isnan(weights) & rows).any():
        raise ValueError(
            f"`sample_weight` is missing in row {unknown.argmax()}. This test needs a pre-treatment weight for every "
            "unit, including those that did not report."
        )
    if (weights[rows] == 0).any() and not absent[rows].any():
        warn(
            "Rows with weight 0 are left out, and all others reported, so the test makes no adjustment for attrition. "
            "Give units that did not report the weights that they would have had.",
            DataWarning,
        )
    return weights > 0
