"""Decide which two arms to compare, and condition the design on all others."""

from typing import NamedTuple

import numpy as np

from .._engine import Law
from .._inputs import NoComparisonError, as_labels, show, show_all
from .._typing import Array, Label, Values
from ._data import Data
from ._plausibility import check_sample_ratio


class TwoArms(NamedTuple):
    """A law over the units in two arms (1 is treated). `units` gives each row's unit, or -1 for other rows."""

    law: Law
    observed: Array
    units: Array
    treated: Label
    control: Label


def choose_arms(labels: list[Label], treated: Label, control: Label) -> tuple[Label, Label]:
    """Return the treated and the control label. They are never guessed from sort order."""
    if len(labels) < 2:
        raise NoComparisonError(f"`A` has only one arm ({show_all(labels)}), so there is nothing to compare.")
    for name, label in (("treated", treated), ("control", control)):
        if label is not None and label not in labels:
            raise NoComparisonError(f"`{name}={label!r}` is not an arm of `A`, whose arms are {show_all(labels)}.")
    if control is None and treated is not None:
        others = [label for label in labels if label != treated]
        control = others[0] if len(others) == 1 else None
    elif treated is None and len(labels) == 2:
        if control is not None:
            treated = next(label for label in labels if label != control)
        else:
            for first, second in (labels, labels[::-1]):
                words = (str(first).lower(), str(second).lower())
                if (first, second) == (1, 0) or words in (("treated", "control"), ("treatment", "control")):
                    treated, control = first, second
    if treated is None or control is None:
        names = "`treated=`" if len(labels) == 2 else "`treated=` and `control=`"
        raise ValueError(f"`A` has the arms {show_all(labels)}. Say which to compare by passing {names}.")
    if treated == control:
        raise ValueError(f"`treated` and `control` are both {show(treated)}; they must be different arms.")
    return treated, control


def design_labels(data: Data, treated: Label) -> Values:
    """Return `A` as the design takes it. A 0/1 design describes the treated arm, whatever its label."""
    codes, labels = as_labels(data.A, "A")
    # A rerandomization rule reads the labels, so for a wrapped design they must be the design's own.
    if (
        data.design.binary
        and data.design.declared is data.design.kind
        and len(labels) == 2
        and set(labels.tolist()) != {0, 1}
    ):
        return codes == labels.tolist().index(treated)
    return data.A


def split_arms(data: Data, treated: Label, control: Label) -> TwoArms:
    if data.design.over_time:
        raise ValueError("This test takes no account of carryover. Analyse a switchback with SwitchbackTest.")
    treated, control = names = choose_arms(as_labels(data.A, "A")[1].tolist(), treated, control)
    if (A := design_labels(data, treated)) is not data.A:
        treated, control = 1, 0
    plan = data.design.plan(A)
    check_sample_ratio(plan)
    arms = plan.arms.tolist()
    recode = np.full(len(arms), -1)
    recode[arms.index(control)], recode[arms.index(treated)] = 0, 1
    free = recode[plan.observed] >= 0
    units = np.where(free, np.cumsum(free) - 1, -1)[plan.clusters]
    return TwoArms(plan.law.restrict(plan.observed, free, recode), recode[plan.observed[free]], units, *names)
