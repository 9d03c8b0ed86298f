"""Where and when the periods of a time series are: their market, their time, and their place in each cycle."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ._text import Source
from ._times import as_timestamps

Seasons = str | float | Sequence[float] | None
_CYCLES = {"day": pd.Timedelta(days=1), "week": pd.Timedelta(days=7)}
_MONDAY = pd.Timestamp("2001-01-01")


class Timing(NamedTuple):
    """Each array has a value for each row. Rows are in order of market, and then of time."""

    markets: Array
    times: Array  # Elapsed time, in periods.
    spans: Array  # The stretch of time that is randomized with the row. It is the same for all markets.
    cycles: dict[str, Array]  # By the name of a cycle, the number of periods since it began.
    spans_are_sections: bool = True  # If not, they are strata.

    def take(self, rows: Array) -> "Timing":
        cycles = {name: places[rows] for name, places in self.cycles.items()}
        return self._replace(markets=self.markets[rows], times=self.times[rows], spans=self.spans[rows], cycles=cycles)

    @property
    def features(self) -> dict[str, Array]:
        """What a learner is told."""
        columns = {f"period_of_{name}": places for name, places in self.cycles.items()}
        return columns | ({"market": self.markets} if self.markets.any() else {})


def as_clock(labels: Any) -> pd.DatetimeIndex | None:
    """Return labels that are moments, dates, or text that names them, as times; and None for any others."""
    if labels is None:
        return None
    column = pd.Series(pd.Index(labels).to_flat_index())
    if column.dtype.kind in "biufm" or column.hasnans:
        return None
    try:
        return as_timestamps(column, Source("The periods' labels"))
    except ValueError:
        return None


def read_clock(labels: Any, n_periods: int, seasons: Seasons) -> tuple[Array, dict[str, Array]]:
    """Return the `times` and the `cycles` of the first periods. Their `labels` are the clock, if they are times."""
    times, clock = np.arange(n_periods), as_clock(labels)
    automatic = isinstance(seasons, str) and seasons == "auto"
    cycles = {f"{length:g}": (times % length).astype(np.int64) for length in ([] if automatic else _lengths(seasons))}
    if clock is None or len(clock) < 2 or not (clock[1:] > clock[:-1]).all():
        return times, cycles
    period, clock = (clock[1:] - clock[:-1]).median(), clock[:n_periods]
    if automatic:
        local = clock.tz_localize(None) - _MONDAY
        cycles = {name: np.asarray(local % cycle // period) for name, cycle in _CYCLES.items() if cycle > period}
    return np.asarray((clock - clock[0]) / period), cycles


def _lengths(seasons: Any) -> list[float]:
    lengths = [] if seasons is None else np.atleast_1d(np.asarray(seasons, object)).tolist()
    if not all(isinstance(length, int | float | np.number) and 2 <= length < np.inf for length in lengths):
        raise ValueError(
            "`seasons` must be 'auto', None, or the lengths of the cycles in periods, each at least 2, such as "
            f"[24, 168] for the days and weeks of hourly periods; but got {seasons!r}."
        )
    return lengths
