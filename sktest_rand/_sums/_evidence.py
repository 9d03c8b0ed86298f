"""The large-sample side of a test of means, from sums."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._large_sample import Events, EventScale, Evidence, StudentTest, name_dominant
from .._runtime import Caution
from .._statistics import Arm, DoseGap
from .._typing import Array
from ._groups import ArmSums
from ._moments import Extremes, Outcomes
from ._regression import Estimand, Regression


def evidence_of(
    regression: Regression,
    estimand: Estimand,
    outcomes: Sequence[Outcomes],
    sums: Sequence[ArmSums],
    chances: Array,
    relative: bool,
) -> Evidence:
    """Each sequence has the control arm first. `chances` are a unit's chances of the two arms."""
    means, sizes = regression.totals / regression.sizes, regression.sizes
    outcomes = [_with_mean(arm, mean) for arm, mean in zip(outcomes, means, strict=True)]
    effective = sizes**2 / [arm.by_power[2].weight for arm in outcomes]
    control, treated = (
        Arm(int(arm.by_power[0].weight), mean, rows, rows)
        for arm, mean, rows in zip(outcomes, means.tolist(), effective.tolist(), strict=True)
    )
    both, dose = outcomes[0].merge(outcomes[1]), None
    if relative:
        error = np.sqrt(outcomes[0].by_power[2].squares_about(means[0])) / sizes[0]
        dose = DoseGap.of(means[0], error, np.abs(outcomes[0].extremes.values).max())
    evidence = Evidence((control, treated), both.extremes.values, _events(outcomes, both), dose, None, None, None)
    if np.isnan(estimand.estimate) or estimand.attenuation <= 1e-9:
        return evidence
    return evidence._replace(
        student=_student(estimand, sizes, sums),
        denominator=estimand.derivative / estimand.attenuation,
        dominance=partial(_dominance, sums, sizes, effective, chances / chances.min(), estimand.derivative),
    )


def _with_mean(outcomes: Outcomes, mean: float) -> Outcomes:
    """Share what numerators hold over denominators of 0 among the arm's other rows, as `Sample.arm_rows` does."""
    shift, (ends, counts) = mean - outcomes.by_power[1].means[0], outcomes.extremes
    if abs(shift) <= 1e-13 * np.abs(ends).max():
        return outcomes
    by_power = tuple(moments._replace(means=moments.means + shift) for moments in outcomes.by_power)
    return Outcomes(Extremes(ends + shift, counts), by_power, outcomes.fourth_powers, None)


def _student(estimand: Estimand, sizes: Array, sums: Sequence[ArmSums]) -> StudentTest | None:
    """`RobustVariance` where there are no blocks or clusters: HC2, with Bell and McCaffrey's degrees of freedom."""
    if (np.array([arm.largest[0] for arm in sums]) >= (1 - 1e-9) * sizes).any():
        return None
    robust = np.array([arm.robust for arm in sums]).T
    variance, covariance, growth = (robust[:3] @ sizes**-2 / estimand.derivative**2).tolist()
    degrees = (1 / sizes).sum() ** 2 / ((robust[4] + robust[3] ** 2) @ sizes**-2)
    return StudentTest(estimand.estimate, float(np.sqrt(variance)), max(float(degrees), 1.0), covariance, growth)


def _dominance(
    sums: Sequence[ArmSums], sizes: Array, effective: Array, reach: Array, derivative: float, error: float | None
) -> tuple[Caution, ...]:
    """Only the rows with an arm's largest terms can dominate."""
    largest = np.array([arm.largest for arm in sums]) / sizes[:, None]
    in_errors = 1 / (error * abs(derivative)) if error else 0.0
    scales = np.column_stack([reach / np.sqrt((1 / effective).sum()), np.full(2, in_errors), reach * in_errors])
    by_size, observed, elsewhere = ((largest * scales * kind).ravel() for kind in np.eye(3))
    return name_dominant(np.concatenate([arm.rows for arm in sums]), by_size, observed, elsewhere)


def _events(outcomes: Sequence[Outcomes], both: Outcomes) -> Events | None:
    """`Events.find`, where each row is a randomized unit."""
    sizes, squares = (np.array([arm.by_power[power].weight for arm in outcomes]) for power in (1, 2))
    means, by_squares = (np.array([arm.by_power[power].means[0] for arm in outcomes]) for power in (1, 2))
    if (scale := EventScale() if both.trial_weight else _scale(outcomes, both, means)) is None:
        return None
    rates, by_squares = (means - scale.zero) / scale.size, (by_squares - scale.zero) / scale.size
    terms, squared_terms = squares / sizes**2, np.array([arm.fourth_powers for arm in outcomes]) / sizes**4
    clusters = 1 / terms
    if both.trial_weight:  # A row counts as its trials, which all weigh alike.
        terms, squared_terms, by_squares = both.trial_weight / sizes, (both.trial_weight / sizes) ** 3, rates
    found = np.array([arm.by_power[2].squares_about(mean) for arm, mean in zip(outcomes, means, strict=True)])
    binomial = terms @ (by_squares * (1 - 2 * rates) + rates**2)
    clustering = float(found @ sizes**-2 / scale.size**2 / binomial) if binomial > 1e-14 * terms.min() else None
    return Events(scale.size, scale.binary, rates, 1 / terms, squared_terms, clustering, clusters)


def _scale(outcomes: Sequence[Outcomes], both: Outcomes, means: Array) -> EventScale | None:
    rows, ends = both.by_power[0], both.extremes.values

    def amounts(usual: float) -> tuple[float, Array]:
        return rows.squares_about(usual) / (rows.weight * abs(rows.means[0] - usual)), np.abs(means - usual)

    at_ends = np.column_stack([arm.extremes.counts * (arm.extremes.values == ends) for arm in outcomes])
    return EventScale.find(ends, at_ends, np.array([arm.by_power[0].weight for arm in outcomes]), amounts)
