"""Redraw a large experiment by rotations, whose sums all come from one Fourier transform.

Each block's units are put in a random order and cut into rings. A draw rotates the arms around each ring by a random
number of places. The rotations form a group that leaves the design's law as it is, and the rings are made without the
assignment, so the test is exact (Hemerik and Goeman, "Exact testing with random permutations"). A score's sums over
an arm under all rotations are the circular cross-correlation of the score with that arm's indicator.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._runtime import child_seed, kernel, run_tasks, sum_by
from .._typing import Array
from ._dealing import Dealing
from ._laws import Independent, Law, Permutation
from ._samplers import rotation, shuffle_runs
from ._sums import Product

#: The test conditions on each ring's arm sizes, which sets aside one part in this many of the information.
RING_LENGTH = 2**13
#: Rings of one length rotate together, in stacks. There are about this many stacks of short rings, and fewer of long.
_STACKS = 2**12
_BATCH_UNITS, _BATCH_SCORES = 2**16, 16


def large_size(n_draws: int) -> int:
    """The number of units from which rotations describe the null distribution as well as so many free draws do."""
    return max(4 * RING_LENGTH, 3 * n_draws)


def grouped_size(n_draws: int) -> int:
    """The number of units from which groups hold two or more."""
    return 2 * large_size(n_draws)


class _Batch(NamedTuple):
    """`units` is (stacks, rings in a stack, length of a ring). `stacks` numbers the stacks' random streams."""

    units: Array
    stacks: Array


class Rings:
    """The rotations of an `observed` assignment, whose units are exchangeable within `blocks`."""

    def __init__(self, blocks: Array, observed: Array, seed: int) -> None:
        self._blocks, self._observed, self._seed = blocks, observed, seed

    @classmethod
    def of(cls, law: Law, observed: Array, n_draws: int, seed: int, n_in_all: int = 0) -> "Rings | None":
        """Return None if the experiment is small, or if its units are not known to be exchangeable.

        Coins are exchangeable among units with the same chances. Those classes must be as long as rings on average.
        If the law is that of part of an experiment, `n_in_all` is the size of the whole.
        """
        if (n_in_all or law.n_units) < large_size(n_draws) or not isinstance(law, Permutation | Independent):
            return None
        classes = law.classes
        if isinstance(law, Independent) and len(classes.chances) * RING_LENGTH > law.n_units:
            return None
        if classes.chances.shape == (1, 2) and law.n_units >= grouped_size(n_draws) and not n_in_all:
            return RingsOfGroups(observed, n_draws, seed)
        return cls(classes.codes, observed, seed)

    @cached_property
    def _batches(self) -> list[_Batch]:
        found, n_stacks = [], 0
        for units in _stacked_rings(self._blocks, np.random.default_rng(child_seed(self._seed, "rings"))):
            found.append(_Batch(units, n_stacks + np.arange(len(units))))
            n_stacks += len(units)
        return found

    def labels(self, start: int, n_draws: int) -> Array:
        """Return the draws with indexes from `start` on, one a row."""
        rows = np.empty((n_draws, len(self._observed)), np.int16)
        for units, stacks in self._batches:
            _rotate(rows, units, self._observed[units], stacks, child_seed(self._seed, "rotations"), start)
        return rows

    def reduce(self, scores: Sequence[Product]) -> Sequence[Product]:
        """Return the scores of whatever is rotated. `sums` takes them in either form."""
        return scores

    def sums(
        self,
        scores: Sequence[Product],
        arms: Sequence[int],
        n_draws: int,
        parts: Array | None = None,
        n_jobs: int | None = None,
        progress: str | None = None,
    ) -> Array:
        """Sum the `scores` over each of the `arms`, within any `parts`, each of which must be made of whole blocks.

        The result is (assignments, parts, arms, scores), with the observed assignment first.
        """
        scores, n_parts = self.reduce(scores), 1 if parts is None else parts.max() + 1
        result, seed = np.zeros((n_draws + 1, n_parts, len(arms), len(scores))), child_seed(self._seed, "rotations")
        for start in range(0, len(scores), _BATCH_SCORES):
            some = slice(start, start + _BATCH_SCORES)
            shared = self._batches, _Task(self._observed, seed, scores[some], arms, parts if n_parts > 1 else None)
            batches = run_tasks(_sum_batch, range(len(shared[0])), *shared, n_draws, n_jobs=n_jobs, progress=progress)
            for present, sums in batches:
                result[:, present, :, some] += sums.reshape(len(present), n_draws + 1, len(arms), -1).swapaxes(0, 1)
        return result


class RingsOfGroups(Rings):
    """Rotates random groups, where two arms were randomized alike. Each unit's scores are added to its group's first.

    With several blocks or arms, a group would add up their departures from the null many times over. That would
    widen the null distribution wherever effects vary, so those designs rotate single units.
    """

    def __init__(self, observed: Array, n_draws: int, seed: int) -> None:
        n_treated, self._of_units = np.count_nonzero(observed), observed
        self._dealing = Dealing(np.array([len(observed) - n_treated, n_treated]), large_size(n_draws))
        super().__init__(self._dealing.rounds, self._dealing.arms.astype(np.int16), seed)

    @cached_property
    def groups(self) -> Array:
        """Each unit's group."""
        return self._dealing.deal(self._of_units, child_seed(self._seed, "dealing"))

    def labels(self, start: int, n_draws: int) -> Array:
        return super().labels(start, n_draws).take(self.groups, axis=1)

    def reduce(self, scores: Sequence[Product]) -> Sequence[Product]:
        if all(score.factors and len(score.factors[0]) == self._dealing.n_groups for score in scores):
            return scores
        assert all(score.weights is None for score in scores)  # There is only one class.
        return Product.each(sum_by(self.groups, self._dealing.n_groups, *(score.factors for score in scores)))


def _stacked_rings(blocks: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Yield the `units` of each batch. What is left over in a block is a ring of its own."""
    order, sizes = np.argsort(blocks.astype(np.min_scalar_type(blocks.max())), kind="stable"), np.bincount(blocks)
    shuffle_runs(order, sizes, rng.integers(2**63))
    sizes = sizes[sizes > 0]
    n_rings = -(-sizes // RING_LENGTH)
    lengths = np.full(n_rings.sum(), RING_LENGTH)
    lengths[np.cumsum(n_rings) - 1] = sizes - (n_rings - 1) * RING_LENGTH
    starts, mixed = np.cumsum(lengths) - lengths, rng.permutation(len(lengths))
    by_length = mixed[np.argsort(lengths[mixed].astype(np.uint16), kind="stable")]
    for rings in np.split(by_length, np.flatnonzero(np.diff(lengths[by_length])) + 1):
        length = lengths[rings[0]]
        depth = max(len(blocks) // min(_STACKS * length, 8 * RING_LENGTH), 1)
        in_full_stacks, step = len(rings) // depth * depth, depth * max(_BATCH_UNITS // (depth * length), 1)
        for batch in np.split(rings, [*range(step, in_full_stacks, step), in_full_stacks]):
            if len(batch):
                yield order[starts[batch, None] + np.arange(length)].reshape(-1, min(depth, len(batch)), length)


class _Task(NamedTuple):
    observed: Array
    seed: int
    scores: Sequence[Product]
    arms: Sequence[int]
    parts: Array | None


def _sum_batch(index: int, batches: list[_Batch], task: _Task, n_draws: int) -> tuple[Array, Array]:
    """Return the parts that a batch has units of, and its sums in each."""
    units, stacks = batches[index]
    length, homes = units.shape[2], np.zeros(len(units), np.int64)
    if task.parts is not None:  # The rings of one stack may belong to different parts.
        units, stacks = units.reshape(-1, 1, length), np.repeat(stacks, units.shape[1])
        homes = task.parts[units[:, 0, 0]]
    distinct = {id(factor): factor for score in task.scores for factor in score.factors}
    factors = {key: factor[units] for key, factor in distinct.items()}
    keys, observed = dict.fromkeys(score.key for score in task.scores), task.observed[units]
    spectra = {
        key: fft.rfft(reduce(np.multiply, (factors[one] for one in key), np.ones(units.shape))).conj() for key in keys
    }
    stacked = []
    for arm in task.arms:
        indicator = fft.rfft(observed == arm)
        products = {key: spectrum * indicator for key, spectrum in spectra.items()}
        for score in task.scores:  # A ring's units all have one weight.
            weights = np.ones(units.shape[:2]) if score.weights is None else score.weights.of(units[..., 0])
            stacked.append((weights[:, None] @ products[score.key].view(float))[:, 0].view(complex))
    tables = fft.irfft(np.array(stacked), length).transpose(1, 2, 0)
    present, homes = np.unique(homes, return_inverse=True)
    sums = np.zeros((len(present), n_draws + 1, len(stacked)))
    return present, _add_rotated(sums, homes, np.ascontiguousarray(tables), stacks, task.seed)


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
