"""One system switched between treatment and control over time."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._data import as_binary, as_labels, as_numbers, as_probabilities, as_vector, check_integer, label_codes, show
from .._draws import Independent, Law, Permutation, Plan
from .._typing import Array, Label, Values
from ._base import Design


class SwitchbackDesign(Design):
    """A switchback: time is divided into consecutive blocks, and each is assigned by its own coin flip.

    `A` and `Y` hold one value per period, with shape (T,), or (markets, T) for several markets.
    `X` has one row per period, or one per market and period, market by market.

    Parameters
    ----------
    block_lengths : sequence of int
        The number of periods in each block.
    p : float or array-like of shape (n_blocks,), default=0.5
        The probability of treatment.
    strata : array-like of shape (n_blocks,), optional
        Groups of blocks, such as pairs or days, in each of which a share `p` of the blocks is treated. If that is not a
        whole number of blocks, `sample` rounds down, and `fit` accepts rounding either way.
    n_markets : int, optional
        Needed only to sample several markets.
    shared : bool, default=False
        All markets are on one schedule. By default each has its own, drawn independently.
    period_labels, market_labels : sequence, optional
        Names used in messages and plots.

    References
    ----------
    - Bojinov, Simchi-Levi and Zhao (2023), "Design and analysis of switchback experiments".

    Examples
    --------
    >>> from sktest_rand.designs import SwitchbackDesign
    >>> SwitchbackDesign.optimal(12, carryover=2)
    SwitchbackDesign(block_lengths=[4, 2, 2, 4], p=0.5)
    """

    _binary = _over_time = True
    block_lengths: Array
    p: Any
    strata: Any
    n_markets: int | None
    shared: bool = False  # A design with independent schedules stores no such attribute.
    period_labels: Any
    market_labels: Any

    def __init__(
        self,
        block_lengths: Values,
        p: float | Values = 0.5,
        *,
        strata: Values | None = None,
        n_markets: int | None = None,
        shared: bool = False,
        period_labels: Sequence[Label] | None = None,
        market_labels: Values | None = None,
    ) -> None:
        lengths = as_numbers(as_vector(block_lengths, "block_lengths"), "block_lengths")
        bad = ~(np.isfinite(lengths) & (lengths >= 1) & (lengths == np.floor(lengths)))
        if bad.any() or not len(lengths):
            found = f"block {bad.argmax()} has length {lengths[bad][0]:g}" if bad.any() else "there are none"
            raise ValueError(f"`block_lengths` must be positive whole numbers, but {found}.")
        p = as_probabilities(p, "p")
        for name, values in (("p", p if p.ndim else None), ("strata", strata)):
            if values is not None and len(values) != len(lengths):
                raise ValueError(f"`{name}` has length {len(values)}, but the design has {len(lengths)} blocks.")
        self._store(
            block_lengths=lengths.astype(np.int64),
            p=p if p.ndim else float(p),
            strata=strata,
            n_markets=None if n_markets is None else check_integer(n_markets, "n_markets", 1),
            **({"shared": True} if shared else {}),
            period_labels=period_labels,
            market_labels=market_labels,
        )
        if strata is not None:
            as_labels(strata, "strata")
            self._expected_counts()

    @classmethod
    def regular(cls, n_periods: int, block_length: int, p: float | Values = 0.5, **options: Any) -> Self:
        """Blocks of one length; the last is shorter if `n_periods` is no multiple of it."""
        whole, rest = divmod(check_integer(n_periods, "n_periods", 1), check_integer(block_length, "block_length", 1))
        return cls(np.append(np.full(whole, block_length), [rest] * bool(rest)), p, **options)

    @classmethod
    def optimal(cls, n_periods: int, carryover: int, **options: Any) -> Self:
        """The minimax design of Bojinov, Simchi-Levi and Zhao, "Design and analysis of switchback experiments".

        Blocks last `carryover` periods, and the first and last twice that; the last also takes any remainder.
        """
        if check_integer(carryover, "carryover") == 0:
            return cls.regular(n_periods, 1, **options)
        whole, rest = divmod(check_integer(n_periods, "n_periods", 1), carryover)
        if whole < 4:
            raise ValueError(
                f"A carryover of {carryover} is too long for {n_periods} periods: this design needs at least "
                f"{4 * carryover} periods."
            )
        return cls([2 * carryover, *[carryover] * (whole - 4), 2 * carryover + rest], **options)

    @property
    def n_periods(self) -> int:
        """The total length of the blocks."""
        return int(self.block_lengths.sum())

    def _expected_counts(self) -> tuple[Array, Array, Array]:
        """Each block's stratum, the strata's names, and the number treated in each before rounding."""
        codes, names = label_codes(self.strata, "strata")
        p = np.broadcast_to(self.p, codes.shape)
        expected = np.bincount(codes, p)
        if (uneven := np.abs(p - (expected / np.bincount(codes))[codes]) > 1e-9).any():
            raise ValueError(
                f"`p` varies within stratum {show(names[codes[uneven.argmax()]])}, but the blocks of a stratum are "
                "exchangeable, so they must have the same probability of treatment."
            )
        return codes, names, np.round(expected, 6)

    def _describe_cell(self, index: Array) -> str:
        period = index[-1]
        where = (
            f"period {period} (counted from 0)"
            if self.period_labels is None
            else f"period {show(self.period_labels[period])}"
        )
        if len(index) == 1:
            return f"in {where}"
        return f"in market {index[0] if self.market_labels is None else show(self.market_labels[index[0]])}, {where}"

    def _check_covariate_rows(self, n_rows: int | None, Y: Array) -> None:
        if n_rows not in (None, Y.shape[-1], Y.size):
            raise ValueError(
                f"`X` has {n_rows} rows, but needs one per period, or one per market and period; `Y` has shape "
                f"{Y.shape}."
            )

    def _rows(self, plan: Plan, codes: Array) -> Array:
        rows = plan.rows(codes)
        several = len(plan.clusters) > self.n_periods or self.n_markets is not None
        return rows.reshape(*rows.shape[:-1], -1, self.n_periods) if several else rows

    def _plan(self, A: Values | None = None) -> Plan:
        lengths, n_markets = self.block_lengths, self.n_markets or 1
        block_of, observed = np.repeat(np.arange(len(lengths)), lengths), np.empty(0, np.int64)
        if A is not None:
            schedule = as_binary(A, "A")
            if schedule.ndim not in (1, 2) or schedule.shape[-1] != len(block_of):
                raise ValueError(
                    f"The schedule `A` has the wrong length: its shape is {schedule.shape}, but the design's blocks "
                    f"cover {len(block_of)} periods."
                )
            labels = schedule[..., np.cumsum(lengths) - lengths]
            if (changed := schedule != labels[..., block_of]).any():
                index = np.argwhere(changed)[0]
                raise ValueError(
                    f"Treatment changes inside block {block_of[index[-1]]}, {self._describe_cell(index)}, but "
                    "the design holds it constant within a block. Check the length of the blocks and where the first "
                    "begins."
                )
            observed, n_markets = labels.ravel(), labels.size // len(lengths)
            if self.n_markets not in (None, n_markets):
                raise ValueError(f"`A` has {n_markets} markets, but the design declares {self.n_markets}.")
            if self.shared and (differs := observed.reshape(n_markets, -1) != observed[: len(lengths)]).any():
                market, block = np.argwhere(differs)[0]
                raise ValueError(
                    f"The design's markets share one schedule, but `A` differs from the first market's "
                    f"{self._describe_cell(np.array([market, lengths[:block].sum()]))}."
                )
        if self.shared:
            observed = observed[: len(lengths)]
            return Plan(self._law(observed, 1), np.arange(2), np.tile(block_of, n_markets), observed)
        clusters = (np.arange(n_markets)[:, None] * len(lengths) + block_of).ravel()
        return Plan(self._law(observed, n_markets), np.arange(2), clusters, observed)

    def _law(self, observed: Array, n_markets: int) -> Law:
        if self.strata is None:
            p = np.tile(np.broadcast_to(self.p, self.block_lengths.shape), n_markets)
            return Independent(np.column_stack([1 - p, p]))
        codes, names, expected = self._expected_counts()
        strata, expected = (np.arange(n_markets)[:, None] * len(names) + codes).ravel(), np.tile(expected, n_markets)
        if not len(observed):
            order, observed = np.argsort(strata, kind="stable"), np.empty(len(strata), np.int64)
            observed[order] = (
                np.arange(len(order)) - np.searchsorted(strata[order], strata[order])
                < np.floor(expected)[strata[order]]
            )
        self._check_counts(np.bincount(strata, observed), expected, names)
        return Permutation(observed, strata, 2)

    def _check_counts(self, counts: Array, expected: Array, names: Array) -> None:
        if (wrong := np.abs(counts - expected) >= 1).any():
            at = int(wrong.argmax())
            raise ValueError(
                f"Stratum {show(names[at % len(names)])} has {counts[at]:g} treated blocks in `A`, but the "
                f"design treats {expected[at]:g} (`p` times its size), so it could not have produced `A`."
            )


class SwitchbackSoFar(SwitchbackDesign):
    """The first periods of a switchback. A stratum is split by the looks at which its blocks began."""

    @classmethod
    def of(cls, design: SwitchbackDesign, entered: Array) -> Self:
        starts = np.cumsum(design.block_lengths) - design.block_lengths
        starts, strata = starts[starts < len(entered)], None
        if design.strata is not None:
            strata = label_codes(design.strata, "strata")[0][: len(starts)] * (int(entered[-1]) + 1) + entered[starts]
        own = {
            "block_lengths": np.diff(starts, append=len(entered)),
            "p": design.p[: len(starts)] if np.ndim(design.p) else design.p,
            "strata": strata,
        }
        return cls(**design._arguments | own)

    def _check_counts(self, counts: Array, expected: Array, names: Array) -> None:
        """Part of a stratum may hold any number of treated blocks, and the test is given that number."""
