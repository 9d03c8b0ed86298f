"""Each unit's chance of each arm, for laws that can only be sampled."""

from collections.abc import Iterable

import numpy as np
from scipy import stats

from .._typing import Array
from ._laws import Law

_SCREENING_DRAWS, _PILOT_DRAWS, _PILOT_SEED, _PILOT_CELLS = 2000, 10_000, 0, 2**22
_STANDARD_ERRORS = 5.5  # So wide that chance does not reach it in any of a million units.


def _count_arms(chunks: Iterable[Array], law: Law) -> Array:
    """Count how often each unit got each arm, over chunks of draws."""
    counts = np.zeros((law.n_units, law.n_arms))
    for rows in chunks:
        counts += np.column_stack([(rows == arm).sum(axis=0) for arm in range(law.n_arms)])
    return counts


def settle_chances(law: Law, drawn: Iterable[Array]) -> Array:
    """Return the law's own chances, or one chance for all units, unless draws contradict them; or else estimates.

    `drawn` holds the test's own draws, which check chances that are stated or derived. Guesses are checked, and
    estimates made, on a pilot with a fixed seed. They are then a property of the design, so they neither see the
    assignment nor move an estimate from one seed to the next.
    """
    counts = _pilot(law, _SCREENING_DRAWS) if law.chances == "unknown" else _count_arms(drawn, law)
    if law.chances == "stated":
        _check_stated(law.probabilities, counts)
        return law.probabilities
    for candidate in (np.array(law.probabilities), np.tile(counts.mean(axis=0) / counts[0].sum(), (len(counts), 1))):
        if _each_agrees(counts, candidate) and not (law.chances == "unknown" and _scattered(counts, candidate)):
            return candidate
    counts = _pilot(law, _PILOT_DRAWS)
    pooled = np.column_stack([_pool(column, counts[0].sum()) for column in counts.T])
    return pooled / pooled.sum(axis=1, keepdims=True)


def _pilot(law: Law, n_draws: int) -> Array:
    size = max(1, min(250, _PILOT_CELLS // law.n_units))
    return _count_arms((law.draw(_PILOT_SEED, start, size) for start in range(0, n_draws, size)), law)


def _each_agrees(counts: Array, chances: Array) -> bool:
    expected = counts[0].sum() * chances
    return bool((np.abs(counts - expected) <= _STANDARD_ERRORS * np.sqrt(expected * (1 - chances))).all())


def _scattered(counts: Array, chances: Array) -> bool:
    """Whether the counts vary more than chance allows, taken together: small differences show only in this way."""
    expected = counts[0].sum() * chances
    pearson = ((counts - expected) ** 2 / np.maximum(expected, 1e-300)).sum()
    return bool(stats.chi2.sf(pearson, max(np.count_nonzero(chances) - len(chances), 1)) < 1e-4)


def binomial_tails(counts: Array, sizes: Array | float, chances: Array) -> Array:
    """The smaller of the chances of at most, and of at least, so many."""
    return np.minimum(stats.binom.cdf(counts, sizes, chances), stats.binom.sf(counts - 1, sizes, chances))


def _check_stated(chances: Array, counts: Array) -> None:
    n_draws = counts[0].sum()
    tails = binomial_tails(counts, n_draws, chances)
    if tails.min() * tails.size < 1e-7:
        unit, arm = np.unravel_index(tails.argmin(), tails.shape)
        raise ValueError(
            f"`probabilities` gives row {unit} a probability of {chances[unit, arm]:.3g} for one arm, but `sampler` "
            f"assigned it to that arm in {counts[unit, arm] / n_draws:.1%} of {n_draws:,.0f} draws. Correct the "
            "probabilities, or leave them out."
        )


def _pool(counts: Array, n_draws: float) -> Array:
    """Give units whose counts differ only by chance one estimate, their mean.

    Sorted counts are cut at their widest gap, or in half if none stands out, until each run could share one chance.
    """
    order, result = np.argsort(counts, kind="stable"), np.empty(len(counts))
    runs = [order]
    while runs:
        run = runs.pop()
        mean = counts[run].mean() / n_draws
        error = np.sqrt(n_draws * mean * (1 - mean))
        table, shared = np.column_stack([counts[run], n_draws - counts[run]]), np.tile([mean, 1 - mean], (len(run), 1))
        if _each_agrees(table, shared) and not _scattered(table, shared):
            result[run] = mean
            continue
        gaps = np.diff(counts[run])
        cut = gaps.argmax() + 1 if gaps.max() > 2 * error else np.searchsorted(counts[run], mean * n_draws)
        runs += [run[:cut], run[cut:]]
    return result
