"""How one column of covariates becomes numbers: as itself, or as the levels of a category."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array, Label

MOST_INDICATORS = 100


@dataclass(frozen=True)
class Number:
    """Gaps are filled with the `mean`, and flagged in a second column."""

    mean: float
    has_gaps: bool
    many = False

    @property
    def width(self) -> int:
        return 1 + self.has_gaps

    def names(self, label: Label) -> list[str]:
        return [str(label), f"{label} is missing"][: self.width]

    def encode(self, column: Array) -> list[Array]:
        missing = np.isnan(column)
        return [np.where(missing, self.mean, column) if missing.any() else column, missing][: self.width]


@dataclass(frozen=True)
class Levels:
    """The `repeated` levels are encoded; a `single` one would predict only its own row. None is a missing value.

    If they are too `many` for least squares, the most common come first.
    """

    repeated: list[Label]
    single: frozenset[Label]
    many: bool

    @property
    def n_levels(self) -> int:
        return len(self.repeated) + len(self.single)

    @property
    def width(self) -> int:
        return min(len(self.repeated), MOST_INDICATORS)

    @property
    def are_words(self) -> bool:
        """Whether there are levels, and no number could be one of them."""
        levels = [level for level in self.repeated if level is not None]
        return bool(levels) and bool(pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").isna().all())

    def names(self, label: Label) -> list[str]:
        return [f"{label} is {'missing' if level is None else level}" for level in self.repeated[: self.width]]

    def codes(self, column: Array) -> Array:
        """Return each cell's position among the repeated levels, or -1."""
        (codes, levels), places = pd.factorize(column), {level: at for at, level in enumerate(self.repeated)}
        return np.array([places.get(level, -1) for level in (*levels, None)])[codes]

    def unseen(self, column: Array) -> Array:
        """Return which cells hold a value that is none of the levels."""
        cells = pd.Series(column, dtype=object)
        return (cells.notna() & ~cells.isin([*self.repeated, *self.single])).to_numpy()

    def encode(self, column: Array) -> Iterator[Array]:
        codes = self.codes(column)
        return (codes == at for at in range(self.width))


def learn_encoding(column: Array, copies: Array | None) -> Number | Levels:
    """Each cell stands for a number of `copies`, if those are given."""
    if column.dtype != object:
        present = ~np.isnan(column)
        if present.all() and len(column):
            return Number(float(np.average(column, weights=copies)), False)
        mean = np.average(column[present], weights=None if copies is None else copies[present]) if present.any() else 0
        return Number(float(mean), not present.all())
    codes, levels = pd.factorize(column)
    counts = np.bincount(codes + 1, copies, len(levels) + 1)
    seen = {level: count for level, count in zip([None, *levels], counts, strict=True) if count}
    found = {level: count for level, count in seen.items() if count > 1}
    many = len(found) > min(np.sqrt(counts.sum()), MOST_INDICATORS)
    repeated = sorted(found, key=lambda level: (-found[level], str(level))) if many else list(found)
    return Levels(repeated, frozenset(seen.keys() - found.keys()), bool(many))
