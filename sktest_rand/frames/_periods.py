"""From an event log to the periods and blocks of a switchback."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from .._data import as_timestamps, check_choice, show
from .._experiment import Experiment, WeightedExperiment
from .._runtime import check_memory, warn
from .._typing import Array, Frame, Label, Values
from ..designs import SwitchbackDesign
from ..exceptions import DataWarning
from ._columns import Columns, as_list
from ._grid import DAY, Grid, as_duration, in_zone, lay_out
from ._measure import Measure, as_outcome, weight_column
from ._treatments import Marks, Treatments, read_schedule


def to_periods(
    frame: Frame,
    *,
    time: Label,
    outcome: Label,
    treatment: Label,
    period: str | timedelta,
    block: str | timedelta,
    treated: Label = None,
    market: Label = None,
    covariates: Sequence[Label] = (),
    p: float | Values = 0.5,
    origin: str | datetime | None = None,
    timezone: str | tzinfo | None = None,
    wall_clock: bool = False,
    pad: bool = False,
    aggregate: str = "mean",
    weight: Label = None,
    schedule: Frame | None = None,
    shared: bool = False,
) -> Experiment | WeightedExperiment:
    """Turn a timestamped log into `(X, Y, A, design)` for the switchback tests.

    A period includes its start and not its end, so an event exactly at a switch belongs to the new block. Times
    with a zone are binned by elapsed time, so a repeated clock hour is two hours; only periods or blocks of whole
    days follow the local calendar. The result runs from the first period with a row to the last.

    Parameters
    ----------
    frame : pandas, Polars or PyArrow table
        Events in any order. Without a `schedule`, every block needs at least one row; a row whose outcome is missing
        gives a block's treatment without being an event.
    time, treatment : column names
    outcome : column name, or a (numerator, denominator) pair of them
        A pair, such as revenue and orders, gives the ratio of their totals, weighted by the denominator.
    period, block : durations such as "10min" and "1h"
        A block is a whole number of periods.
    treated : label, optional
        The value of `treatment` that means treated, unless it is 1, True, "yes", "treatment" or the like.
    market : column name, optional
        Markets have independent schedules, unless they are `shared`.
    covariates : column names
        Things that treatment cannot affect. Numbers are averaged within a period; others must be constant in it.
    p : float or one per block, default=0.5
        The probability of treatment.
    origin : timestamp, optional
        Any moment at which a block begins. By default, the schedule's first, or the midnight before the first event.
    timezone : str, optional
        The zone whose clock and calendar the blocks follow; by default that of the times.
    wall_clock : bool, default=False
        Blocks shorter than a day also follow the local clock, so one of them is longer or shorter when it changes.
    pad : bool, default=False
        Complete the first and the last block with empty periods.
    aggregate : {"mean", "sum"}, default="mean"
        A period without events is NaN for "mean" and 0 for "sum". If treatment can affect whether there are
        events, use "sum": omitting empty periods would not be valid.
    weight : True or column name, optional
        True counts each event once, so that busy periods count more and the effect is per event; a column weights
        each event. With this or a ratio, the result has the periods' weights as a fifth field.
    schedule : table, optional
        What was assigned: one row for each block, with its start in the column `time` and its `treatment`. The log
        then needs no `treatment`, and the result covers the whole schedule. A block that is in neither table is left
        out. Without a `market` column, the schedule is shared by all markets.
    shared : bool, default=False
        All markets are on one schedule.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktest_rand.frames import to_periods
    >>> times = ["2024-05-01 09:05", "2024-05-01 09:40", "2024-05-01 09:50", "2024-05-01 10:00"]
    >>> log = pd.DataFrame({"at": times, "fare": [8, 10, 12, 9], "on": [0, 0, 0, 1]})
    >>> X, Y, A, design = to_periods(log, time="at", outcome="fare", treatment="on", period="30min", block="1h")
    >>> Y.tolist(), A.tolist()
    ([8.0, 11.0, 9.0], [0, 0, 1])
    """
    check_choice(aggregate, "aggregate", ("mean", "sum"))
    covariates, outcome = as_list(covariates), as_outcome(outcome)
    step, span = as_duration(period, "period"), as_duration(block, "block")
    if span % step:
        raise ValueError(f"A block ({block}) must be a whole number of periods ({period}).")
    names = [time, outcome, treatment if schedule is None else None, market, weight_column(weight), *covariates]
    table = Columns(frame, names, optional=[treatment])
    by_calendar = timezone is None and (wall_clock or not span % DAY)
    times = in_zone(as_timestamps(table.complete(time), table.source(time), one_zone=by_calendar), timezone)
    measure = Measure(table, outcome, weight)
    if measure.weighted and aggregate == "sum":
        raise ValueError(
            "`weight` and ratios average the events of a period, so they cannot be used with aggregate='sum'."
        )
    market_of, markets = (np.zeros(len(table), np.int64), None) if market is None else table.labels(market)
    on = np.full(len(table), np.nan)
    if treatment in table:
        on = table.treatment(treatment, treated, gaps=schedule is not None)
    marks = Marks(times, market_of, on)
    if schedule is not None:
        planned, for_all = read_schedule(
            schedule, time, treatment, treated, market, markets, times.tz, timezone is not None
        )
        marks = Marks(times.append(planned.times), np.append(market_of, planned.schedule_of), np.append(on, planned.on))
        origin, pad, shared = planned.times.min() if origin is None else origin, True, shared or for_all
    grid = lay_out(marks.times, step, span, origin, wall_clock, pad)
    if schedule is not None:
        grid = grid.keeping(np.bincount(grid.block_of[grid.period_of]) > 0)
    shape = (int(market_of.max()) + 1, len(grid.starts))
    check_memory(64.0 * shape[0] * shape[1], f"{shape[0]:,} markets of {shape[1]:,} periods", "Use a longer `period`.")
    if shared:
        marks = marks._replace(schedule_of=0 * marks.schedule_of)
    A = Treatments(marks, len(marks.on) - len(table), grid, None if shared else markets, market).of_blocks()
    cells = market_of * shape[1] + grid.period_of[: len(table)]

    def name(cell: int) -> str:
        where = "" if markets is None else f" in market {show(markets[cell // shape[1]])}"
        return f"the period that begins at {grid.starts[cell % shape[1]]}{where}"

    n_cells = shape[0] * shape[1]
    Y, weights = measure.totals(cells, n_cells) if aggregate == "sum" else measure.means(cells, n_cells, name)
    if outcome not in table or weight_column(weight) is not None:  # Otherwise a row without an outcome is no event.
        weights = measure.allow_for_gaps(weights, cells, measure.absent)
    features = {column: _per_cell(table[column], table.feature(column), cells, Y.size, times) for column in covariates}
    if aggregate == "sum":
        _check_zeros(np.bincount(cells, minlength=Y.size).reshape(shape), bool(features), grid, name)
    design = SwitchbackDesign(
        np.bincount(grid.block_of),
        p,
        n_markets=None if markets is None else shape[0],
        shared=shared and markets is not None,
        period_labels=grid.starts,
        market_labels=markets,
    )
    A, form = np.broadcast_to(A[:, grid.block_of], shape).copy(), shape[1:] if market is None else shape
    experiment = Experiment(pd.DataFrame(features) if features else None, Y.reshape(form), A.reshape(form), design)
    return WeightedExperiment(*experiment, weights.reshape(form)) if measure.weighted else experiment


def _check_zeros(n_rows: Array, has_covariates: bool, grid: Grid, name: Callable[[int], str]) -> None:
    """A sum of no events is 0, which is true only where the log was running."""
    if has_covariates and (n_rows == 0).any():
        raise ValueError(
            f"The log has a gap: {name(int((n_rows == 0).argmax()))} has no row, so its covariates are missing exactly "
            "because its outcome is 0, and adjusting for them would remove part of the treatment effect. Add a row for "
            "every period, with the covariates and a missing outcome, or leave `covariates` out."
        )
    silences = np.diff(np.unique(grid.block_of[n_rows.any(axis=0)]), prepend=-1, append=grid.block_of[-1] + 1) - 1
    if max(silences[0], silences[-1]) > 1 + silences[1:-1].max(initial=0):
        warn(
            f"The schedule has {silences[0]} blocks before the log's first event and {silences[-1]} after its last. "
            "Their outcomes are taken to be 0. If the log does not cover them, drop them from the schedule.",
            DataWarning,
        )


def _per_cell(column: pd.Series, values: Array, cells: Array, n_cells: int, times: pd.DatetimeIndex) -> pd.Series:
    """Average a covariate's `values`, as they were read, in each period. Categories and dates keep their own type."""
    by_cell = pd.Series(values).groupby(cells)
    if values.dtype != object and (column.dtype.kind not in "mM" or by_cell.nunique().max() > 1):
        return by_cell.mean().reindex(range(n_cells))
    if (varies := by_cell.transform("nunique") > 1).any():
        raise ValueError(
            f"Column {column.name!r} is not numeric and varies within the period of {times[varies.argmax()]}. "
            "Encode it as numbers, which are averaged."
        )
    return column.where(pd.notna(values)).groupby(cells).first().reindex(range(n_cells))
