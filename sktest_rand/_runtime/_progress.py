"""Say how long a run will take, once it is clear that it is long."""

import logging
from collections.abc import Iterator
from time import monotonic
from typing import TypeVar

_T = TypeVar("_T")
_PATIENCE = 10.0  # Seconds.


def with_forecast(results: Iterator[_T], total: int, what: str) -> Iterator[_T]:
    """Log one notice if the results have taken a while, and the rest would take as long again at the same rate."""
    start, given = monotonic(), False
    for done, result in enumerate(results, 1):
        elapsed = monotonic() - start
        if not given and elapsed > _PATIENCE and 2 * done < total:
            given, minutes = True, max(round(elapsed / done * (total - done) / 60), 1)
            logging.getLogger("sktest_rand").warning(
                f"{what} has run {done:,} of its {total:,} tests in {elapsed:.0f} seconds. At that rate the rest would "
                f"take about {minutes:,} min. Ask for fewer tests, lower `n_resamples` or raise `n_jobs` to "
                "shorten the wait; `verbose=True` shows a progress bar."
            )
        yield result
