"""Redraw a large experiment by rotations, whose sums all come from one Fourier transform.

Each block's units are put in a random order and cut into rings. A draw rotates the arms around each ring by a random
number of places. The rotations form a group that leaves the design's law as it is, and the rings are made without the
assignment, so the test is exact (Hemerik and Goeman, "Exact testing with random permutations"). A score's sums over
an arm under all rotations are the circular cross-correlation of the score with that arm's indicator.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft

from .._runtime import child_seed, kernel, run_tasks
from .._typing import Array
from ._draw_kernels import rotation, shuffled
from ._laws import Independent, Law, Permutation

#: The test conditions on each ring's arm sizes, which sets aside one part in this many of the information.
RING_LENGTH = 2**13
#: Short rings of one length rotate together, in stacks, so that a draw takes about this many random numbers at most.
_STACKS = 2**12
_BATCH_UNITS = 2**16


def large_size(n_draws: int) -> int:
    """The number of units from which rotations describe the null distribution as well as so many free draws do."""
    return max(4 * RING_LENGTH, 3 * n_draws)


class _Batch(NamedTuple):
    """`units` is (stacks, rings in a stack, length of a ring). `stacks` numbers the stacks' random streams."""

    units: Array
    stacks: Array


class Rings:
    """The rotations of an `observed` assignment, whose units are exchangeable within `blocks`."""

    def __init__(self, blocks: Array, observed: Array, seed: int) -> None:
        self._observed, self._seed = observed, child_seed(seed, "rotations")
        self._batches, n_stacks = [], 0
        for units in _stacked_rings(blocks, np.random.default_rng(child_seed(seed, "rings"))):
            self._batches.append(_Batch(units, n_stacks + np.arange(len(units))))
            n_stacks += len(units)

    @classmethod
    def of(cls, law: Law, observed: Array, n_draws: int, seed: int, n_in_all: int = 0) -> "Rings | None":
        """Return None if the experiment is small, or if its units are not known to be exchangeable.

        Coins are exchangeable among units with the same chances. Those classes must be as long as rings on average.
        If the law is that of part of an experiment, `n_in_all` is the size of the whole.
        """
        if (n_in_all or law.n_units) < large_size(n_draws) or not isinstance(law, Permutation | Independent):
            return None
        if isinstance(law, Permutation):
            return cls(law.strata, observed, seed)
        classes = np.zeros(law.n_units, np.int64)
        for chances in law.probabilities.T:
            codes, distinct = pd.factorize(chances)
            classes = pd.factorize(classes * len(distinct) + codes)[0]
        return cls(classes, observed, seed) if (classes.max() + 1) * RING_LENGTH <= law.n_units else None

    def labels(self, start: int, n_draws: int) -> Array:
        """Return the draws with indexes from `start` on, one a row."""
        rows = np.empty((n_draws, len(self._observed)), np.int16)
        for units, stacks in self._batches:
            _rotate(rows, units, self._observed[units], stacks, self._seed, start)
        return rows

    def sums(
        self,
        scores: Array,
        arm: int,
        n_draws: int,
        groups: Array | None = None,
        n_jobs: int | None = None,
        progress: str | None = None,
    ) -> Array:
        """Sum `scores` (scores, units) over an `arm`, within any `groups`, each of which must be made of whole blocks.

        The result is (groups, assignments, scores), with the observed assignment first.
        """
        result = np.zeros((1 if groups is None else groups.max() + 1, n_draws + 1, len(scores)))
        shared = self, scores, arm, n_draws, groups
        for present, sums in run_tasks(
            _sum_batch, range(len(self._batches)), *shared, n_jobs=n_jobs, progress=progress
        ):
            for group, part in zip(present, sums, strict=True):
                result[group] += part
        return result


def _stacked_rings(blocks: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Yield the `units` of each batch. What is left over in a block joins its last ring."""
    order, sizes = shuffled(np.arange(len(blocks)), rng.integers(2**63)), np.bincount(blocks)
    if len(sizes) > 1:
        order = order[np.argsort(blocks[order].astype(np.min_scalar_type(len(sizes))), kind="stable")]
    n_rings = np.maximum(sizes // RING_LENGTH, 1)
    lengths = np.full(n_rings.sum(), RING_LENGTH)
    lengths[np.cumsum(n_rings) - 1] = sizes - (n_rings - 1) * RING_LENGTH
    starts, mixed = np.cumsum(lengths) - lengths, rng.permutation(len(lengths))
    by_length = mixed[np.argsort(lengths[mixed], kind="stable")]
    for rings in np.split(by_length, np.flatnonzero(np.diff(lengths[by_length])) + 1):
        length = lengths[rings[0]]
        depth = max(len(blocks) // (_STACKS * length), 1)
        in_full_stacks, step = len(rings) // depth * depth, depth * max(_BATCH_UNITS // (depth * length), 1)
        for batch in np.split(rings, [*range(step, in_full_stacks, step), in_full_stacks]):
            if len(batch):
                yield order[starts[batch, None] + np.arange(length)].reshape(-1, min(depth, len(batch)), length)


def _sum_batch(
    index: int, rings: Rings, scores: Array, arm: int, n_draws: int, groups: Array | None
) -> tuple[Array, Array]:
    """Return the groups that a batch has units of, and its sums in each."""
    units, stacks = rings._batches[index]
    length, homes = units.shape[2], np.zeros(len(units), np.int64)
    if groups is not None:  # The rings of one stack may belong to different groups.
        units, stacks = units.reshape(-1, 1, length), np.repeat(stacks, units.shape[1])
        homes = groups[units[:, 0, 0]]
    spectra = fft.rfft(scores.take(units, axis=1))
    np.conjugate(spectra, out=spectra)
    spectra *= fft.rfft(rings._observed[units] == arm)
    tables = fft.irfft(spectra.sum(axis=2), length).transpose(1, 2, 0)
    present, homes = np.unique(homes, return_inverse=True)
    sums = np.zeros((len(present), n_draws + 1, len(scores)))
    return present, _add_rotated(sums, homes, np.ascontiguousarray(tables), stacks, rings._seed)


@kernel
def _add_rotated(sums: Array, homes: Array, tables: Array, stacks: Array, seed: int) -> Array:
    """Add to each assignment's sums the row of each table that its rotation selects."""
    for at in range(len(tables)):
        table, target = tables[at], sums[homes[at]]
        for column in range(len(target)):
            places = rotation(seed, stacks[at], column - 1, len(table)) if column else 0
            for score in range(table.shape[1]):
                target[column, score] += table[places, score]
    return sums


@kernel
def _rotate(rows: Array, units: Array, arms: Array, stacks: Array, seed: int, start: int) -> None:
    """Give each of the `units` the arm that lies some places further along its ring."""
    length = units.shape[2]
    for draw in range(len(rows)):
        for stack in range(len(units)):
            places = rotation(seed, stacks[stack], start + draw, length)
            for ring in range(units.shape[1]):
                for at in range(length):
                    source = at + places - length * (at + places >= length)
                    rows[draw, units[stack, ring, at]] = arms[stack, ring, source]
