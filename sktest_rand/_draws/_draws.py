"""One fixed set of draws, under which scores are summed chunk by chunk."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import chain
from typing import Any

import numpy as np

from .._runtime import check_memory, child_seed, run_tasks
from .._typing import Array
from ._bits import BitLayout
from ._cells import LargeBlocks, sum_cells
from ._chances import settle_chances
from ._counted import Counted, CountedSums
from ._exact import SumLaws, Tables
from ._laws import Classes, Law, Permutation
from ._null import Null
from ._rings import Rings
from ._sums import Product, in_lanes, sum_bits, sum_labels

_CHUNK_DRAWS, _CHUNK_BYTES = 1280, 2**27
_SLOW_CHUNK_DRAWS, _LABEL_CHUNK_CELLS = 256, 2**22
_COUNTED_DRAWS = 2560
_ADDITIONS_PER_DRAW, _TABLES_PER_DRAW = 10_000, 5  # What an exact law may cost.
_MANY_SCORES, _OF_ONE_STATISTIC = 100, 10
KEPT_BYTES, _CELL_BYTES = 200 * 2**20, 2**29


@dataclass(frozen=True)
class Resampling:
    """How many draws to make, from which seed, and on how many workers.

    If they are `shared`, the draws must be those of other outcomes or statistics.
    """

    n_resamples: int
    seed: int
    n_jobs: int | None = None
    verbose: bool = False
    shared: bool = False

    def child(self, *purpose: str | int) -> "Resampling":
        return replace(self, seed=child_seed(self.seed, *purpose))


@dataclass(frozen=True)
class DrawSource:
    """What a worker needs to make any chunk of draws."""

    law: Law
    seed: int
    exact: bool
    kept: Array | None = None  # Draws of a slow law: bits for two arms, labels otherwise.
    rings: Rings | None = None

    def labels(self, start: int, n: int) -> Array:
        if self.rings is not None:
            return self.rings.labels(start, n)
        if self.exact and self.kept is None:
            return self.law.enumerate(start, n)[0]
        if self.law.n_arms == 2:
            return self.law.layout.unpack(self.bits(start, n))
        return self.law.draw(self.seed, start, n) if self.kept is None else self.kept[start:][:n]

    def bits(self, start: int, n: int) -> Array:
        if self.kept is not None:
            return np.ascontiguousarray(self.kept[:, start : start + n])
        if self.exact:
            return self.law.layout.pack(self.labels(start, n))
        return self.law.draw_bits(self.seed, start, n)


def _bit_sums(chunk: tuple[int, int], source: DrawSource, scores: Array) -> Array:
    return sum_bits(source.bits(*chunk), scores)


def _counted_sums(chunk: tuple[int, int], source: DrawSource, sums: CountedSums) -> Array:
    return sums(source.seed, *chunk)


def _label_sums(chunk: tuple[int, int], source: DrawSource, scores: Array) -> Array:
    return sum_labels(source.labels(*chunk), scores)


def _apply(chunk: tuple[int, int], source: DrawSource, function: Callable[[Array], Array]) -> Array:
    return function(source.labels(*chunk))


def _large_cells(
    chunk: tuple[int, int], source: DrawSource, blocks: LargeBlocks, function: Callable[[Array], Array]
) -> Array:
    return function(blocks(source.seed, *chunk))


def _keep(chunk: tuple[int, int], source: DrawSource) -> Array:
    return source.bits(*chunk) if source.law.n_arms == 2 else source.labels(*chunk)


class Draws:
    """The observed assignment, followed by every assignment of `law` or by a sample of them.

    Every result has one column per assignment, with the observed one in column 0. The observed assignment goes
    through the same code as the draws, so equal assignments give equal results to the last bit.

    With `rotate`, a large experiment is redrawn by `Rings`. That conditions on the arms' sizes, so it suits statistics
    that compare arms, and `observed` must be the real assignment. With `summarize`, a test may draw counts or use an
    exact law instead, unless the draws are shared.
    """

    #: Whether the test may need p-values below the draws' floor, and its law is one of coins or of shuffles in blocks.
    wants_bound = False

    def __init__(
        self, law: Law, observed: Array, resampling: Resampling, rotate: bool = False, summarize: bool = False
    ) -> None:
        self.summarize = summarize and not resampling.shared
        self.law = law = law.resolve(resampling.n_resamples)
        self.observed, self.resampling = observed.astype(np.int16), resampling
        self.exact = law.count <= resampling.n_resamples
        self.n_draws = int(law.count) if self.exact else resampling.n_resamples
        self._check_size(1)
        self._passes = 0
        self._tables: Tables | None = None
        self._source = DrawSource(law, child_seed(resampling.seed, "draws"), self.exact)
        if rotate and not self.exact:
            self._source = replace(self._source, rings=Rings.of(law, self.observed, self.n_draws, self._source.seed))
        self.weights = np.ones(self.n_draws + 1)
        if self.exact:
            self.weights[0] = 0.0  # The observed assignment is already in the list.
            if not law.uniform:
                self.weights[1:] = np.concatenate([law.enumerate(*c)[1] for c in self._chunks(False)])
        elif law.slow:
            n_bytes = self.n_draws * law.n_units * (1 / 8 if law.n_arms == 2 else 2)
            check_memory(n_bytes, "Storing this design's draws", "Lower `n_resamples`.")
            self._keep()

    def _keep(self) -> None:
        kept = list(self._run(_keep, self._chunks(False)))
        self._source = replace(self._source, kept=np.concatenate(kept, axis=int(self.law.n_arms == 2)))

    def expect_passes(self) -> None:
        """Keep the draws from the first pass on, as more will follow."""
        self._passes = max(self._passes, 1)

    def _begin_pass(self) -> None:
        """From the second pass on, keep the draws: a search is under way, and shuffling costs more than summing."""
        self._passes += 1
        shuffled = self._source.kept is None and self._source.rings is None
        if self._passes == 2 and shuffled and self.observed.nbytes * self.n_draws < KEPT_BYTES:
            self._keep()

    def _check_size(self, n_scores: int) -> None:
        # Only the sums grow with the draws, and the statistic that is being made of some of them, with its interval.
        n_bytes = 8.0 * self.n_draws * (2 * n_scores + 8 + 4 * min(n_scores, _OF_ONE_STATISTIC))
        if n_scores > _MANY_SCORES:
            what = f"{n_scores:,} sums, from the covariates or outcomes, for each of {self.n_draws:,} draws"
            check_memory(n_bytes, what, "Use fewer covariates or outcomes, or lower `n_resamples`.")
        check_memory(n_bytes, f"The results of {self.n_draws:,} draws", "Lower `n_resamples`.")

    def _chunks(self, packed: bool) -> list[tuple[int, int]]:
        n_units = max(self.law.n_units, 1)
        if packed and not self.exact:
            size = min(_CHUNK_DRAWS, 8 * _CHUNK_BYTES // n_units // 32 * 32 or 1)
        else:
            size = min(_SLOW_CHUNK_DRAWS if self.law.slow else _CHUNK_DRAWS, _LABEL_CHUNK_CELLS // n_units)
        return _split(self.n_draws, max(size, 1))

    def _run(self, function: Callable[..., Array], chunks: list[tuple[int, int]], *shared: Any) -> Iterable[Array]:
        progress = "Resampling" if self.resampling.verbose else None
        return run_tasks(function, chunks, self._source, *shared, n_jobs=self.resampling.n_jobs, progress=progress)

    def _rotated_sums(self, scores: Sequence[Product], arms: Sequence[int], parts: Array | None = None) -> Array:
        assert self._source.rings is not None
        progress = "Resampling" if self.resampling.verbose else None
        return self._source.rings.sums(scores, arms, self.n_draws, parts, self.resampling.n_jobs, progress)

    def _collect(self, first: Array, rest: Iterable[Array]) -> Array:
        result = np.empty((*first.shape[:-1], self.n_draws + 1))
        result[..., :1], at = first, 1
        for part in rest:
            result[..., at : at + part.shape[-1]] = part
            at += part.shape[-1]
        return result

    def treated_sums(self, scores: Iterable[Array | Product]) -> Array:
        """Sum each of some per-unit scores over arm 1 of a two-arm law."""
        law, products = self.law, Product.each(scores)
        self._check_size(len(products))
        if self._tables is None and not isinstance(law, Counted):
            return self._sum_units(products)
        columns = np.array([product.values(law.n_units) for product in products])
        if self._tables is not None:
            return self._tables.sums(columns, law, self.observed)
        assert isinstance(law, Counted)
        rest = self._run(_counted_sums, _split(self.n_draws, _COUNTED_DRAWS), CountedSums(law, columns))
        return self._collect(columns @ self.observed[:, None], rest)

    def reduce(self, scores: Sequence[Product]) -> Sequence[Product]:
        """Return scores that have the same totals and `treated_sums`, and are shorter if groups are redrawn."""
        return scores if self._source.rings is None or self._tables else self._source.rings.reduce(scores)

    def _sum_units(self, products: list[Product]) -> Array:
        if self.rotates:
            return np.ascontiguousarray(self._rotated_sums(products, [1])[:, 0, 0].T)
        columns = (product.values(self.law.n_units) for product in products)
        return self._sum_bits(columns, len(products), self.law.layout, self.observed)

    def _sum_bits(self, columns: Iterable[Array], n_columns: int, layout: BitLayout, observed: Array) -> Array:
        what = f"{n_columns:,} scores for each of {len(observed):,} units"
        check_memory(8.0 * n_columns * len(observed), what, "Use fewer covariates or outcomes.")
        scores = in_lanes(columns, n_columns, layout)
        first = sum_bits(layout.pack(observed[None]), scores)
        return self._collect(first, self._run(_bit_sums, self._chunks(True), scores))[:n_columns]

    def arm_sums(self, scores: Array) -> Array:
        """Sum `scores[unit, arm]`, of shape (units, arms, scores), over the arm that each unit draws."""
        if self.law.n_arms == 2:
            gains = self.treated_sums((scores[:, 1] - scores[:, 0]).T)
            return gains + scores[:, 0].sum(axis=0)[:, None]
        self._check_size(scores.shape[2])
        if self._source.rings is not None:
            return self.sums_by_arm(lambda arm: scores[:, arm].T).sum(axis=1).T
        self._begin_pass()
        scores = np.ascontiguousarray(scores)
        first = sum_labels(self.observed[None], scores)
        return self._collect(first, self._run(_label_sums, self._chunks(False), scores))

    @property
    def rotates(self) -> bool:
        return self._source.rings is not None

    def sums_by_arm(self, scores_of: Callable[[int], Array]) -> Array:
        """If the draws are rotations, sum each arm's own (scores, units). The result is (assignments, arms, scores)."""
        own = [self._rotated_sums(Product.each(scores_of(arm)), [arm])[:, 0] for arm in range(self.law.n_arms)]
        return np.hstack(own)

    def apply(self, function: Callable[[Array], Array], chunk_size: int | None = None) -> Array:
        """Evaluate a statistic that is no sum: `function` maps rows of arm codes to one column each."""
        self._begin_pass()
        chunks = self._chunks(False)
        if chunk_size is not None and chunk_size < chunks[0][1]:
            chunks = _split(self.n_draws, chunk_size)
        return self._collect(function(self.observed[None]), self._run(_apply, chunks, function))

    @property
    def may_summarize(self) -> bool:
        """Whether `sum_laws` and `as_tables` may stand in for the draws."""
        return self.summarize and not self.exact and not self.law.slow and self.law.n_arms == 2

    @cached_property
    def sum_laws(self) -> SumLaws:
        return SumLaws(self.law, self.n_draws * max(_ADDITIONS_PER_DRAW, self.law.n_units))

    def as_tables(self, kinds: Array) -> "Draws | None":
        """List how many of each kind are treated, for `treated_sums` alone; or return None if that is too many."""
        if (tables := Tables.of(self.law, self.observed, kinds, _TABLES_PER_DRAW * self.n_draws)) is None:
            return None
        listed = copy.copy(self)
        listed._tables, listed.weights, listed.exact = tables, tables.weights, True
        return listed

    def apply_to_cells(self, groups: Array, products: Sequence[Product], function: Callable[[Array], Array]) -> Array:
        """Evaluate a `function` of `sum_cells`. The `groups` must be made of whole blocks, or of equal chances.

        Large blocks are drawn in a way of their own, so these draws need not be those that the other methods see.
        """
        law = self.law
        per_draw = law.n_arms * ((groups.max() + 1) * len(products) + law.n_arms)
        size = int(np.clip(_LABEL_CHUNK_CELLS // per_draw, 1, _CHUNK_DRAWS))
        if self.rotates and 8 * per_draw * self.n_draws <= _CELL_BYTES:
            cells = self._rotated_sums(products, range(law.n_arms), groups)
            return np.concatenate([function(cells[at : at + n]) for at, n in _split(len(cells), size)], axis=-1)
        scores = np.column_stack([product.values(law.n_units) for product in products])

        def from_labels(rows: Array) -> Array:
            return function(sum_cells(rows, groups, scores, law.n_arms))

        if self.exact or not LargeBlocks.suit(law):
            return self.apply(from_labels, size)
        assert isinstance(law, Permutation)
        chunks = _split(self.n_draws, int(np.clip(8 * _CHUNK_BYTES // (law.n_units * law.n_arms), 1, size)))
        rest = self._run(_large_cells, chunks, LargeBlocks(law, scores), function)
        return self._collect(from_labels(self.observed[None]), rest)

    def labels(self, n_units: int) -> Array:
        """Return the arm codes of the first `n_units` units, one assignment a row, for a search that reuses them."""
        parts = self._run(_apply, self._chunks(False), lambda rows: rows[:, :n_units].copy())
        return np.concatenate([self.observed[None, :n_units], *parts])

    @cached_property
    def classes(self) -> Classes:
        return Classes.of(self.probabilities, self.law.strata) if self.law.slow else self.law.classes

    def were_random(self, units: Array) -> Array | bool:
        """Whether each of these units had a chance of more than one arm."""
        random = reduce(np.maximum, self.classes.chances.T) < 1
        return bool(random.all()) or random[self.classes.codes][units]

    @cached_property
    def cells(self) -> Array:
        """Each unit's class and observed arm, as a flat position in a table of (classes, arms)."""
        cells = self.classes.codes.astype(np.uint32)
        cells *= np.uint32(self.law.n_arms)
        return np.add(cells, self.observed, out=cells, casting="unsafe")

    @cached_property
    def probabilities(self) -> Array:
        """The chance of each arm for each unit.

        Where a law can only be sampled, `settle_chances` finds them. It counts the draws and the observed assignment
        alike, so weights built from the result keep a test exact.
        """
        if not self.law.slow or self.law.count < np.inf:
            return self.law.probabilities
        drawn = (self._source.labels(*chunk) for chunk in self._chunks(False))
        return settle_chances(self.law, chain([self.observed[None]], drawn))

    def null(self, values: Array, tolerance: float, alternative: str) -> Null:
        return Null.of(values, self.weights, tolerance, alternative, self.exact)


def _split(n_draws: int, size: int) -> list[tuple[int, int]]:
    return [(start, min(size, n_draws - start)) for start in range(0, n_draws, size)]
