"""A switchback experiment, checked and put in one form, and the sections that its design is cut into."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import PERIOD_GAP_REMEDY, Data, check_balance, check_sample_ratio
from .._data import (
    Covariates,
    Seasons,
    Timing,
    as_array,
    as_binary,
    check_integer,
    label_codes,
    read_clock,
    select_rows,
)
from .._draws import Law, Plan, merge_runs
from .._runtime import kernel
from .._typing import Array
from ..designs import SwitchbackDesign
from ..exceptions import NoComparisonError
from ._schedules import check_markets, check_switches


class Sections(NamedTuple):
    """The first and last block of each section, and for each period its section, or -1 if it is not focal."""

    first: Array
    last: Array
    of_period: Array


@kernel
def _pool(lengths: Array, n_periods: int, n_blocks: int) -> Array:
    """Return the last block of each section, pooling greedily until it has enough periods and blocks."""
    last, count, periods, blocks = np.empty(len(lengths), np.int64), 0, 0, 0
    for block in range(len(lengths)):
        periods, blocks = periods + lengths[block], blocks + 1
        if periods >= n_periods and blocks >= n_blocks:
            last[count], count, periods, blocks = block, count + 1, 0, 0
    return last[:count]


@dataclass(frozen=True)
class Series:
    """Outcomes, weights and treatments (markets, periods), and the law of the block labels, schedule by schedule.

    In a `restricted` design only `law` is known, and `design` gives no more than the blocks' lengths.
    """

    data: Data
    design: SwitchbackDesign
    Y: Array
    weights: Array | None
    schedule: Array
    law: Law
    labels: Array  # (schedules, blocks). Markets that share a schedule have one row.
    restricted: bool

    @classmethod
    def of(cls, data: Data, missing: str) -> "Series":
        design, restricted = data.design.kind, not isinstance(data.design.declared, SwitchbackDesign)
        if not isinstance(design, SwitchbackDesign) and not data.design.is_custom:
            raise ValueError(
                f"This test needs a SwitchbackDesign, or a CustomDesign that draws the schedule, but got a "
                f"{type(design).__name__}."
            )
        plan, shape = data.design.plan(data.A), as_array(data.A, "A").shape
        if data.Y.shape != shape:
            raise ValueError(f"`Y` has shape {data.Y.shape} but `A` has {shape}; both hold one value per period.")
        data.require_complete(missing, remedy=PERIOD_GAP_REMEDY)
        if not isinstance(design, SwitchbackDesign):
            if data.design.by_row("blocks") is not None or data.design.by_row("clusters") is not None:
                raise ValueError(
                    "The blocks of a switchback schedule are inferred from the design's draws, so leave out `blocks` "
                    "and `clusters`."
                )
            design, plan = _in_blocks(plan)
        Y, labels = np.atleast_2d(data.Y), plan.observed.reshape(-1, len(design.block_lengths))
        weights = None if data.weights is None else np.atleast_2d(data.weights)
        series = cls(data, design, Y, weights, plan.rows(plan.observed).reshape(Y.shape), plan.law, labels, restricted)
        if restricted:
            return series
        if len(labels) > 1:
            check_markets(labels, series.next_chances, design.market_labels)
        check_sample_ratio(plan)
        check_balance(data, plan)
        if design.strata is None:
            check_switches(labels, np.broadcast_to(design.p, design.block_lengths.shape))
        return series

    @property
    def shared(self) -> bool:
        """Whether several markets are on one schedule."""
        return len(self.labels) < len(self.Y)

    @property
    def absent(self) -> Array:
        return np.atleast_2d(self.data.absent)

    def weights_of(self, focal: Array) -> Array | None:
        return None if self.weights is None else self.weights[focal]

    def pooled(self) -> "Series":
        """Average the markets that share a schedule into one, which carries their total weight."""
        if not self.shared:
            return self
        weights = np.where(np.isnan(self.Y), 0.0, 1.0 if self.weights is None else self.weights)
        totals, covariates = weights.sum(axis=0), self.data.covariates
        Y = (np.nan_to_num(self.Y) * weights).sum(axis=0) / np.where(totals > 0, totals, np.nan)
        if covariates.n_rows == self.Y.size:
            by_period = np.arange(self.Y.size).reshape(self.Y.shape).T.ravel()
            covariates = covariates.take(by_period).averaged(by_period % len(Y))
        totals = np.where((totals == 0) & self.absent.any(axis=0), np.nan, totals)
        data = replace(self.data, covariates=covariates, Y=Y, weights=totals)
        return replace(self, data=data, Y=Y[None], weights=totals[None], schedule=self.schedule[:1])

    @property
    def next_chances(self) -> Array:
        """Each block's chance of treatment given the blocks before it."""
        if self.law.strata is None:
            return self.law.probabilities[:, 1].reshape(self.labels.shape)
        backwards = pd.Series(self.labels.ravel()[::-1]).groupby(self.law.strata[::-1])
        return (backwards.cumsum() / (backwards.cumcount() + 1)).to_numpy()[::-1].reshape(self.labels.shape)

    @property
    def block_starts(self) -> Array:
        return np.cumsum(self.design.block_lengths) - self.design.block_lengths

    def sections(self, memory: int, pooling: int, name: str, needed: int = 1) -> Sections:
        """Cut the design into sections longer than `memory`. A tail too short to be one is left unused."""
        lengths = self.design.block_lengths
        last = _pool(np.array(lengths), memory + 1, pooling)
        if len(last) < needed:
            raise NoComparisonError(
                f"A {name} of {memory} is too long for this design: the test needs {needed} section(s) of at least "
                f"{memory + 1} periods and {pooling} block(s), but the {len(lengths)} blocks cover {lengths.sum()} "
                "periods."
            )
        first = np.append(0, last[:-1] + 1)
        ends = np.cumsum(lengths)[last]
        of_period = np.full(self.Y.shape[1], -1)
        of_period[: ends[-1]] = np.repeat(np.arange(len(last)), np.diff(ends, prepend=0))
        of_period[np.arange(len(of_period)) - self.block_starts[first][of_period] < memory] = -1
        return Sections(first, last, of_period)

    def covariates(self, focal: Array, test: Any, sections: Sections | None = None) -> Covariates:
        """What the outcome model of a `test` may see at the focal periods: `X`, the market and the time."""
        period, given = np.nonzero(focal)[1], self.data.covariates
        trend, timing = check_integer(test.trend, "trend"), self.timing(focal, test.seasons, sections)
        if self.data.X is None:
            covariates = Covariates(None, len(period))
        else:
            covariates = given.take(np.flatnonzero(focal) if given.n_rows == focal.size else period)
        if test.outcome_model is None:
            return covariates
        time = 2 * period / max(focal.shape[1] - 1, 1) - 1
        if trend:
            names = ["time" + f"_{power}" * (power > 1) for power in range(1, trend + 1)]
            covariates = covariates.extend(time[:, None] ** np.arange(1, trend + 1), names)
        return covariates.timed(timing)

    def timing(self, focal: Array, seasons: Seasons, sections: Sections | None = None) -> Timing:
        """A period is predicted from outside its section, which by default is its block.

        The coins of a stratum depend on one another by the inverse of its size, and the bias from that adds up over the
        strata. So if there are more strata than blocks in each, as with pairs, the whole stratum is left out.
        """
        (market, period), design, strata = np.nonzero(focal), self.design, self.law.strata
        spans = np.arange(len(design.block_lengths))
        small_strata = design.strata is not None and strata is not None and (strata.max() + 1) ** 2 > len(strata)
        if small_strata:
            spans = label_codes(design.strata, "strata")[0]
        elif sections is not None:
            spans = np.searchsorted(sections.last, spans)
        times, cycles = read_clock(design.period_labels, focal.shape[1], seasons)
        of_periods = Timing(np.zeros(len(times), np.int64), times, np.repeat(spans, design.block_lengths), cycles)
        return of_periods.take(period)._replace(markets=market, spans_are_sections=not small_strata)

    def own_rows(self, focal: Array) -> Any:
        """The user's own `X` at the focal periods."""
        per_cell = self.data.covariates.n_rows == focal.size
        return select_rows(self.data.X, np.flatnonzero(focal) if per_cell else np.nonzero(focal)[1])

    def describe(self, focal: Array) -> dict[str, Any]:
        """The fitted attributes `focal_periods_` and `timeline_`."""
        market, period = np.indices(focal.shape).reshape(2, -1)
        labels, names = self.design.period_labels, self.design.market_labels
        market = market if names is None else pd.Index(names)[market]
        columns = {"market": market, "period": period if labels is None else pd.Index(labels)[period]}
        columns |= {"treated": self.schedule.ravel() == 1, "outcome": self.Y.ravel(), "focal": focal.ravel()}
        return {"focal_periods_": focal.reshape(self.data.Y.shape), "timeline_": pd.DataFrame(columns)}


def _in_blocks(plan: Plan) -> tuple[SwitchbackDesign, Plan]:
    """Turn a plan over periods into one over the runs of periods that its draws never split."""
    recode = as_binary(plan.arms, "A")
    law, first = merge_runs(plan.law, recode)
    if (inside := (np.diff(plan.observed) != 0) & ~first[1:]).any():
        raise ValueError(
            f"Treatment changes in period {inside.argmax() + 1} (counted from 0), where the design's schedules "
            f"never do."
        )
    block_of = np.cumsum(first) - 1
    return SwitchbackDesign(np.bincount(block_of)), Plan(law, np.arange(2), block_of, recode[plan.observed[first]])
