"""Compiled samplers.

Every draw has a SplitMix64 stream of its own, started from the seed and the draw's index, so a draw does not
depend on the chunk or the worker that makes it. Two-arm draws are bits, 64 units to a word, in arrays of
shape (words, draws); draws with more arms are labels, in arrays of shape (draws, units).
"""

from typing import Any

import numpy as np

from .._runtime import inlined, kernel
from .._typing import Array

_U = np.uint64
_STEP, _ONE, _ZERO, _ALL = _U(0x9E3779B97F4A7C15), _U(1), _U(0), _U(0xFFFFFFFFFFFFFFFF)
_EVEN_BITS, _LOW_HALF = _U(0x5555555555555555), _U(0xFFFFFFFF)
_BATCH = 32  # Draws written out together, so that whole cache lines are written.
_SHARED_DIGITS = 10


@inlined
def _mix(state: Any) -> Any:
    state = (state ^ (state >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> _U(27))) * _U(0x94D049BB133111EB)
    return state ^ (state >> _U(31))


@kernel
def stream(seed: int, draw: int) -> Any:
    return _mix(_U(seed) + _mix(_U(draw + 1) * _STEP))


@kernel
def _unbiased(low: Any, bound: Any) -> bool:
    """The rare branch of `below`, apart so that its division is not done every time."""
    return low >= (_U(1 << 32) - bound) % bound


@inlined
def below(state: Any, bound: Any) -> Any:
    """Return the next state and an exactly uniform integer below `bound` (multiply, then reject)."""
    while True:
        state += _STEP
        product = (_mix(state) >> _U(32)) * bound
        low = product & _LOW_HALF
        if low >= bound or _unbiased(low, bound):
            return state, product >> _U(32)


@inlined
def uniform(state: Any) -> Any:
    """Return the next state and a number from 0 to just under 1."""
    state += _STEP
    return state, (_mix(state) >> _U(11)) * 2.0**-53


@inlined
def rotation(seed: int, stack: int, draw: int, length: int) -> int:
    """How many places a draw rotates one stack of rings."""
    return np.int64(below(_mix(stream(seed, stack) + _U(draw + 1) * _STEP), _U(length))[1])  # type: ignore[return-value]


@kernel
def shuffle_runs(values: Array, lengths: Array, seed: int) -> Array:
    """Shuffle each run of `values` in place, by Fisher and Yates's method, several times as quickly as NumPy would."""
    state, first = stream(seed, 0), _ZERO
    for length in lengths:
        for last in range(length - 1, 0, -1):
            state, other = below(state, _U(last + 1))
            here, there = first + _U(last), first + other
            values[here], values[there] = values[there], values[here]
        first += _U(length)
    return values


@inlined
def _count_bits(word: Any) -> Any:
    word = word - ((word >> _ONE) & _EVEN_BITS)
    word = (word & _U(0x3333333333333333)) + ((word >> _U(2)) & _U(0x3333333333333333))
    word = (word + (word >> _U(4))) & _U(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * _U(0x0101010101010101)) >> _U(56))


@inlined
def _small_block(state: Any, size: int, n_treated: int) -> Any:
    """Choose the smaller arm of at most 64 units by Floyd's algorithm."""
    chosen = _ZERO
    smaller = min(n_treated, size - n_treated)
    for last in range(size - smaller, size):
        state, unit = below(state, _U(last + 1))
        chosen |= (_ONE << unit) | (((chosen >> unit) & _ONE) << _U(last))
    return state, chosen if smaller == n_treated else chosen ^ (_ALL >> _U(64 - size))


@kernel
def _large_block(
    state: Any, row: Array, first: int, size: int, n_treated: int, bias: int, digits: int, free: Any
) -> Any:
    """Toss coins with probability bias / 2**digits, then flip uniformly chosen units of the surplus kind.

    Both steps treat all units alike, so the result is exactly uniform whatever the coins' bias. If `free` is not
    None, only the units that it marks take part.
    """
    start, stop = _U(first), _U(first + (size + 63) // 64)
    for index in range(start, stop):
        row[index] = _ZERO
    for digit in range(digits):
        raises = _ALL if (bias >> digit) & 1 else _ZERO  # OR with fair bits raises the bias; AND lowers it.
        for index in range(start, stop):
            state += _STEP
            row[index] = ((row[index] ^ raises) & _mix(state)) ^ raises
    row[stop - _ONE] &= _ALL >> _U(-size & 63)
    count = 0
    for index in range(start, stop):
        if free is not None:
            row[index] &= free[index]
        count += _count_bits(row[index])
    lacking = _ONE if count < n_treated else _ZERO
    remaining = _U(abs(count - n_treated))
    while remaining:
        state, unit = below(state, _U(size))
        at, bit = start + (unit >> _U(6)), unit & _U(63)
        flip = ((row[at] >> bit) & _ONE) ^ lacking
        if free is not None:
            flip &= free[at] >> bit
        row[at] ^= flip << bit
        remaining -= flip
    return state


@inlined
def _write_batch(rows: Array, width: int, bits: Array, batch: int) -> None:
    for index in range(_U(len(bits))):
        for lane in range(_U(width)):
            bits[index, _U(batch) + lane] = rows[lane, index]


@kernel
def permutation_bits(seed: int, start: int, bits: Array, n_pairs: int, blocks: Array) -> Array:
    """Fill `bits` within blocks. Pairs fill the first words; `blocks` rows are (bit, size, treated, bias, digits)."""
    n_words, n_draws = bits.shape
    rows = np.zeros((_BATCH, n_words), np.uint64)
    for batch in range(0, n_draws, _BATCH):
        width = min(_BATCH, n_draws - batch)
        for draw in range(width):
            state = stream(seed, start + batch + draw)
            row = rows[draw]
            for index in range((n_pairs + 31) // 32):
                state += _STEP
                coins = _mix(state) & _EVEN_BITS
                row[index] = coins | ((coins ^ _EVEN_BITS) << _ONE)
            for b in range(len(blocks)):
                bit, size, n_treated = blocks[b, 0], blocks[b, 1], blocks[b, 2]
                if size > 64:
                    state = _large_block(state, row, bit >> 6, size, n_treated, blocks[b, 3], blocks[b, 4], None)
                else:
                    state, chosen = _small_block(state, size, n_treated)
                    own = (_ALL >> _U(64 - size)) << _U(bit & 63)
                    row[bit >> 6] = (row[bit >> 6] & ~own) | (chosen << _U(bit & 63))
        _write_batch(rows, width, bits, batch)
    return bits


@kernel
def table_bits(seed: int, start: int, bits: Array, runs: Array, table: Array) -> Array:
    """Add to `bits` one uniformly chosen entry of `table` for each run. `runs` rows are (bit, first entry, entries)."""
    n_draws = _U(bits.shape[1])
    states, picks = np.empty(n_draws, np.uint64), np.empty(n_draws, np.uint32)
    for draw in range(n_draws):
        states[draw] = _mix(stream(seed, start + np.int64(draw)))
    for run in range(len(runs)):
        word = _U(runs[run, 0] >> 6)
        shift = _U(runs[run, 0] & 63)
        first = _U(runs[run, 1])
        bound = np.uint32(runs[run, 2])
        offset, unfair, n_unfair = _U(run + 1) * _STEP, np.uint32(_U(1 << 32) % _U(bound)), 0
        for draw in range(n_draws):  # `below`, without its branch, so that it runs on whole vectors.
            product = (_mix(states[draw] + offset) >> _U(32)) * _U(bound)
            picks[draw] = product >> _U(32)
            n_unfair += 1 if np.uint32(product) < unfair else 0
        for draw in range(n_draws if n_unfair else _ZERO):
            random = _mix(states[draw] + offset)
            if np.uint32((random >> _U(32)) * _U(bound)) < unfair:
                picks[draw] = below(random, _U(bound))[1]
        for draw in range(n_draws):
            bits[word, draw] |= _U(table[first + picks[draw]]) << shift
    return bits


@kernel
def pool_bits(seed: int, start: int, bits: Array, pools: Array, n_treated: Array) -> Array:
    """Fill `bits` with `n_treated[pool, draw]` units of each pool. `pools` rows are (word, size, bias, digits)."""
    n_words, n_draws = bits.shape
    rows = np.zeros((_BATCH, n_words), np.uint64)
    for batch in range(0, n_draws, _BATCH):
        width = min(_BATCH, n_draws - batch)
        for draw in range(width):
            state = stream(seed, start + batch + draw)
            for at in range(len(pools)):
                word, size, bias, digits = pools[at, 0], pools[at, 1], pools[at, 2], pools[at, 3]
                state = _large_block(state, rows[draw], word, size, n_treated[at, batch + draw], bias, digits, None)
        _write_batch(rows, width, bits, batch)
    return bits


@kernel
def arm_planes(seed: int, block: int, start: int, size: int, plan: Array, planes: Array) -> Array:
    """Fill `planes` (arms, words, draws) with arms of one block, in turn. `plan` rows are (units, bias, digits)."""
    n_arms, n_words, n_draws = planes.shape
    rows, free = np.zeros((n_arms, _BATCH, n_words), np.uint64), np.empty(n_words, np.uint64)
    for batch in range(0, n_draws, _BATCH):
        width = min(_BATCH, n_draws - batch)
        for draw in range(width):
            state = _mix(stream(seed, start + batch + draw) + _mix(_U(block + 1)))
            for index in range(n_words):
                free[index] = _ALL
            for arm in range(n_arms):
                row = rows[arm, draw]
                state = _large_block(state, row, 0, size, plan[arm, 0], plan[arm, 1], plan[arm, 2], free)
                for index in range(n_words):
                    free[index] ^= row[index]
        for arm in range(n_arms):
            _write_batch(rows[arm], width, planes[arm], batch)
    return planes


@inlined
def _toss(state: Any, word: Any, undecided: Any, plane: Any) -> Any:
    """Compare one binary digit for the coins that are undecided. With none left, the stream stays where it is."""
    state = state + _STEP * _U(undecided != 0)
    differs = _mix(state) & undecided
    return state, word | (differs & plane), undecided ^ differs


@kernel
def bernoulli_bits(seed: int, start: int, bits: Array, planes: Array, depths: Array, certain: Array) -> Array:
    """Toss 64 coins at a time, comparing uniform numbers with the probabilities one binary digit at a time."""
    n_draws = _U(bits.shape[1])
    states, undecided = np.empty(n_draws, np.uint64), np.empty(n_draws, np.uint64)
    for draw in range(n_draws):
        states[draw] = stream(seed, start + np.int64(draw))
    for index in range(len(planes)):
        words, shared = bits[index], min(depths[index], _SHARED_DIGITS)
        for draw in range(n_draws):
            words[draw], undecided[draw] = certain[index], _ALL
        for digit in range(shared):  # Nearly every draw needs these, so they run on whole vectors.
            plane = planes[index, digit]
            for draw in range(n_draws):
                states[draw], words[draw], undecided[draw] = _toss(states[draw], words[draw], undecided[draw], plane)
        for draw in range(n_draws if depths[index] > shared else _ZERO):
            digit = shared
            while undecided[draw] and digit < depths[index]:
                plane, digit = planes[index, digit], digit + 1
                states[draw], words[draw], undecided[draw] = _toss(states[draw], words[draw], undecided[draw], plane)
    return bits


@kernel
def permutation_labels(seed: int, start: int, n_draws: int, labels: Array, units: Array, edges: Array) -> Array:
    """Shuffle `labels`, listed block by block, onto `units`."""
    rows, shuffled = np.empty((n_draws, len(labels)), labels.dtype), np.empty_like(labels)
    for draw in range(n_draws):
        state, row = stream(seed, start + draw), rows[draw]
        for block in range(len(edges) - 1):
            first = _U(edges[block])
            for at in range(first, _U(edges[block + 1])):
                state, offset = below(state, at - first + _ONE)
                shuffled[at] = shuffled[first + offset]
                shuffled[first + offset] = labels[at]
        for at in range(_U(len(units))):
            row[_U(units[at])] = shuffled[at]
    return rows


@kernel
def independent_labels(seed: int, start: int, n_draws: int, cumulative: Array) -> Array:
    rows = np.empty((n_draws, len(cumulative)), np.int16)
    for draw in range(n_draws):
        state = stream(seed, start + draw)
        for unit in range(len(cumulative)):
            (state, luck), arm = uniform(state), 0
            for candidate in range(cumulative.shape[1] - 1):
                arm += luck >= cumulative[unit, candidate]
            rows[draw, unit] = arm
    return rows


@kernel
def ranked_labels(start: int, n_draws: int, counts: Array, totals: Array, units: Array, edges: Array) -> Array:
    """List the within-block arrangements with ranks from `start` on. `totals` counts each block's."""
    rows = np.empty((n_draws, len(units)), np.int16)
    left = np.empty(counts.shape[1], np.int64)
    for draw in range(n_draws):
        rest = start + draw
        for block in range(len(totals)):
            ways = totals[block]
            rank, rest = rest % ways, rest // ways
            for arm in range(len(left)):
                left[arm] = counts[block, arm]
            for at in range(edges[block], edges[block + 1]):
                for arm in range(len(left)):
                    share = ways * left[arm] // (edges[block + 1] - at)
                    if rank < share:
                        rows[draw, units[at]], ways = arm, share
                        left[arm] -= 1
                        break
                    rank -= share
    return rows
