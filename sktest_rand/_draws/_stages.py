"""Draws for successive looks at a running experiment, in which each draw extends the same draw of the look before."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime import child_seed
from .._typing import Array, Label
from ._bits import BitLayout
from ._draws import KEPT_BYTES, Draws, DrawSource, Resampling
from ._laws import Independent, Law, Permutation
from ._rings import Rings
from ._sums import Product


class _Cohort(NamedTuple):
    """The `units` that entered at one look, and their own stream of draws."""

    units: Array
    source: DrawSource


@dataclass(frozen=True)
class _Joined(DrawSource):
    """All cohorts' draws side by side. Only those that are not rotations have `bits`."""

    cohorts: tuple[_Cohort, ...] = ()

    @property
    def shuffled(self) -> list[_Cohort]:
        return [cohort for cohort in self.cohorts if cohort.source.rings is None]

    def labels(self, start: int, n: int) -> Array:
        rows = np.empty((n, self.law.n_units), np.int16)
        for units, source in self.cohorts:
            rows[:, units] = source.labels(start, n)
        return rows

    def bits(self, start: int, n: int) -> Array:
        return np.concatenate([source.bits(start, n) for _, source in self.shuffled])


class _StagedDraws(Draws):
    _source: _Joined
    wants_bound = True

    def __init__(self, law: Law, observed: Array, resampling: Resampling, cohorts: Iterable[_Cohort]) -> None:
        super().__init__(law, observed, resampling)
        self._source = _Joined(law, 0, False, cohorts=tuple(cohorts))

    def _begin_pass(self) -> None:
        """The cohorts keep their own draws."""

    def _sum_units(self, products: list[Product]) -> Array:
        sums = np.zeros((len(products), self.n_draws + 1))
        if shuffled := self._source.shuffled:
            units = np.concatenate([cohort.units for cohort in shuffled])
            layout = BitLayout.side_by_side([cohort.source.law.layout for cohort in shuffled])
            columns = (product.values(len(units)) for product in Product.take(products, units))
            sums += self._sum_bits(columns, len(products), layout, self.observed[units])
        for units, source in self._source.cohorts:
            if source.rings is not None:
                own = Product.take(products, units)
                sums += source.rings.sums(own, [1], self.n_draws, n_jobs=self.resampling.n_jobs)[:, 0, 0].T
        return sums


class Stage(NamedTuple):
    """The `draws` of one look, and its units in their `order` of entry."""

    draws: Draws
    order: Array

    def parents(self, earlier: "Stage") -> Array:
        """For each assignment, return the position of its first part among those of an `earlier` look."""
        if not earlier.draws.exact or earlier.draws is self.draws:
            return np.arange(len(self.draws.weights))
        listed = earlier.draws.labels(len(earlier.order))[:, earlier.order]
        positions = {key: at for at, key in enumerate(_keys(listed))}
        first_units = self.order[: len(earlier.order)]
        found = self.draws.apply(lambda rows: np.array([positions[key] for key in _keys(rows[:, first_units])]))
        return found.astype(np.int64)


def _keys(rows: Array) -> list[bytes]:
    return [row.tobytes() for row in np.packbits(rows.astype(bool), axis=1)]


class Stages:
    """Makes the draws of one two-arm comparison at each look in turn. They depend on nothing that came later.

    Comparisons of other outcomes of the same units may share their `sources`, which starts as an empty dict.
    """

    def __init__(self, sources: dict[int, DrawSource] | None = None) -> None:
        self.latest: Stage | None = None
        self._sources = {} if sources is None else sources
        self._orders: dict[int, Array] = {}

    def draws(
        self,
        law: Law,
        observed: Array,
        units: Array,
        entered: Array,
        resampling: Resampling,
        contents: Callable[[Array, Array], Array] | None = None,
    ) -> Draws:
        """`units` gives each row's unit or -1, and `entered` its first look. No block may span two looks' units.

        `contents` takes some rows and their arms, and gives numbers that tell them apart. The draws then follow those
        numbers, and not the order of the rows.
        """
        if self.latest is None or self.latest.draws.law.n_units < law.n_units:
            cohorts = _by_look(units, entered)
            if isinstance(law, Permutation | Independent) and law.count > resampling.n_resamples:
                for look, own in cohorts.items():
                    if contents is not None and look not in self._orders:
                        rows = np.flatnonzero((entered == look) & (units >= 0))
                        keys = np.bincount(units[rows], contents(rows, observed[units[rows]]), law.n_units)[own]
                        self._orders[look] = _order_by_contents(_part(law, observed[own], own), observed[own], keys)
                ordered = {look: own[self._orders.get(look, slice(None))] for look, own in cohorts.items()}
                draws: Draws = _StagedDraws(law, observed, resampling, self._join(law, observed, ordered, resampling))
            else:
                draws = Draws(law, observed, resampling)
            self.latest = Stage(draws, np.concatenate(list(cohorts.values())))
        return self.latest.draws

    def _join(
        self, law: Permutation | Independent, observed: Array, cohorts: dict[int, Array], resampling: Resampling
    ) -> Iterable[_Cohort]:
        n_so_far = 0
        for look, units in cohorts.items():
            n_so_far += len(units)
            if look not in self._sources:
                own, seed = observed[units].astype(np.int16), child_seed(resampling.seed, "draws", look)
                self._sources[look] = _source(_part(law, own, units), own, seed, resampling.n_resamples, n_so_far)
            yield _Cohort(units, self._sources[look])


def _order_by_contents(law: Law, observed: Array, keys: Array) -> Array:
    """Order units by block and arm, and within those in a way that their `keys` alone decide.

    Any order gives valid draws, as the law treats the units of a block alike. This one has the same pattern of sizes,
    chances and arms for every outcome. It is shuffled, so that one seed does not err alike on all sorted outcomes.
    """
    blocks, chances, _ = law.classes
    ranks = np.lexsort((np.bincount(blocks, keys * (np.pi + observed)), np.bincount(blocks), chances[:, 1])).argsort()
    cells = (2 * ranks[blocks] + observed).astype(np.min_scalar_type(2 * len(ranks)))
    order = np.argsort(keys, kind="stable")
    order = order[np.argsort(cells[order], kind="stable")]
    order = np.random.default_rng(np.float32(keys.sum()).view(np.uint32)).permutation(order)
    return order[np.argsort(cells[order], kind="stable")]


def _by_look(units: Array, entered: Array) -> dict[int, Array]:
    """Return the units whose first row entered at each look, in the order of those rows."""
    rows = np.argsort(entered, kind="stable")
    rows = rows[units[rows] >= 0]
    if np.bincount(units[rows]).max(initial=0) > 1:
        rows = rows[~pd.Index(units[rows]).duplicated()]
    looks, starts = np.unique(entered[rows], return_index=True)
    return dict(zip(looks.tolist(), np.split(units[rows], starts[1:]), strict=False))


def _part(law: Permutation | Independent, observed: Array, units: Array) -> Law:
    if isinstance(law, Independent):
        return Independent(law.probabilities[units])
    return Permutation(observed, pd.factorize(law.strata[units])[0], 2)


def _source(law: Law, observed: Array, seed: int, n_draws: int, n_so_far: int) -> DrawSource:
    source = DrawSource(law, seed, False, rings=Rings.of(law, observed, n_draws, seed, n_so_far))
    if source.rings is None and n_so_far * n_draws / 8 < KEPT_BYTES:
        return replace(source, kept=source.bits(0, n_draws))
    return source


@dataclass(frozen=True, kw_only=True)
class Look(Resampling):
    """The draws of one look of a sequential test. `entered` numbers the first look of each row or period.

    `arms` are those of the whole experiment, as an early look may lack one by chance. Such a look is not refused: the
    boundary must not depend on which of the assignments was the observed one.
    """

    entered: Array
    arms: list[Label]
    stages: Stages

    @classmethod
    def of(cls, resampling: Resampling, entered: Array, arms: list[Label], stages: Stages) -> "Look":
        return cls(**vars(resampling) | {"shared": True}, entered=entered, arms=arms, stages=stages)
