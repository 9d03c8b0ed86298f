"""From an event log to the periods and blocks of a switchback."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from .._experiment import Experiment
from .._inputs import Source, as_timestamps, check_choice, show
from .._runtime import check_memory
from .._typing import Array, Frame, Label, Values
from ..designs import SwitchbackDesign
from ._columns import Columns, as_list

_DAY = pd.Timedelta(days=1)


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
) -> Experiment:
    """Turn a timestamped log into `(X, Y, A, design)` for the switchback tests.

    A period includes its start and not its end, so an event exactly at a switch belongs to the new block. Times
    with a zone are binned by elapsed time, so a repeated clock hour is two hours; only periods or blocks of whole
    days follow the local calendar. The result runs from the first period with a row to the last.

    Parameters
    ----------
    frame : pandas, Polars or PyArrow table
        Events in any order. Every block needs at least one row; a row whose outcome is missing gives a block's
        treatment without being an event.
    time, outcome, treatment : column names
    period, block : durations such as "10min" and "1h"
        A block is a whole number of periods.
    treated : label, optional
        The value of `treatment` that means treated, unless it is 1, True, "yes", "treatment" or the like.
    market : column name, optional
        Markets with independent schedules.
    covariates : column names
        Things that treatment cannot affect. Numbers are averaged within a period; others must be constant in it.
    p : float or one per block, default=0.5
        The probability of treatment.
    origin : timestamp, optional
        Any moment at which a block begins. By default, the midnight before the first event.
    timezone : str, optional
        The zone whose clock and calendar the blocks follow; by default that of the times.
    wall_clock : bool, default=False
        Blocks shorter than a day also follow the local clock, so one of them is longer or shorter when it changes.
    pad : bool, default=False
        Complete the first and the last block with empty periods.
    aggregate : {"mean", "sum"}, default="mean"
        A period without events is NaN for "mean" and 0 for "sum". If treatment can affect whether there are
        events, use "sum": omitting empty periods would not be valid.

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
    covariates, step, span = as_list(covariates), _duration(period, "period"), _duration(block, "block")
    if span % step:
        raise ValueError(f"A block ({block}) must be a whole number of periods ({period}).")
    table = Columns(frame, [time, outcome, treatment, market, *covariates])
    times = _in_zone(as_timestamps(table.complete(time), table.source(time)), timezone)
    period_of, starts, block_of = _lay_out(times, step, span, origin, wall_clock, pad)
    market_of, markets = (np.zeros(len(table), np.int64), None) if market is None else table.labels(market)
    shape = (int(market_of.max()) + 1, len(starts))
    check_memory(64.0 * shape[0] * shape[1], f"{shape[0]:,} markets of {shape[1]:,} periods", "Use a longer `period`.")
    cells, values = market_of * len(starts) + period_of, table.outcomes(outcome)
    # Summing in order of value makes the result independent of the order of the rows, to the last digit.
    events = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    Y = np.bincount(cells[events], values[events], np.prod(shape)).astype(float)
    if aggregate == "mean":
        counts = np.bincount(cells[events], minlength=len(Y))
        Y /= np.where(counts > 0, counts, np.nan)

    n_blocks, on = int(block_of[-1]) + 1, table.treatment(treatment, treated)
    blocks = market_of * n_blocks + block_of[period_of]
    rows, n_on = (np.bincount(blocks, weights, shape[0] * n_blocks) for weights in (None, on))

    def name(at: Any) -> str:
        where = "" if markets is None else f" in market {show(markets[at // n_blocks])}"
        return f"the block that begins at {starts[np.searchsorted(block_of, at % n_blocks)]}{where}"

    if (mixed := (n_on > 0) & (n_on < rows)).any():
        inside = np.flatnonzero(blocks == mixed.argmax())
        inside = inside[np.argsort(times[inside], kind="stable")]
        raise _mixed_block(times[inside], on[inside], name(mixed.argmax()), market)
    if (rows == 0).any():
        raise ValueError(
            f"The log has no row in {name((rows == 0).argmax())}, so its treatment is unknown. Add a row with that "
            "time, the treatment and a missing outcome."
        )
    A = (n_on > 0).astype(np.int64).reshape(shape[0], n_blocks)[:, block_of]
    X = (
        pd.DataFrame({name: _per_cell(table[name], table.feature(name), cells, Y.size, times) for name in covariates})
        if covariates
        else None
    )
    if X is not None and aggregate == "sum" and (gaps := np.bincount(cells, minlength=Y.size) == 0).any():
        raise ValueError(
            f"The period that begins at {starts[gaps.argmax() % len(starts)]} has no row, so its covariates are "
            "missing "
            "exactly because its outcome is 0, and adjusting for them would absorb the effect. Add a row for every "
            "period, with the covariates and a missing outcome, or leave `covariates` out."
        )
    labels = {"period_labels": starts, "market_labels": markets, "n_markets": None if markets is None else shape[0]}
    design = SwitchbackDesign(np.bincount(block_of), p, **labels)
    return Experiment(X, Y, A[0], design) if market is None else Experiment(X, Y.reshape(shape), A, design)


def _duration(value: Any, name: str) -> pd.Timedelta:
    problem = ValueError(f"`{name}` must be a positive duration with a unit, such as '10min', but got {value!r}.")
    if isinstance(value, int | float) or (isinstance(value, str) and value.strip().isdigit()):
        raise problem
    try:
        duration = pd.Timedelta(f"1{value}" if isinstance(value, str) and value.isalpha() else value)
    except ValueError as error:
        raise problem from error
    if not duration > pd.Timedelta(0):
        raise problem
    return duration


def _mixed_block(times: pd.DatetimeIndex, on: Array, block: str, market: Label) -> ValueError:
    """Explain a block whose events, in order of time, have both treatments."""
    switches = np.flatnonzero(np.diff(on)) + 1
    remedy = "Check `block`, and pass `origin=` or `timezone=` if blocks do not line up with midnight."
    if market is None:
        markets = "If the log holds several markets, each with its own schedule, name their column in `market=`."
        # A wrong grid shows as one clean switch. Two schedules interleave.
        interleaved = len(switches) > 1 or times[switches[0]] == times[switches[0] - 1]
        remedy = (
            f"Both treatments run side by side there. {markets} Otherwise: {remedy}"
            if interleaved
            else f"{remedy} {markets}"
        )
    return ValueError(f"Treatment changes at {times[switches[0]]}, inside {block}. {remedy}")


def _in_zone(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    if zone is None or times.tz is not None:
        return times if zone is None else times.tz_convert(zone)
    local = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if local.isna().any():
        raise ValueError(
            f"The time {times[local.isna()][0]} is repeated or skipped in {zone}. Give times with offsets."
        )
    return local


def _lay_out(
    times: pd.DatetimeIndex, step: pd.Timedelta, span: pd.Timedelta, origin: Any, wall_clock: bool, pad: bool
) -> tuple[Array, Any, Array]:
    """Return each event's period, each period's start, and each period's block."""
    zone = times.tz
    origin = (
        times.min().tz_localize(None).normalize()
        if origin is None
        else as_timestamps(pd.Series([origin]), Source("`origin`"))[0]
    )
    if origin.tz is not None and zone is None:
        raise ValueError("`origin` has a time zone but the log's times have none.")
    local = {"ambiguous": True, "nonexistent": "shift_forward"}
    origin = origin.tz_localize(zone, **local) if origin.tz is None else origin.tz_convert(zone)

    def count(moments: pd.DatetimeIndex, length: pd.Timedelta, by_calendar: bool) -> Array:
        elapsed = moments.tz_localize(None) - origin.tz_localize(None) if by_calendar else moments - origin
        return np.asarray(elapsed // length, np.int64)

    periods = count(times, step, not step % _DAY)
    margin = 2 * (span // step) * pad
    first, n_periods = int(periods.min()) - margin, int(np.ptp(periods)) + 1 + 2 * margin
    check_memory(
        64.0 * n_periods, f"{n_periods:,} periods from {times.min()} to {times.max()}", "Use a longer `period`."
    )
    offsets = pd.TimedeltaIndex(np.arange(first, first + n_periods) * step.to_timedelta64())
    starts = origin + offsets if step % _DAY else (origin.tz_localize(None) + offsets).tz_localize(zone, **local)
    # When the clock goes back, a block that has ended does not begin again.
    blocks = np.maximum.accumulate(count(starts, span, wall_clock or not span % _DAY))
    used = np.flatnonzero((blocks >= blocks[margin]) & (blocks <= blocks[-1 - margin]))
    return periods - first - used[0], starts[used], np.unique(blocks[used], return_inverse=True)[1]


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
