"""The studentized difference in restricted means, estimated afresh under every draw.

Scores from the pooled curve do not estimate that difference if the curves cross and censoring differs between the arms
(Ditzhaus, Yu and Xu, "Studentized permutation method for comparing two restricted mean survival times with small sample
from randomized trials").
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._draws import Null
from .._inference import Contrast, Ratio, ScoreStatistic, UnitSums
from .._runtime import kernel, rounding_noise
from .._typing import Array


@dataclass(frozen=True, kw_only=True)
class RestrictedMeanStatistic(ScoreStatistic):
    """Replaces the pooled pseudo-values by those of each drawn arm's own curve.

    What blocks and the outcome model predict of the pooled ones is still subtracted, as it depends on no assignment.
    """

    times: Array
    events: Array
    horizon: float

    def __call__(self, effect: float) -> tuple[Null, Array]:
        comparison, draws, pooled = self.comparison, self.comparison.draws, self.score(self.outcomes)
        assert isinstance(comparison.contrast, Contrast)
        reducer, weights = comparison.reducer, comparison.contrast.by_unit
        order = np.argsort(times := np.minimum(self.times, self.horizon), kind="stable")
        edges = np.flatnonzero(np.diff(times[order], prepend=-1, append=np.inf))
        row_weights = np.ones(len(times)) if reducer.row_weights is None else reducer.row_weights
        distinct = np.append(times[order][edges[:-1]], self.horizon)
        patients = _Patients(
            comparison.units[order], row_weights[order], self.events[order], pooled[order], edges, distinct
        )
        units = reducer(comparison.adjust(pooled)), np.array(reducer.sizes), *weights
        differences, variances = draws.apply(partial(_differences, patients, *units))
        studentized = self.studentized and comparison.contrast.studentized
        ratio = Ratio.of_contrast(
            draws,
            differences[None],
            variances[None] if studentized else None,
            0.0,
            rounding_noise(pooled, distinct[-2]),
            1.0,
        )
        ratio = comparison.contrast.bounded(ratio, UnitSums(units[0], ratio.noise))
        return ratio.null(self.question.alternative), ratio.statistics


class _Patients(NamedTuple):
    """The rows in order of time. Those from edge k to the next have the k-th of `times`, which end at the horizon."""

    units: Array
    weights: Array
    events: Array
    pooled: Array  # The pseudo-values of the pooled curve, less their mean.
    edges: Array
    times: Array


@kernel
def _differences(
    patients: _Patients, residuals: Array, sizes: Array, inverse_chances: Array, square_weights: Array, arms: Array
) -> Array:
    """Return the difference and its variance for each row of `arms`. Both are 0 if an arm is empty."""
    found = np.zeros((2, len(arms)))
    for draw in range(len(arms)):
        own, totals = arms[draw], residuals.copy()
        shares, arm_sizes, means = np.empty(len(own)), np.zeros(2), np.zeros(2)
        for unit in range(len(own)):
            shares[unit] = inverse_chances[own[unit], unit]
            arm_sizes[own[unit]] += shares[unit] * sizes[unit]
        areas = _add_influence(totals, patients, own, shares)
        if not (np.isfinite(areas[0]) and np.isfinite(areas[1])):
            continue
        for unit in range(len(own)):
            means[own[unit]] += shares[unit] * totals[unit] / arm_sizes[own[unit]]
        found[0, draw] = areas[1] - areas[0] + means[1] - means[0]
        for unit in range(len(own)):
            error = (totals[unit] - sizes[unit] * means[own[unit]]) / arm_sizes[own[unit]]
            found[1, draw] += square_weights[own[unit], unit] * error**2
    return found


@kernel
def _add_influence(totals: Array, patients: _Patients, arms: Array, shares: Array) -> Array:
    """Do what `KaplanMeier.restricted_mean` does in each arm. A curve stays level after its arm's last time.

    A unit's total gains its rows' influence values, and loses their pooled pseudo-values. An empty arm's area is NaN.
    """
    n_times, edges, times = len(patients.edges) - 1, patients.edges, patients.times
    at_risk, hazards, areas_after = np.zeros((n_times + 1, 2)), np.zeros((n_times, 2)), np.zeros((n_times + 1, 2))
    for k in range(n_times - 1, -1, -1):
        at_risk[k, 0], at_risk[k, 1] = at_risk[k + 1, 0], at_risk[k + 1, 1]
        for row in range(edges[k], edges[k + 1]):
            unit = patients.units[row]
            at_risk[k, arms[unit]] += shares[unit] * patients.weights[row]
            hazards[k, arms[unit]] += shares[unit] * patients.weights[row] * patients.events[row]
    costs, accumulated = np.zeros((n_times, 2)), np.zeros(2)
    for arm in range(2):
        survival = 1.0
        for k in range(n_times):
            hazards[k, arm] = min(hazards[k, arm] / at_risk[k, arm], 1.0) if hazards[k, arm] else 0.0
            survival *= 1 - hazards[k, arm]
            areas_after[k, arm] = survival * (times[k + 1] - times[k])
        for k in range(n_times - 1, -1, -1):
            areas_after[k, arm] += areas_after[k + 1, arm]
            if 0 < hazards[k, arm] < 1:
                costs[k, arm] = areas_after[k, arm] * at_risk[0, arm] / (at_risk[k, arm] * (1 - hazards[k, arm]))
    for k in range(n_times):
        for arm in range(2):
            accumulated[arm] += costs[k, arm] * hazards[k, arm]
        for row in range(edges[k], edges[k + 1]):
            arm = arms[patients.units[row]]
            influence = accumulated[arm] - patients.events[row] * costs[k, arm]
            totals[patients.units[row]] += patients.weights[row] * (influence - patients.pooled[row])
    return np.where(at_risk[0] > 0, areas_after[0], np.nan)
