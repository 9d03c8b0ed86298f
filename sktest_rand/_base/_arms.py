"""Decide which two arms to compare, and condition the design on all others."""

from typing import NamedTuple

import numpy as np

from .._data import as_binary, as_objects, find_control, find_label, label_codes, plain_meanings, show, show_all
from .._draws import Law, Plan
from .._typing import Array, Label, Values
from ..exceptions import NoComparisonError
from ._arguments import Data
from ._balance import check_balance
from ._plausibility import check_sample_ratio


class TwoArms(NamedTuple):
    """A law over the units in two arms (1 is treated). `units` gives each row's unit, or -1 for other rows.

    With more arms, `inclusion` holds each unit's chance of being in one of these two.
    """

    law: Law
    observed: Array
    units: Array
    treated: Label
    control: Label
    inclusion: Array | None

    def weights_of(self, rows: Array) -> Array | None:
        """How many rows of the whole experiment each stands for, as blocks may give these arms different shares."""
        return None if self.inclusion is None else 1 / self.inclusion[self.units[rows]]


def choose_arms(labels: list[Label], treated: Label, control: Label, can_name: bool = True) -> tuple[Label, Label]:
    """Return the treated and the control label. They are never guessed from sort order.

    `can_name` tells whether the test has the parameters `treated` and `control`.
    """
    if len(labels) < 2:
        raise NoComparisonError(f"`A` has only one arm ({show_all(labels)}), so there is nothing to compare.")
    treated, control = _named(labels, treated, "treated"), _named(labels, control, "control")
    if len(labels) == 2 and treated is None and control is None and (meanings := plain_meanings(labels)):
        treated = labels[meanings.index(1)]
    if len(labels) == 2 and (treated is None) != (control is None):
        other = labels[1 - labels.index(control if treated is None else treated)]
        treated, control = (other, control) if treated is None else (treated, other)
    if treated is None or control is None:
        names = "`treated=`" if len(labels) == 2 else "`treated=` and `control=`"
        remedy = f"Say which to compare by passing {names}."
        if not can_name:
            remedy = f"Use RandomizationTest, and say which to compare by passing {names} to it."
        raise ValueError(f"`A` has the arms {show_all(labels)}. {remedy}")
    if treated == control:
        raise ValueError(f"`treated` and `control` are both {show(treated)}; they must be different arms.")
    return treated, control


def name_pair(treated: Label, control: Label) -> str:
    return f"Arm {show(treated)} against {show(control)}"


def find_control_arm(labels: list[Label], control: Label) -> Label:
    """Return the arm that the user named, or else one whose label plainly means control, or None."""
    return find_control(labels) if control is None else _named(labels, control, "control")


def _named(labels: list[Label], label: Label, name: str) -> Label:
    if label is None:
        return None
    if (position := find_label(label, labels)) is None:
        raise NoComparisonError(f"`{name}={label!r}` is not an arm of `A`, whose arms are {show_all(labels)}.")
    return label if label in labels else labels[position]


def design_labels(data: Data, arms: tuple[Label, Label], labels: list[Label]) -> tuple[Values, tuple[Label, Label]]:
    """Return `A`, and the treated and control `arms`, as the design takes them, given all arms' `labels`.

    A 0/1 design describes the treated arm, whatever its label.
    """
    if not data.design.binary or len(labels) != 2 or set(labels) == {0, 1}:
        return data.A, arms
    codes, found = label_codes(data.A, "A")
    is_treated = np.array([label == arms[0] for label in as_objects(found)])[codes]
    if data.design.declared is data.design.kind:
        return is_treated, (1, 0)
    # A rerandomization rule reads the labels, so a wrapped design must read them itself.
    treated = int(as_binary(data.A, "A").flat[is_treated.argmax()])
    return data.A, (treated, 1 - treated)


def refuse_switchbacks(data: Data) -> None:
    if data.design.over_time:
        raise ValueError(
            "The design is a switchback, but this test does not allow for carryover between periods. Analyse a "
            "switchback with SwitchbackTest."
        )


def plan_pair(
    data: Data, treated: Label, control: Label, can_name: bool = True, labels: list[Label] | None = None
) -> tuple[Plan, Array, tuple[Label, Label]]:
    """Return the design's plan, a code for each of its arms (1 treated, 0 control, -1 neither), and the two labels.

    `labels` are those of the whole experiment, by default the ones in `A`.
    """
    refuse_switchbacks(data)
    labels = labels or as_objects(label_codes(data.A, "A")[1])
    names = choose_arms(labels, treated, control, can_name)
    A, (treated, control) = design_labels(data, names, labels)
    plan = data.design.plan(A)
    check_sample_ratio(plan)
    arms = as_objects(plan.arms)
    if absent := [arm for arm in (treated, control) if arm not in arms]:
        raise NoComparisonError(f"No unit in arm {show(absent[0])} has entered, so there is nothing to compare.")
    recode = np.full(len(arms), -1)
    recode[arms.index(control)], recode[arms.index(treated)] = 0, 1
    return plan, recode, names


def split_arms(
    data: Data, treated: Label, control: Label, can_name: bool = True, labels: list[Label] | None = None
) -> TwoArms:
    plan, recode, names = plan_pair(data, treated, control, can_name, labels)
    check_balance(data, plan)
    free = (recode >= 0)[plan.observed] if len(recode) > 2 else None
    return TwoArms(*plan.restricted(free, recode), *names, plan.chance_of_arms(free, recode >= 0))
