"""The Hodges-Lehmann shift: the median of the differences between a treated outcome and a control one."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._comparisons import LinearScore
from .._statistics import ArmRows
from .._typing import Array


def hodges_lehmann(shift: LinearScore, adjust: bool, locate: Callable[[Array], float] | None = None) -> float:
    """Return the shift, with each difference weighted by its two rows' inverse probabilities.

    `locate(values)`, if given, finds the shift in another way. If `adjust`, outcomes first lose what blocks and
    covariates explain. That depends a little on the shift itself, so it is repeated until the shift settles.
    """
    locate = locate or partial(_median_difference, arm_rows=shift.arm_rows)
    comparison, effect = shift.comparison, locate(shift.outcomes)
    if not adjust or comparison.adjust.only_centres:
        return effect
    for _ in range(30 if comparison.adjust.linear else 2):
        residuals = shift.residuals(effect)[0]
        step = locate(residuals)
        effect += step
        if abs(step) <= 1e-4 * np.median(np.abs(residuals)) / np.sqrt(len(residuals)):
            break
    return effect


def _median_difference(values: Array, arm_rows: ArmRows) -> float:
    arms = []
    for rows in (np.flatnonzero(arm_rows.treated), np.flatnonzero(~arm_rows.treated)):
        rows = rows[np.argsort(values[rows])]
        arms += [values[rows], arm_rows.shares[rows]]
    # Where exactly half of the weight lies on each side of a gap, these are its two ends.
    nudge = min(1e-10, arms[1].min() * arms[3].min() / 4)
    return (_quantile(0.5 - nudge, *arms) + _quantile(0.5 + nudge, *arms)) / 2


def _quantile(level: float, treated: Array, treated_shares: Array, control: Array, control_shares: Array) -> float:
    """Find the smallest difference with `level` of the weight at or below it, without listing the differences."""
    from_here_on = np.append(np.cumsum(control_shares[::-1])[::-1], 0.0)
    low, high = treated[0] - control[-1], treated[-1] - control[0]
    while low < high:
        middle = min(low / 2 + high / 2, np.nextafter(high, low))
        first = np.searchsorted(control, treated - middle)  # Controls from here on give differences up to `middle`.
        if treated_shares @ from_here_on[first] >= level:
            has = first < len(control)
            high = min(middle, (treated[has] - control[first[has]]).max())
        else:
            has = first > 0
            low = max(np.nextafter(middle, high), (treated[has] - control[first[has] - 1]).min(initial=high))
    return float(high)
