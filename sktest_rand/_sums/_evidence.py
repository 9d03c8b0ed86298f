"""The large-sample side of a test of means, from sums. Sequences go cell by cell, and arrays are (blocks, 2)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._large_sample import Events, EventScale, Evidence, StudentTest, name_dominant
from .._runtime import Caution
from .._statistics import Arm, DoseGap
from .._typing import Array
from ._groups import CellSums
from ._moments import MetricOutcomes
from ._parts import merge_all
from ._regression import Estimand, Regression


def evidence_of(
    regression: Regression,
    estimand: Estimand,
    outcomes: Sequence[MetricOutcomes],
    sums: Sequence[CellSums],
    relative: bool,
) -> Evidence:
    weights, sizes = regression.pair.weights, regression.arm_sizes
    means = (weights * regression.totals).sum(axis=0) / sizes
    outcomes = [cell.weighted(weight) for cell, weight in zip(outcomes, (weights / sizes).flat, strict=True)]
    # What numerators hold over denominators of 0 is shared among the arm's other rows, as in `Sample.arm_rows`.
    shifts = means - [merge_all(outcomes[side::2]).by_power[1].means[0] for side in (0, 1)]
    outcomes = [cell.shifted(shifts[at % 2]) for at, cell in enumerate(outcomes)]
    arms: list[MetricOutcomes] = [merge_all(outcomes[side::2]) for side in (0, 1)]
    effective = 1 / np.array([arm.by_power[2].weight for arm in arms])
    control, treated = (
        Arm(int(arm.by_power[0].weight), mean, rows, rows)
        for arm, mean, rows in zip(arms, means.tolist(), effective.tolist(), strict=True)
    )
    errors, dose = np.sqrt([arm.by_power[2].squares_about(mean) for arm, mean in zip(arms, means, strict=True)]), None
    if relative:
        dose = DoseGap.of(means[0], errors[0], np.abs(arms[0].extremes.values).max())
    events = _events(outcomes, arms, weights / sizes, float(errors @ errors))
    evidence = Evidence((control, treated), arms[0].merge(arms[1]).extremes.values, events, dose, None, None, None)
    if np.isnan(estimand.estimate) or estimand.attenuation <= 1e-9:
        return evidence
    return evidence._replace(
        student=_student(regression, estimand, sums),
        denominator=estimand.derivative / estimand.attenuation,
        dominance=partial(_dominance, regression, sums, effective, estimand.derivative),
    )


def _student(regression: Regression, estimand: Estimand, sums: Sequence[CellSums]) -> StudentTest:
    """`RobustVariance` without clusters: HC2 about each cell's mean, with Bell and McCaffrey's degrees of freedom."""
    coefficients, counts = (regression.pair.weights / regression.arm_sizes).ravel(), regression.counts.ravel()
    robust, leverages = np.array([cell.robust for cell in sums]).T, coefficients * regression.sizes.ravel()
    factors = (counts - leverages) / (counts - 1)
    variance, covariance, growth = (robust[:3] @ (factors * coefficients**2) / estimand.derivative**2).tolist()
    loads = factors * coefficients * leverages / regression.pair.row_weights.ravel()
    degrees = (loads @ (1 - (1 - leverages) * robust[3])) ** 2 / (loads**2 @ (robust[4] + robust[3] ** 2))
    return StudentTest(estimand.estimate, float(np.sqrt(variance)), max(float(degrees), 1.0), covariance, growth)


def _dominance(
    regression: Regression, sums: Sequence[CellSums], effective: Array, derivative: float, error: float | None
) -> tuple[Caution, ...]:
    """Only the rows with a cell's largest terms can dominate."""
    pair, in_errors = regression.pair, 1 / (error * abs(derivative)) if error else 0.0
    largest = np.array([cell.largest for cell in sums]) * (pair.weights / regression.arm_sizes).reshape(-1, 1)
    reach = (pair.chances / pair.chances.min(axis=1, keepdims=True)).ravel()
    scales = np.column_stack(
        [reach / np.sqrt((1 / effective).sum()), np.full(len(reach), in_errors), reach * in_errors]
    )
    by_size, observed, elsewhere = ((largest * scales * kind).ravel() for kind in np.eye(3))
    return name_dominant(np.concatenate([cell.rows for cell in sums]), by_size, observed, elsewhere)


def _events(
    cells: Sequence[MetricOutcomes], arms: Sequence[MetricOutcomes], coefficients: Array, variance: float
) -> Events | None:
    """`Events.find` where each row is a randomized unit. `variance` is that of the plain difference in means."""
    both, means = arms[0].merge(arms[1]), np.array([arm.by_power[1].means[0] for arm in arms])
    if (scale := EventScale() if both.trial_weight else _scale(arms, both, means)) is None:
        return None
    power = 1 if both.trial_weight else 2
    terms = np.reshape([cell.by_power[power].weight for cell in cells], (-1, 2))
    by_terms = np.reshape([cell.by_power[power].means[0] for cell in cells], (-1, 2))
    squared_terms = np.reshape([cell.fourth_powers for cell in cells], (-1, 2))
    if both.trial_weight:  # A row counts as its trials, which weigh alike within a cell.
        of_trial = both.trial_weight * coefficients
        terms, squared_terms = terms * of_trial, terms * of_trial**3
    rates, by_terms = (means - scale.zero) / scale.size, (by_terms - scale.zero) / scale.size
    binomial = (terms * (by_terms * (1 - 2 * rates) + rates**2)).sum()
    return Events(
        scale.size,
        scale.binary,
        rates,
        rows=1 / terms.sum(axis=0),
        squared_terms=squared_terms.sum(axis=0),
        clustering=variance / scale.size**2 / binomial if binomial > 1e-14 * terms.sum() else None,
        clusters=1 / np.array([arm.by_power[2].weight for arm in arms]),
    )


def _scale(arms: Sequence[MetricOutcomes], both: MetricOutcomes, means: Array) -> EventScale | None:
    rows, ends = both.by_power[0], both.extremes.values

    def amounts(usual: float) -> tuple[float, Array]:
        return rows.squares_about(usual) / (rows.weight * abs(rows.means[0] - usual)), np.abs(means - usual)

    at_ends = np.column_stack([arm.extremes.counts * (arm.extremes.values == ends) for arm in arms])
    return EventScale.find(ends, at_ends, np.array([arm.by_power[0].weight for arm in arms]), amounts)
