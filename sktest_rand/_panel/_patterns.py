"""Look for values that follow each unit's start: gaps in the outcomes, or effects that a constant leaves over."""

import numpy as np

from .._inference import UNLIKELY, chance_of_sum
from .._runtime import warn
from .._typing import Array
from ..exceptions import AssumptionWarning, NoComparisonError
from ._panel import Panel

_CANDIDATES = 3
_BLANK_LEVEL = 0.02


def chance_at_lag(panel: Panel, chances: Array, values: Array, lag: int) -> float:
    """Bound the chance that `values` (randomized units, periods) add up to as much as they do at this lag."""
    starts = panel.layout.require_starts()
    reached = (starts <= panel.n_periods) & (starts + lag >= 1) & (starts + lag <= panel.n_periods)
    scores = values[:, np.clip(starts + lag - 1, 0, panel.n_periods - 1)] * reached
    return chance_of_sum(scores, chances, panel.law, panel.observed)


def highest_lag(panel: Panel, chances: Array, values: Array, first: int) -> tuple[float, int]:
    """Return the lag, from `first` on, at which centred `values` are highest, after its chance, paid for the search."""
    lags, started = _lags(panel)
    cells = started & (lags >= first)
    if not cells.any():
        return 1.0, first
    variances = np.broadcast_to((values**2).mean(axis=0), values.shape)
    sums, spreads = (np.bincount(lags[cells] - first, table[cells]) for table in (values, variances))
    candidates = np.argsort(-sums / np.sqrt(np.maximum(spreads, 1e-300)))[:_CANDIDATES] + first
    return min((len(sums) * chance_at_lag(panel, chances, values, lag), int(lag)) for lag in candidates)


def _lags(panel: Panel) -> tuple[Array, Array]:
    """Each randomized unit's lag in each period, and whether it starts at all."""
    starts = panel.layout.require_starts()[panel.observed, None]
    lags = np.arange(1, panel.n_periods + 1) - starts
    return lags, np.broadcast_to(starts <= panel.n_periods, lags.shape)


def check_panel_gaps(panel: Panel, chances: Array, lag: int | None = None) -> None:
    """Refuse or warn of missing outcomes that follow the assignment, for a test of one `lag` or of the whole panel."""
    counted = panel.treated + panel.untreated > 0
    absent = np.isnan(panel.Y) & counted
    if not absent.any():
        return
    if panel.compares(np.ones_like(absent)) and not panel.compares(~absent):
        raise NoComparisonError(
            "No period has outcomes for both treated and untreated units of one block, so there is nothing to "
            "compare: the missing outcomes follow the assignment."
        )
    excess = _excess(panel, absent, counted)
    blank = [] if panel.starts is None else _blank_lags(panel, chances, absent | ~counted, excess)
    if blank and lag is None:
        raise ValueError(
            f"Missing outcomes follow the assignment: every unit lacks its outcome at lag {blank[0]} from its start "
            "period. The missing values reveal the start periods, so a test of the whole panel is not valid. Fill them "
            "in; or, if they are a transition period, say so with `transition=` in the design or in to_panel."
        )
    if blank:  # A test of a later lag reads none of these cells under any draw, so only the other gaps matter.
        lags, started = _lags(panel)
        counted &= ~(started & np.isin(lags, [at for at in blank if at >= 0]))[panel.units]
        excess, blank = _excess(panel, absent, counted), [at for at in blank if at < 0]
    while_treated = excess @ panel.exposure.T
    found = [
        (chance_of_sum(sign * while_treated, chances, panel.law, panel.observed), where)
        for sign, where in ((1, "while units are treated"), (-1, "while units are untreated"))
    ]
    if panel.starts is not None:
        chance, worst = highest_lag(panel, chances, excess, 1 - panel.n_periods)
        found.append((0.0 if blank else chance, f"at lag {blank[0] if blank else worst} from the start period"))
    chance, where = min(found)
    if chance < UNLIKELY:
        warn(
            f"Missing outcomes follow the assignment: more are missing {where} than can be explained by chance. "
            "`missing='omit'` assumes that missingness does not depend on treatment, so the result may be biased. "
            "Fill in the missing values, or keep only periods in which treatment cannot have caused outcomes to be "
            "missing.",
            AssumptionWarning,
        )


def _excess(panel: Panel, absent: Array, counted: Array) -> Array:
    """How many more of its `counted` outcomes each randomized unit lacks than is usual in each period."""
    rates = (absent & counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    return panel.layout.add_up((absent - rates) * counted)


def _blank_lags(panel: Panel, chances: Array, absent: Array, excess: Array) -> list[int]:
    """The lags at which no unit has an outcome though others do in those periods, unless that may be luck."""
    lags, started = _lags(panel)
    cells, shift = started & ~absent.all(axis=0), panel.n_periods - 1
    n_cells = np.bincount(lags[cells] + shift)
    n_seen = np.bincount(lags[cells] + shift, panel.layout.add_up(1.0 - absent)[cells])
    blank = (np.flatnonzero((n_cells > 0) & (n_seen == 0)) - shift).tolist()
    # A lag that only one cohort reaches is blank whenever that cohort has a gap of its own.
    shared = [lag for lag in blank if (cells & (lags == lag)).any(axis=0).sum() > 1]
    shared = [lag for lag in shared if not 0 <= lag < panel.transition]
    return [lag for lag in shared if chance_at_lag(panel, chances, excess, lag) < _BLANK_LEVEL]
