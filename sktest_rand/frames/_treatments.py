"""Find the treatment of each block of a switchback, from a log's events and from a table of what was assigned."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import as_timestamps, find_label, show
from .._typing import Array, Frame, Label
from ._columns import Columns
from ._grid import Grid, in_zone


class Marks(NamedTuple):
    """Moments at which a schedule, counted from 0, is known to have been `on` (0 or 1) or is not known (NaN)."""

    times: pd.DatetimeIndex
    schedule_of: Array
    on: Array


def read_schedule(
    schedule: Frame,
    time: Label,
    treatment: Label,
    treated: Label,
    market: Label,
    markets: Any,
    zone: Any,
    zone_named: bool,
) -> tuple[Marks, bool]:
    """Return a schedule's rows, and whether all markets share them. `zone` is that of the log's times."""
    table = Columns(schedule, [time, treatment], "schedule", optional=[market])
    times, schedule_of = as_timestamps(table.complete(time), table.source(time)), np.zeros(len(table), np.int64)
    if (times.tz is None) != (zone is None) and not zone_named:
        zoned, plain = ("schedule", "log") if zone is None else ("log", "schedule")
        raise ValueError(
            f"The {zoned}'s times have a time zone, but the {plain}'s have none. Name the time zone with `timezone=`."
        )
    if market in table:
        codes, labels = table.labels(market)
        positions = [find_label(label, markets.tolist()) for label in labels.tolist()]
        if None in positions:
            raise ValueError(
                f"The schedule has market {show(labels[positions.index(None)])}, but the log has no event there. "
                "Correct its name, or drop it from the schedule."
            )
        schedule_of = np.array(positions)[codes]
    return Marks(in_zone(times, zone), schedule_of, table.treatment(treatment, treated)), market not in table


class Treatments:
    """The marks of a log, followed by `n_scheduled` of a schedule, placed in the blocks of a `grid`."""

    def __init__(self, marks: Marks, n_scheduled: int, grid: Grid, markets: Any, market: Label) -> None:
        self._marks, self._grid, self._markets, self._market = marks, grid, markets, market
        self._scheduled = np.arange(len(marks.on)) >= len(marks.on) - n_scheduled
        self._shape = 1 if markets is None else len(markets), int(grid.block_of[-1]) + 1
        self._blocks = marks.schedule_of * self._shape[1] + grid.block_of[grid.period_of]

    def of_blocks(self) -> Array:
        """Return 0 or 1 for each schedule and block."""
        n_off, n_on = (self._count(self._marks.on == state) for state in (0, 1))
        self._check_starts()
        if (mixed := (n_on > 0) & (n_off > 0)).any():
            raise self._mixed(int(mixed.argmax()))
        if self._scheduled.any() and (unknown := self._count(self._scheduled) == 0).any():
            raise ValueError(
                f"The schedule has no row for {self._name(int(unknown.argmax()))}. It needs one for each block that "
                "was assigned, even if the treatment stayed the same; drop any events from outside the experiment."
            )
        if (unknown := n_on + n_off == 0).any():
            raise ValueError(
                f"The log has no row in {self._name(int(unknown.argmax()))}, so its treatment is unknown. Pass what "
                "was assigned as `schedule=`; or add a row with that time, the treatment and a missing outcome."
            )
        return (n_on > 0).astype(np.int64).reshape(self._shape)

    def _check_starts(self) -> None:
        """A switch within a block would put the events before it under the wrong treatment, unnoticed."""
        grid, times = self._grid, self._marks.times
        at_start = self._scheduled & (times == grid.block_start(grid.block_of[grid.period_of]))
        if (late := self._scheduled & (self._count(at_start) == 0)[self._blocks]).any():
            first = np.flatnonzero(late)[times[late].argmin()]
            raise ValueError(
                f"The schedule has a row at {times[first]}, but none at the start of "
                f"{self._name(self._blocks[first])}. Check `block` and `origin`, and pass `wall_clock=True` if blocks "
                "follow the local clock. All markets must share the same block boundaries."
            )

    def _count(self, marks: Array) -> Array:
        return np.bincount(self._blocks, marks, self._shape[0] * self._shape[1])

    def _name(self, at: int) -> str:
        schedule, block = divmod(at, self._shape[1])
        where = "" if self._markets is None else f" in market {show(self._markets[schedule])}"
        return f"the block that begins at {self._grid.block_start(block)}{where}"

    def _mixed(self, at: int) -> ValueError:
        inside = np.flatnonzero((self._blocks == at) & ~np.isnan(self._marks.on))
        inside = inside[np.argsort(self._marks.times[inside], kind="stable")]
        times, on, scheduled = self._marks.times[inside], self._marks.on[inside], self._scheduled[inside]
        if scheduled.any() and np.ptp(on[scheduled]) == 0:
            return ValueError(
                f"The log's treatment at {times[np.argmax(on != on[scheduled][0])]} is not the schedule's for "
                f"{self._name(at)}. Check that both use the same time zone. To analyse by assigned treatment "
                "(intention to treat), drop the log's treatment column."
            )
        switches = np.flatnonzero(np.diff(on)) + 1
        remedy = "Check `block`, and pass `origin=` or `timezone=` if blocks do not line up with midnight."
        if self._market is None:
            markets = "If the log holds several markets, each with its own schedule, name their column in `market=`."
            # A wrong grid shows as one clean switch. Two schedules interleave.
            if len(switches) > 1 or times[switches[0]] == times[switches[0] - 1]:
                remedy = f"Both treatments occur at the same time there. {markets} Otherwise: {remedy}"
            else:
                remedy = f"{remedy} {markets}"
        elif self._markets is None:
            remedy = f"If the markets have schedules of their own, leave out `shared`. Otherwise: {remedy}"
        return ValueError(f"Treatment changes at {times[switches[0]]}, inside {self._name(at)}. {remedy}")
