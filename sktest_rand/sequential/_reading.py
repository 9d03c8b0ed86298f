"""Check the arguments of `SequentialTest.fit` as one running experiment."""

from dataclasses import fields, replace

import numpy as np

from .._base import BaseTest, Data, TwoArmTest, plan_pair, read_entry
from .._data import as_array, as_objects, as_vector, check_indexes, check_lengths, index_of, label_codes
from .._runtime import warn
from .._typing import Array, Label, Outcomes, Table, Values
from ..designs import Design, SwitchbackDesign
from ..exceptions import AssumptionWarning
from ..switchback import SwitchbackTest
from ._looks import Running, match_columns

_FINAL = (
    "`Y` gives each row one outcome, which every look takes as known when the row entered. If follow-up went on after "
    "that, the earlier looks are not those that could have been taken at the time, and updating `Y` between fits makes "
    "the test invalid. Pass the outcomes as they stood at each look, with shape (rows, looks, columns)."
)


def as_running(test: BaseTest, data: Data, Y: Outcomes, entered: Values, final: bool) -> Running:
    """Add the looks to checked `data`. `Y` is as the user gave it."""
    codes, looks = read_entry(entered, "entered", data.design)
    arms: list[Label] = [0, 1]
    if isinstance(test, SwitchbackTest):
        _check_periods(data, codes)
        data = replace(data, A=as_array(data.A, "A"))
    else:
        assert isinstance(test, TwoArmTest)
        check_lengths(Y=len(data.Y), entered=len(codes))
        check_indexes(Y=index_of(Y), A=index_of(data.A), X=data.covariates.index, entered=index_of(entered))
        if data.Y.size > len(data.Y):
            codes, looks = match_columns(Y if data.outcome_table is None else data.Y, data.Y, codes, looks)
        elif len(looks) > 1 and test._changes_with_follow_up:
            warn(_FINAL, AssumptionWarning)
        if (counts := data.design.counts) is not None:
            data, codes = data.one_row_a_unit(), np.repeat(codes, counts)
        _check_units(test, data, codes)
        data, arms = replace(data, A=as_vector(data.A, "A")), as_objects(label_codes(data.A, "A")[1])
    given = {field.name: getattr(data, field.name) for field in fields(data)}
    return Running(**given, entered=codes, looks=looks, arms=arms, final=final)


def read_by_look(
    test: TwoArmTest, X: Table | None, Y: Outcomes, A: Values, design: Design, sample_weight: Values | None
) -> Data:
    """Read an outcome of several columns, which may be given as it stood at each look, along the second of 3 axes."""
    by_look = np.moveaxis(values, 1, 0) if (values := as_array(Y, "Y")).ndim == 3 else [Y]
    first = test._read_data(X, by_look[0], A, design, sample_weight)
    parts = [first, *(test._read_data(X, one, A, design, sample_weight, first.covariates) for one in by_look[1:])]
    tables = np.stack([part.outcome_table for part in parts if part.outcome_table is not None], axis=1)
    outcomes = np.column_stack([part.Y for part in parts])
    weights = None if first.weights is None else np.broadcast_to(first.weights[:, None], outcomes.shape)
    return replace(first, Y=outcomes, weights=weights, outcome_table=tables)


def _check_units(test: TwoArmTest, data: Data, entered: Array) -> None:
    """Check all rows at once, so that messages give their places in the user's data."""
    plan, recode, _ = plan_pair(data, test.treated, test.control)
    compared = recode[plan.observed][plan.clusters] >= 0
    if data.Y.ndim == 2:
        compared = compared[:, None] & ((np.arange(data.Y.shape[1]) >= entered[:, None]) | (data.Y.shape[1] == 1))
    data.require_complete(test.missing, compared)


def _check_periods(data: Data, entered: Array) -> None:
    design, n_periods = data.design.declared, data.Y.shape[-1]
    if not isinstance(design, SwitchbackDesign):
        raise ValueError(
            f"For interim analyses, a switchback needs a SwitchbackDesign, but got a {type(design).__name__}. In a "
            "restricted schedule, one look's blocks cannot be re-randomized independently of the next look's."
        )
    if (shape := as_array(data.A, "A").shape) != data.Y.shape:
        raise ValueError(f"`Y` has shape {data.Y.shape} but `A` has {shape}; both hold one value per period.")
    if len(entered) != n_periods or n_periods > design.n_periods:
        raise ValueError(
            f"`Y` has {n_periods} periods, `entered` has {len(entered)} and the design has {design.n_periods}. "
            "`entered` needs a look for each period so far, and the design must cover them all."
        )
