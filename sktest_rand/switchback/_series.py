"""A switchback experiment, checked and put in one form, and the sections that its design is cut into."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._condition import Data, check_sample_ratio
from .._engine import Law
from .._inputs import Covariates, NoComparisonError, as_array, select_rows
from .._runtime import kernel
from .._typing import Array, Model
from ..designs import SwitchbackDesign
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
    """Outcomes and schedules (markets, periods), and the law of the block labels, market by market."""

    data: Data
    design: SwitchbackDesign
    Y: Array
    schedule: Array
    law: Law
    labels: Array  # (markets, blocks)

    @classmethod
    def of(cls, data: Data, missing: str) -> "Series":
        design = data.design.declared
        if not isinstance(design, SwitchbackDesign):
            raise ValueError(f"This test needs a SwitchbackDesign, but got a {type(design).__name__}.")
        plan, shape = data.design.plan(data.A), as_array(data.A, "A").shape
        if data.Y.shape != shape:
            raise ValueError(f"`Y` has shape {data.Y.shape} but `A` has {shape}; both hold one value per period.")
        data.require_complete(missing)
        Y = np.atleast_2d(data.Y)
        labels = plan.observed.reshape(len(Y), -1)
        series = cls(data, design, Y, plan.rows(plan.observed).reshape(Y.shape), plan.law, labels)
        if len(Y) > 1:
            check_markets(labels, series.next_chances, design.market_labels)
        check_sample_ratio(plan)
        if design.strata is None:
            check_switches(labels, np.broadcast_to(design.p, design.block_lengths.shape))
        return series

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

    def covariates(self, focal: Array, trend: int, model: Model) -> Covariates:
        """What an outcome model may see at the focal periods: `X` and time."""
        period = np.nonzero(focal)[1]
        given = self.data.covariates
        if self.data.X is None:
            covariates = Covariates(None, len(period))
        else:
            covariates = given.take(np.flatnonzero(focal) if given.n_rows == focal.size else period)
        if model is None:
            return covariates
        time = 2 * period / max(focal.shape[1] - 1, 1) - 1
        columns = {"time" + f"_{power}" * (power > 1): time**power for power in range(1, trend + 1)}
        return (
            covariates.extend(np.column_stack(list(columns.values())).astype(float), list(columns))
            if columns
            else covariates
        )

    def markets(self, focal: Array, model: Model) -> Array | None:
        """The market of each focal period, if an outcome model should centre on it. Strata already do."""
        return np.nonzero(focal)[0] if len(focal) > 1 and model is not None and self.design.strata is None else None

    def own_rows(self, focal: Array) -> Any:
        """The user's own `X` at the focal periods."""
        per_cell = self.data.covariates.n_rows == focal.size
        return select_rows(self.data.X, np.flatnonzero(focal) if per_cell else np.nonzero(focal)[1])

    def describe(self, focal: Array) -> dict[str, Any]:
        """The fitted attributes `focal_periods_` and `timeline_`."""
        market, period = np.indices(focal.shape).reshape(2, -1)
        labels = self.design.period_labels
        columns = {"market": market, "period": period if labels is None else pd.Index(labels)[period]}
        columns |= {"treated": self.schedule.ravel() == 1, "outcome": self.Y.ravel(), "focal": focal.ravel()}
        return {"focal_periods_": focal.reshape(self.data.Y.shape), "timeline_": pd.DataFrame(columns)}
