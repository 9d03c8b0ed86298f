"""Designs that assign patients one by one, as they arrive."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._data import (
    Source,
    as_array,
    as_binary,
    as_labels,
    as_numbers,
    as_vector,
    check_indexes,
    check_integer,
    check_lengths,
    check_real,
    index_of,
    period_keys,
    show_all,
    to_pandas,
)
from .._draws import Arrivals, Minimization, PermutedBlocks, Plan
from .._runtime import warn
from .._typing import Array, Table, Values
from ..exceptions import AssumptionWarning, DataWarning
from ._base import Design

_IMPLAUSIBLE = 1e-3
_CHECK = (
    "Check the design's arguments, and that the rows include everyone who was assigned. They must be in order of "
    "entry, unless the design has `order=`."
)


class ArrivalDesign(Design):
    """Two arms in equal shares. `_levels` codes each row's level of each factor, and `_ranks` its place in `order`."""

    _binary = True
    _levels: Array | None
    # A design that was pickled before this argument existed has no such attributes.
    order: Any = None
    _ranks: Array | None = None

    def _read_factors(self, factors: Any, name: str, n_units: int | None, order: Values | None) -> None:
        n_rows, levels = None if n_units is None else check_integer(n_units, "n_units", 1), None
        if factors is not None:
            table = to_pandas(factors, name)
            if isinstance(table, pd.DataFrame):
                columns = [(column, Source(f"`{name}`", [label])) for label, column in table.items()]
            else:
                values = as_array(table, name)
                columns = [(column, Source(f"`{name}`")) for column in (values.T if values.ndim == 2 else [table])]
            if not columns:
                raise ValueError(f"`{name}` has no columns.")
            codes = np.column_stack([as_labels(column, source)[0] for column, source in columns])
            n_levels = codes.max(axis=0, initial=0) + 1
            check_lengths(**{name: len(codes), "n_units": n_rows})
            n_rows, levels = len(codes), codes + np.cumsum(n_levels) - n_levels
        self._set(_levels=levels, _n_rows=n_rows, _index=index_of(factors))
        if order is not None:
            self._read_order(order)

    def _read_order(self, order: Values) -> None:
        (codes, labels), source = as_labels(order, "order"), Source.of(to_pandas(order, "order"), "order")
        if not len(codes):
            raise ValueError("`order` has no rows. Check the file, and any filter or query that made the table.")
        check_lengths(order=len(codes), design=self._n_rows)
        check_indexes(order=index_of(order), design=self._index)
        keys = labels
        if labels.dtype.kind not in "iufmM":
            keys = period_keys(labels.tolist(), source.at(np.unique(codes, return_index=True)[1])).keys
        times = np.unique(keys, return_inverse=True)[1][codes]
        index = index_of(order) if self._index is None else self._index
        self._set(_ranks=_ranks_of(times), _n_rows=len(codes), _index=index)
        if (tied := pd.DataFrame({"time": times, "stratum": self._separate(len(codes))}).duplicated()).any():
            warn(
                f"`order` repeats an earlier value in {tied.sum():,} rows (the first is row {tied.argmax()}), and "
                "such rows are taken in the order in which they stand. If they entered in another order, the test is "
                "not exact. Pass the exact times or the randomization numbers.",
                DataWarning,
            )

    def _separate(self, n_rows: int) -> Array:
        """Code the sets of rows that the rule assigns apart from each other."""
        return np.zeros(n_rows, np.int64) if self._levels is None else _combinations(self._levels).ravel()

    def _rule(self, levels: Array) -> Arrivals:
        raise NotImplementedError

    def _first(self, rows: Array) -> Self:
        """The design of some `rows`, which are those who had entered by some time."""
        early = object.__new__(type(self))
        levels, ranks = (None if values is None else values[rows] for values in (self._levels, self._ranks))
        early._set(**vars(self) | {"_n_rows": len(rows), "_index": None, "_levels": levels})
        early._set(_ranks=None if ranks is None else _ranks_of(ranks))
        return early

    def _plan(self, A: Values | None = None) -> Plan:
        observed = np.empty(0, np.int64) if A is None else as_vector(as_binary(A, "A"), "A")
        check_lengths(A=None if A is None else len(observed), design=self._n_rows)
        if not (n_rows := self._n_rows or len(observed)):
            raise ValueError("The design does not know how many units there are. Declare `n_units`, or pass `A`.")
        units = np.arange(n_rows) if self._ranks is None else self._ranks
        rows = np.argsort(units)
        law = self._rule(np.zeros((n_rows, 1), np.int64) if self._levels is None else self._levels[rows])
        if A is not None:
            self._check_history(observed, law.next_chances(observed[None, rows])[0, units])
        return Plan(law, np.arange(2), units, observed if A is None else observed[rows])

    def _check_history(self, observed: Array, chances: Array) -> None:
        if (impossible := chances == 1 - observed).any():
            row = impossible.argmax() if self._ranks is None else np.where(impossible, self._ranks, np.inf).argmin()
            raise ValueError(
                f"{type(self).__name__} could not have produced `A`: given the assignments of the earlier rows, row "
                f"{row} had to get the other arm. {_CHECK}"
            )


class PermutedBlockDesign(ArrivalDesign):
    """Permuted blocks: in each stratum, consecutive blocks of patients are split equally between the arms.

    `A` is 0 or 1. The last block of a stratum may be unfinished. Keep patients who
    dropped out, with a missing outcome and `missing="omit"`.

    Parameters
    ----------
    block_sizes : int or sequence of int
        Even numbers. Of several, each new block takes one at random. Repeat a size to make it more likely.
    strata : array-like of shape (n_units,) or (n_units, n_factors), optional
        With several columns, each combination of their values is a stratum.
    n_units : int, optional
        The number of rows, needed only to sample without `strata` or `order`.
    order : array-like of shape (n_units,), optional
        Each row's time or number of entry. Without it, the rows must be in order of entry.

    References
    ----------
    - Ye, Shao and Yi (2024), "Covariate-adjusted log-rank test: guaranteed efficiency gain and universal
      applicability".

    Examples
    --------
    >>> from sktest_rand.designs import PermutedBlockDesign
    >>> PermutedBlockDesign(4, n_units=6).count()
    24
    """

    block_sizes: Any
    strata: Any

    def __init__(
        self,
        block_sizes: int | Sequence[int],
        strata: Values | None = None,
        *,
        n_units: int | None = None,
        order: Values | None = None,
    ) -> None:
        sizes = as_vector(np.atleast_1d(as_numbers(block_sizes, "block_sizes")), "block_sizes")
        if not len(sizes) or not ((sizes >= 2) & (sizes < 2**31) & (sizes % 2 == 0)).all():
            raise ValueError(
                f"`block_sizes` must be positive even numbers, half for each arm, but got {block_sizes!r}."
            )
        self._read_factors(strata, "strata", n_units, order)
        self._store(block_sizes=sizes.astype(np.int64), strata=strata, n_units=n_units, order=order)

    def _rule(self, levels: Array) -> Arrivals:
        return PermutedBlocks(_combinations(levels), self.block_sizes // 2)


class _CoinDesign(ArrivalDesign):
    p: float

    def _check_history(self, observed: Array, chances: Array) -> None:
        """A biased coin can give any assignment, but it seldom goes against its bias."""
        super()._check_history(observed, chances)
        n_biased, n_followed = (chances != 0.5).sum(), (np.where(observed, chances, 1 - chances) > 0.5).sum()
        if stats.binom.cdf(n_followed, n_biased, self.p) < _IMPLAUSIBLE:
            warn(
                f"`A` does not seem to follow this {type(self).__name__}: of {n_biased:,} rows for which the rule "
                f"preferred an arm, {n_followed / n_biased:.0%} got it, where `p` is {self.p:.3g}. The test is "
                f"invalid if the design is not the one that was run. {_CHECK}",
                AssumptionWarning,
            )


class BiasedCoinDesign(_CoinDesign):
    """Efron's biased coin: each patient gets the smaller arm with probability `p`, or a fair coin if they are equal.

    `A` is 0 or 1. Keep patients who dropped out, with a missing outcome and
    `missing="omit"`.

    Parameters
    ----------
    p : float, default=2/3
        From 0.5 to 1.
    strata : array-like of shape (n_units,) or (n_units, n_factors), optional
        Groups that are balanced separately. With several columns, each combination of their values is a stratum.
    n_units : int, optional
        The number of rows, needed only to sample without `strata` or `order`.
    order : array-like of shape (n_units,), optional
        Each row's time or number of entry. Without it, the rows must be in order of entry.

    References
    ----------
    - Efron (1971), "Forcing a sequential experiment to be balanced".

    Examples
    --------
    >>> from sktest_rand.designs import BiasedCoinDesign
    >>> BiasedCoinDesign(0.8, n_units=2).enumerate()[1].round(2).tolist()
    [0.1, 0.4, 0.4, 0.1]
    """

    strata: Any

    def __init__(
        self, p: float = 2 / 3, strata: Values | None = None, *, n_units: int | None = None, order: Values | None = None
    ) -> None:
        self._read_factors(strata, "strata", n_units, order)
        self._store(p=_check_bias(p), strata=strata, n_units=n_units, order=order)

    def _rule(self, levels: Array) -> Arrivals:
        return Minimization(_combinations(levels), np.ones(1), self.p)


class MinimizationDesign(_CoinDesign):
    """Pocock and Simon's minimization: each patient gets the arm that leaves less imbalance with probability `p`.

    The imbalance is the weighted sum, over the factors, of the absolute difference between the arms' numbers of
    patients who have this patient's level. If both arms leave the same, a fair coin decides.

    `A` is 0 or 1. Keep patients who dropped out, with a missing outcome and
    `missing="omit"`. Pass the factors in `X` too, as the interval is otherwise wider than it needs to be.

    Parameters
    ----------
    factors : table of shape (n_units, n_factors)
        Each column holds categories, as they were recorded at randomization.
    p : float, default=0.8
        From 0.5 to 1.
    weights : sequence of float, or mapping from column name to float, optional
        By default the factors count equally.
    order : array-like of shape (n_units,), optional
        Each row's time or number of entry. Without it, the rows must be in order of entry.

    References
    ----------
    - Pocock and Simon (1975), "Sequential treatment assignment with balancing for prognostic factors in the controlled
      clinical trial".

    Examples
    --------
    >>> from sktest_rand.designs import MinimizationDesign
    >>> factors = [["f", "old"], ["m", "young"], ["f", "old"]]
    >>> MinimizationDesign(factors, p=1).enumerate()[0].tolist()
    [[0, 0, 1], [0, 1, 1], [1, 0, 0], [1, 1, 0]]
    """

    factors: Array
    weights: Any

    def __init__(
        self,
        factors: Table,
        p: float = 0.8,
        weights: Values | Mapping[Any, float] | None = None,
        *,
        order: Values | None = None,
    ) -> None:
        factors = pd.DataFrame(factors) if isinstance(factors, Mapping) else factors
        self._read_factors(factors, "factors", None, order)
        if self._levels is None:
            raise ValueError("`factors` is required. To balance only the arms' sizes, use BiasedCoinDesign.")
        if weights is not None:
            weights = _factor_weights(weights, to_pandas(factors, "factors"), self._levels.shape[1])
        self._store(factors=factors, p=_check_bias(p), weights=weights, order=order)

    def _rule(self, levels: Array) -> Arrivals:
        return Minimization(levels, np.ones(levels.shape[1]) if self.weights is None else self.weights, self.p)

    def _separate(self, n_rows: int) -> Array:
        return np.zeros(n_rows, np.int64)


def _ranks_of(times: Array) -> Array:
    return np.argsort(np.argsort(times, kind="stable"))


def _combinations(levels: Array) -> Array:
    return np.unique(levels, axis=0, return_inverse=True)[1].reshape(-1, 1)


def _check_bias(p: float) -> float:
    if not 0.5 <= check_real(p, "p") <= 1:
        raise ValueError(
            "`p` is the probability of assigning the arm that restores balance, so it must be between 0.5 and 1, but "
            f"got {p!r}."
        )
    return float(p)


def _factor_weights(weights: Any, factors: Any, n_factors: int) -> Array:
    names = list(getattr(factors, "columns", range(n_factors)))
    if isinstance(weights, Mapping | pd.Series):
        if set(weights.keys()) != set(names):
            raise ValueError(f"`weights` must name each column of `factors`: {show_all(names, 20)}.")
        weights = [weights[name] for name in names]
    values = as_vector(as_numbers(weights, "weights"), "weights")
    if len(values) != n_factors or not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
        raise ValueError(
            f"`weights` needs a number for each of the {n_factors} factors, none negative and not all 0, but got "
            f"{show_all(values, 20)}."
        )
    return values
