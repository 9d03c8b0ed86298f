"""NumPy twins of the two-arm kernels, equal to the last bit, with which a first small fit compiles nothing."""

import inspect

import numpy as np

from .._runtime import twin_of
from .._typing import Array
from . import _draw_kernels as kernels
from ._bits import choose_coin, plan_blocks
from ._draw_kernels import _ALL, _EVEN_BITS, _LOW_HALF, _ONE, _STEP, _U
from ._sum_kernels import LANES, sum_bits

_mix = inspect.unwrap(kernels._mix)

for _small in (choose_coin, plan_blocks):
    twin_of(_small, most=20_000)(inspect.unwrap(_small))


def _streams(seed: int, start: int, n_draws: int) -> Array:
    return _mix(_U(seed) + _mix(np.arange(start + 1, start + n_draws + 1, dtype=np.uint64) * _STEP))


def _random_words(states: Array, n_words: int) -> Array:
    """Advance the `states`, and return their next words as (words, draws)."""
    following = states + np.arange(1, n_words + 1, dtype=np.uint64)[:, None] * _STEP
    states[:] = following[-1]
    return _mix(following)


def _below(states: Array, draws: Array, bound: int) -> Array:
    """Advance the `states` of these `draws`, and return a uniform integer for each."""
    states[draws] = following = states[draws] + _STEP
    products = (_mix(following) >> _U(32)) * _U(bound)
    picks = products >> _U(32)
    if (unfair := (products & _LOW_HALF) < 2**32 % int(bound)).any():
        picks[unfair] = _below(states, draws[unfair], bound)
    return picks


def _small_block(states: Array, size: int, n_treated: int) -> Array:
    chosen, smaller = np.zeros(len(states), np.uint64), min(n_treated, size - n_treated)
    for last in range(size - smaller, size):
        unit = _below(states, np.arange(len(states)), last + 1)
        chosen |= (_ONE << unit) | (((chosen >> unit) & _ONE) << _U(last))
    return chosen if smaller == n_treated else chosen ^ (_ALL >> _U(64 - size))


def _large_block(states: Array, size: int, n_treated: int, bias: int, digits: int) -> Array:
    words = np.zeros(((size + 63) // 64, len(states)), np.uint64)
    for digit in range(digits):
        fair = _random_words(states, len(words))
        words = words | ~fair if (bias >> digit) & 1 else words & fair
    words[-1] &= _ALL >> _U(-size & 63)
    surplus = np.unpackbits(words.T.copy().view(np.uint8), axis=1).sum(axis=1, dtype=np.int64) - n_treated
    lacking, remaining = (surplus < 0).astype(np.uint64), np.abs(surplus).astype(np.uint64)
    while len(draws := np.flatnonzero(remaining)):
        word, bit = np.divmod(_below(states, draws, size), _U(64))
        flip = ((words[word, draws] >> bit) & _ONE) ^ lacking[draws]
        words[word, draws] ^= flip << bit
        remaining[draws] -= flip
    return words


@twin_of(kernels.permutation_bits)
def permutation_bits(seed: int, start: int, bits: Array, n_pairs: int, blocks: Array) -> Array:
    states, bits[:] = _streams(seed, start, bits.shape[1]), 0
    if n_pairs:
        coins = _random_words(states, (n_pairs + 31) // 32) & _EVEN_BITS
        bits[: len(coins)] = coins | ((coins ^ _EVEN_BITS) << _ONE)
    for bit, size, n_treated, bias, digits in blocks.tolist():
        if size > 64:
            bits[bit >> 6 :][: (size + 63) // 64] = _large_block(states, size, n_treated, bias, digits)
        else:
            bits[bit >> 6] |= _small_block(states, size, n_treated) << _U(bit & 63)
    return bits


@twin_of(kernels.bernoulli_bits)
def bernoulli_bits(seed: int, start: int, bits: Array, planes: Array, depths: Array, certain: Array) -> Array:
    states = _streams(seed, start, bits.shape[1])
    for word, digits, depth, sure in zip(bits, planes, depths, certain, strict=True):
        word[:], undecided = sure, np.full(len(word), _ALL)
        for plane in digits[:depth]:
            if not undecided.any():
                break
            states += _STEP * (undecided != 0)
            differs = _mix(states) & undecided
            word |= differs & plane
            undecided ^= differs
    return bits


@twin_of(kernels.ranked_labels)
def ranked_labels(start: int, n_draws: int, counts: Array, totals: Array, units: Array, edges: Array) -> Array:
    rows, rest, draws = np.empty((n_draws, len(units)), np.int16), np.arange(start, start + n_draws), np.arange(n_draws)
    for block, total in enumerate(totals):
        (rest, rank), ways, left = np.divmod(rest, total), np.full(n_draws, total), np.tile(counts[block], (n_draws, 1))
        for at in range(edges[block], edges[block + 1]):
            shares = ways[:, None] * left // (edges[block + 1] - at)
            ends = np.cumsum(shares, axis=1)
            rows[:, units[at]] = arms = (ends <= rank[:, None]).sum(axis=1)
            ways = shares[draws, arms]
            rank -= ends[draws, arms] - ways
            left[draws, arms] -= 1
    return rows


@twin_of(sum_bits)
def sum_by_tables(bits: Array, scores: Array) -> Array:
    n_words, n_draws = bits.shape
    sums, first_entries = np.zeros((len(scores), n_draws, LANES)), 256 * np.arange(8)[:, None]
    for totals, lanes in zip(sums, scores, strict=True):
        tables = np.zeros((8 * n_words, 1, LANES))
        for unit in range(8):
            tables = np.concatenate([tables, tables + lanes[unit::8, None]], axis=1)
        for words, table in zip(bits, tables.reshape(n_words, -1, LANES), strict=True):
            terms = table.take(words.copy().view(np.uint8).reshape(-1, 8).T + first_entries, axis=0)
            while len(terms) > 1:
                terms = terms[::2] + terms[1::2]
            totals += terms[0]
    return np.ascontiguousarray(sums.transpose(0, 2, 1)).reshape(-1, n_draws)
