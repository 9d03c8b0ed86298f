"""Cut time into the periods and blocks of a switchback."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import Source, as_timestamps
from .._runtime import check_memory
from .._typing import Array

DAY = pd.Timedelta(days=1)


class Grid(NamedTuple):
    """The period of each time given, and each period's start and block."""

    period_of: Array
    starts: Any
    block_of: Array

    def keeping(self, blocks: Array) -> "Grid":
        """Leave out the blocks that are not in this mask. No time may lie in one."""
        periods = blocks[self.block_of]
        return Grid(
            (np.cumsum(periods) - 1)[self.period_of],
            self.starts[periods],
            (np.cumsum(blocks) - 1)[self.block_of[periods]],
        )

    def block_start(self, block: int | Array) -> Any:
        return self.starts[np.searchsorted(self.block_of, block)]


def as_duration(value: Any, name: str) -> pd.Timedelta:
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


def in_zone(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    try:
        pd.Timestamp(0, tz=zone)
    except (KeyError, ValueError, TypeError):
        raise ValueError(f"`timezone` must name a zone, such as 'America/New_York', but got {zone!r}.") from None
    if zone is None or times.tz is not None:
        return times if zone is None else times.tz_convert(zone)
    local = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if local.isna().any():
        raise ValueError(
            f"The time {times[local.isna()][0]} is repeated or skipped in {zone}, as happens when the clocks change. "
            "Give times with offsets."
        )
    return local


def lay_out(
    times: pd.DatetimeIndex, step: pd.Timedelta, span: pd.Timedelta, origin: Any, wall_clock: bool, pad: bool
) -> Grid:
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

    periods = count(times, step, not step % DAY)
    margin = 2 * (span // step) * pad
    first, n_periods = int(periods.min()) - margin, int(np.ptp(periods)) + 1 + 2 * margin
    check_memory(
        64.0 * n_periods,
        f"{n_periods:,} periods from {times.min()} to {times.max()}",
        "Use a longer `period`, or drop stray times.",
    )
    offsets = pd.TimedeltaIndex(np.arange(first, first + n_periods) * step.to_timedelta64())
    starts = origin + offsets if step % DAY else (origin.tz_localize(None) + offsets).tz_localize(zone, **local)
    # When the clock goes back, a block that has ended does not begin again.
    blocks = np.maximum.accumulate(count(starts, span, wall_clock or not span % DAY))
    used = np.flatnonzero((blocks >= blocks[margin]) & (blocks <= blocks[-1 - margin]))
    return Grid(periods - first - used[0], starts[used], np.unique(blocks[used], return_inverse=True)[1])
