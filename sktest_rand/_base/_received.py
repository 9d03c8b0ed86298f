"""Read what each row received: one arm's treatment, a word such as "yes", or an amount."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data import (
    Source,
    as_binary,
    as_vector,
    check_indexes,
    check_lengths,
    check_outcomes,
    distinct_cells,
    find_label,
    index_of,
    is_blank,
    is_number,
    label_codes,
    plain_meanings,
    show,
    show_all,
)
from .._inference import UNLIKELY, chance_of_sum
from .._runtime import warn
from .._typing import Array, Label, Outcomes, Values
from ..exceptions import DataWarning
from ._arguments import Data
from ._rows import ComparedRows


def with_received(data: Data, received: Values | None, Y: Outcomes) -> Data:
    """Add `received` unread, as its meaning depends on the arms that are compared. `Y` is as the user gave it."""
    if received is None:
        raise ValueError("ComplierTest needs `received`: whether each row took the treatment, or how much of it.")
    column = as_vector(received, "received")
    check_lengths(Y=len(data.Y), received=len(column))
    check_indexes(Y=index_of(Y), A=index_of(data.A), X=data.covariates.index, received=index_of(received))
    return data.for_each(lambda part: replace(part, received=column))


def read_received(data: Data, compared: ComparedRows, rows: Array) -> Array:
    """Return how much of the treatment each of these rows took, refusing take-up that runs against the assignment.

    Values that are the two arms' labels say whose treatment was received. If the treated arm is labelled 0, then 0 and
    1 could also mean no and yes; of those two readings, the one in which the treated arm took more is taken.
    """
    assert data.received is not None
    codes, cells, source = distinct_cells(data.received[rows], Source("`received`", rows=rows))
    given = np.flatnonzero([not is_blank(cell) for cell in cells] if cells.dtype.kind in "OU" else cells == cells)
    found = _readings(cells[given], source.at(given), compared.labels, data)
    by_code = np.full((len(found), len(cells) + 1), np.nan)
    by_code[:, given] = found
    readings = by_code[:, codes]
    known = ~np.isnan(readings[0])
    if (unknown := ~known & ~np.isnan(data.Y.ravel()[rows])).any():
        raise ValueError(
            f"`received` is missing in row {rows[unknown.argmax()]}, which has an outcome. If that row had no access "
            "to the treatment, write 0, or the control arm's label if `received` holds the arms' labels."
        )
    # Two values that are 1 apart are codes. Others are an amount, which a treatment such as smaller classes may lower.
    coded = len(given) == 2 and np.ptp(found[0]) == 1
    return np.nan_to_num(readings[_forward_reading(readings[:, known], coded, data, compared, rows[known])])


def _forward_reading(readings: Array, coded: bool, data: Data, compared: ComparedRows, rows: Array) -> int:
    """Choose the reading in which the treated arm took the most, and refuse codes that still run backwards."""
    given = data.weights_of(rows)
    weights = np.ones(len(rows)) if given is None else np.nan_to_num(given)
    centred = readings - np.average(readings, axis=1, weights=weights)[:, None]
    draws, units = compared.draws, compared.arms.units[rows]
    totals = np.array([np.bincount(units, weights * taken, draws.law.n_units) for taken in centred])
    best = int(np.argmax(totals @ (draws.observed - draws.probabilities[:, 1])))
    treated, control = map(show, compared.labels)
    in_control = np.outer(totals[best], [1, 0])
    if coded and chance_of_sum(in_control, draws.probabilities, draws.law, draws.observed) < UNLIKELY:
        raise ValueError(
            f"Take-up runs backwards: the treated arm {treated} `received` less of the treatment than the control arm "
            f"{control}, and the difference is statistically significant. Code `received` as True where the treatment "
            "was taken, or by the label of the arm whose treatment was taken. If the treated arm was meant to "
            "discourage taking it, swap `treated` and `control`."
        )
    if best:
        warn(
            f"`received` is read as the arms' labels, so {treated} means that the treatment was taken. Read the other "
            "way, take-up would be lower in the treated arm than in the control arm. To say which you mean, pass True "
            "where the treatment was taken.",
            DataWarning,
        )
    return best


def _readings(cells: Array, source: Source, arms: tuple[Label, Label], data: Data) -> list[Array]:
    """Return the amount that each distinct cell stands for, in each way that they can be read."""
    labels = cells[:3].tolist()
    positions = [_arm_of(label, arms) for label in labels]
    readings = [1.0 - np.array(positions)] if len(cells) <= 2 and None not in positions else []
    if plain_meanings(labels):
        return [as_binary(cells, source), *readings]
    if readings:
        return [readings[0] * _size_of_treatment(*arms)]
    every_arm = label_codes(data.A, "A")[1].tolist()
    if len(cells) <= len(every_arm) and all(_arm_of(cell, every_arm) is not None for cell in cells.tolist()):
        message = (
            f"`received` holds {show_all(cells)}, which are labels of arms besides the two that are compared. If it "
            f"says whose treatment each row took, pass `received == {show(arms[0])}`."
        )
        if cells.dtype.kind in "OU" and any(isinstance(cell, str) for cell in cells):
            raise ValueError(message)
        warn(f"{message} For now, `received` is read as the amount of treatment taken.", DataWarning)
    try:
        return [check_outcomes(pd.Series(cells), source)]
    except ValueError as error:
        raise ValueError(f"{error} It may also hold the arms' labels, {show_all(arms)}, or yes and no.") from None


def _arm_of(value: Label, arms: Sequence[Label]) -> int | None:
    """A value names an arm only if it is of the label's kind: neither True nor "1" names the arm that is numbered 1."""
    kinds = bool | np.bool_, str
    position = find_label(value, arms)
    alike = position is not None and all(isinstance(value, kind) == isinstance(arms[position], kind) for kind in kinds)
    return position if alike else None


def _size_of_treatment(treated: Any, control: Any) -> float:
    """Arms that are labelled 0 and 10 may be named for their doses. The effect per unit then differs in size."""
    if not (is_number(treated) and is_number(control)) or abs(float(treated) - float(control)) == 1:
        return 1.0
    is_dose = control == 0 < treated
    whole = f"the effect of arm {show(treated)}'s treatment in place of arm {show(control)}'s"
    warn(
        f"`received` holds {show(control)} and {show(treated)}, which may be amounts or the arms' labels. `effect_` is "
        f"{'the effect of one unit of `received`' if is_dose else whole}. To say which you mean, pass "
        f"`received == {show(treated)}` for the effect of the whole treatment; or label the arms with text, for the "
        "effect of one unit.",
        DataWarning,
    )
    return float(treated) if is_dose else 1.0
