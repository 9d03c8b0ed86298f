"""Read a table of times and events, and notice where it may not mean what it seems to."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._data import Source, as_array, check_outcomes, index_of, show, show_all, to_pandas
from .._inference import UNLIKELY
from .._runtime import warn
from .._typing import Array, Outcomes
from ..exceptions import DataWarning

_TIED = 1e-8  # Times that differ by less than this share of their size differ only by rounding.
_NOT_AN_EVENT = re.compile(
    r"(?<!un)(?<!li)(?<!not[ _])cens(?!us)|cnsr|alive|living|surviv(?:ed|or)|(?<!in)active|retained|ongoing"
    r"|(?:event|disease|progression).?free$|no.?event",
    re.IGNORECASE,
)
_NEEDS_TIME = (
    "A censored row needs both a time, which is when its follow-up ended, and an event of 0. Omitting such rows biases "
    "the result, because only patients with early events remain."
)


def read_follow_up(Y: Outcomes, horizon: float | None) -> Outcomes:
    """Return the times and the events, after checking them."""
    Y = _from_records(Y) if getattr(getattr(Y, "dtype", None), "names", None) else to_pandas(Y, "Y")
    if (shape := as_array(Y, "Y").shape)[1:] != (2,):
        raise ValueError(f"`Y` must have two columns, the time and then the event, but has shape {shape}.")
    values, source = check_outcomes(Y), Source.of(Y, "Y").flattened(shape)
    times, events = values.T
    if (negative := times < 0).any():
        row = int(negative.argmax())
        raise ValueError(f"A time cannot be negative, but {source.place(2 * row)} of `Y` holds {times[row]:g}.")
    if (other := (events != 0) & (events != 1) & ~np.isnan(events)).any():
        raise ValueError(
            f"The second column of `Y` must be 1 for an event and 0 for censoring, but "
            f"{source.place(2 * other.argmax() + 1)} holds {events[other.argmax()]:g}. {_recoding(times, events)}"
        )
    if isinstance(Y, pd.DataFrame) and _NOT_AN_EVENT.search(str(name := Y.columns[1])):
        warn(
            f"Column {show(name)} of `Y` is read as 1 for an event and 0 for censoring, which gives "
            f"{np.nansum(events):,.0f} events in {len(events):,} rows. Its name may suggest the opposite coding. If 1 "
            "means censored, pass `column == 0`. Otherwise, rename the column to silence this warning.",
            DataWarning,
        )
    values = np.column_stack([_tied_up_to_rounding(times, horizon), events])
    return values if index_of(Y) is None else pd.DataFrame(values, index_of(Y))


def _tied_up_to_rounding(times: Array, horizon: float | None) -> Array:
    """Give times that differ only by rounding one value, which is the horizon if that is among them."""
    distinct, codes = np.unique(np.append(times, horizon or np.nan), return_inverse=True)
    starts = ~(np.diff(distinct, prepend=-np.inf) <= _TIED * distinct)
    values, groups = distinct[starts], (np.cumsum(starts) - 1)[codes]
    values[groups[-1]] = horizon or np.nan
    return values[groups[:-1]]


def check_blanks(table: Array) -> None:
    """Refuse a table in which no censored row has a time, and warn if blanks seem to stand for censoring."""
    times, events = table.T
    timed, untimed = (
        [np.count_nonzero(rows & (events == code)) for code in (0, 1)] for rows in (~np.isnan(times), np.isnan(times))
    )
    if untimed[0] > 1 and not timed[0]:
        raise ValueError(f"The time is blank in all {untimed[0]:,} censored rows of `Y`. {_NEEDS_TIME}")
    if (n_blank := np.isnan(table).any(axis=1).sum()) > 1 and not timed[0]:
        found = f"No complete row of `Y` is censored, but {n_blank:,} rows have a blank, which may stand for that."
    elif untimed[0] and stats.fisher_exact([untimed, timed], "greater").pvalue < UNLIKELY:
        found = (
            f"The time is blank in {untimed[0]:,} of {untimed[0] + timed[0]:,} censored rows of `Y`, but in only "
            f"{untimed[1]:,} of {untimed[1] + timed[1]:,} with an event."
        )
    else:
        return
    warn(f"{found} {_NEEDS_TIME}", DataWarning)


def _from_records(Y: Any) -> pd.DataFrame:
    """scikit-survival puts the event, which is boolean, before the time."""
    frame = pd.DataFrame(np.asarray(Y))
    return frame.iloc[:, ::-1] if frame.shape[1] == 2 and frame.dtypes.iloc[0] == np.bool_ else frame


def _recoding(times: Array, events: Array) -> str:
    codes = np.unique(events[~np.isnan(events)])
    if np.isin(codes, (1, 2)).all():
        return "If it is coded 1 for censoring and 2 for an event, as R allows, pass `event == 2`."
    if np.isin(times[~np.isnan(times)], (0, 1)).all():
        return "The first column holds only 0 and 1, so the two may be swapped."
    return (
        f"Its values are {show_all(codes)}. Convert it by comparing it with the code for the event of interest. "
        "Competing risks are not supported."
    )
