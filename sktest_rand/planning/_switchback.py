"""Power formulas for switchbacks: Propositions 5.1 and 5.2 of Liu and Zhong."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

from .._data import as_numbers, as_vector, check_choice, check_integer, check_real
from .._draws import ALTERNATIVES, signs
from .._inference import find_crossing
from .._typing import Array, Values
from ._noise import Noise

_WHITE = Noise()


def _layout(n_periods: int, block_length: int, memory: int, pooling: int | None, p: float) -> tuple[int, int, int]:
    """Return the blocks in a section, the number of sections, and the focal periods in each."""
    check_real(p, "p", 0, 1)
    fewest = -(-(check_integer(memory, "carryover") + 1) // check_integer(block_length, "block_length", 1))
    pooling = fewest if pooling is None else check_integer(pooling, "pooling", fewest)
    if not (n_sections := check_integer(n_periods, "n_periods", 1) // (pooling * block_length)):
        raise ValueError(f"A section of {pooling * block_length} periods is too long for {n_periods} periods.")
    return pooling, n_sections, pooling * block_length - memory


def _normal_power(mean: Array | float, sd: float, alpha: float, alternative: str, statistic: str) -> Any:
    """The chance that a normal statistic with this `mean` and `sd` is beyond the standard normal's critical value."""
    check_choice(alternative, "alternative", ALTERNATIVES)
    check_choice(statistic, "statistic", ("mean", "studentized"))
    sides = signs(alternative)
    return sum(ndtr((sign * mean + ndtri(check_real(alpha, "alpha", 0, 1) / len(sides))) / sd) for sign in sides)


def switchback_power(
    effect: float,
    n_periods: int,
    block_length: int,
    *,
    carryover: int = 0,
    pooling: int | None = None,
    p: float = 0.5,
    noise: Noise = _WHITE,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    statistic: str = "mean",
) -> float:
    """Approximate the power of `SwitchbackTest` against a constant total effect.

    This is the normal approximation of Liu and Zhong (2026, Proposition 5.1). It is averaged over the number of usable
    sections, and needs dozens of them. It can be off by 0.1 when sections are rarely in one of the arms, or the noise
    lasts for many sections.

    Parameters
    ----------
    effect : float
    n_periods, block_length : int
    carryover : int, default=0
        At least the true carryover.
    pooling : int, optional
        Blocks in a section; by default the fewest that exceed `carryover`.
    p : float, default=0.5
        Each block's probability of treatment.
    noise : Noise
    alpha : float, default=0.05
    alternative : {"two-sided", "greater", "less"}
    statistic : {"mean", "studentized"}, default="mean"
        "studentized" is the paper's, whose power falls with the outcome's level. "mean" is free of the level.

    References
    ----------
    - Liu and Zhong (2026), "Randomization tests in switchback experiments".

    Examples
    --------
    >>> from sktest_rand.planning import switchback_power
    >>> round(switchback_power(0.2, 1000, 10, carryover=2), 2)
    0.81
    """
    pooling, n_sections, n_focal = _layout(n_periods, block_length, carryover, pooling, p)
    usable, effect = p**pooling + (1 - p) ** pooling, check_real(effect, "effect")
    p, variance, level = p**pooling / usable, noise.variance_of_mean(n_focal), noise.mean
    counts = stats.binom.ppf((np.arange(200) + 0.5) / 200, n_sections, min(usable, 1.0))
    if statistic == "mean":
        bound, sd = variance / (p * (1 - p)), 1.0
    else:
        bound = variance / (p * (1 - p)) + (level + effect) ** 2 / p + level**2 / (1 - p)
        sd = np.sqrt((variance + (level + (1 - p) * effect) ** 2) / (p * (1 - p) * bound))
    power = _normal_power(effect * np.sqrt(counts / bound), sd, alpha, alternative, statistic)
    # No assignment is less likely than one that puts every section in the rarer arm.
    return float(np.mean(power * (min(p, 1 - p) ** counts * len(signs(alternative)) <= alpha)))


def carryover_power(
    effects: float | Values,
    n_periods: int,
    block_length: int,
    *,
    horizon: int = 0,
    pooling: int | None = None,
    p: float = 0.5,
    noise: Noise = _WHITE,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> float:
    """Approximate the power of `CarryoverTest(statistic="studentized")` (Liu and Zhong, 2026, 5.2).

    `effects` are those of treatment 0, 1, 2, ... periods earlier, and may reach back at most one section. The
    other parameters are as in `switchback_power`. The default statistic usually has more power than this one.

    References
    ----------
    - Liu and Zhong (2026), "Randomization tests in switchback experiments".
    """
    pooling, n_sections, n_focal = _layout(n_periods, block_length, horizon, pooling, p)
    effects, length = as_numbers(as_vector(effects, "effects"), "effects"), pooling * block_length
    if not 0 < len(effects) <= length + 1 or not np.isfinite(effects).all():
        raise ValueError(
            f"`effects` must be 1 to {length + 1} finite numbers, because carryover may last at most one section."
        )
    # What each block of the two sections adds to the focal mean when it is treated.
    sources = length + np.arange(horizon, length)[:, None] - np.arange(len(effects))
    shares = np.bincount(sources.ravel() // block_length, np.tile(effects, n_focal), 2 * pooling) / n_focal
    signal, others = shares[pooling - 1], np.delete(shares, pooling - 1)
    mean, variance = noise.mean + p * others.sum(), noise.variance_of_mean(n_focal) + p * (1 - p) * others @ others
    bound = (variance + (mean + signal) ** 2) / p + (variance + mean**2) / (1 - p)
    shift, sd = signal * np.sqrt(n_sections // 2 / bound), np.sqrt(1 - signal**2 / bound)
    return float(_normal_power(shift, sd, alpha, alternative, "studentized"))


def minimum_detectable_effect(n_periods: int, block_length: int, *, power: float = 0.8, **options: Any) -> float:
    """Return the smallest total effect with this power, or inf. `options` are those of `switchback_power`.

    Examples
    --------
    >>> from sktest_rand.planning import minimum_detectable_effect
    >>> round(minimum_detectable_effect(1000, 10, carryover=2), 2)
    0.2
    """
    check_real(power, "power", options.get("alpha", 0.05), 1)
    unit = options.get("noise", _WHITE).sd * (-1 if options.get("alternative") == "less" else 1)

    def shortfall(size: float) -> float:
        return switchback_power(size * unit, n_periods, block_length, **options) - power

    found = find_crossing(shortfall, [0.0, *np.geomspace(1e-3, 1e6, 10)], 2e-12)
    return unit * (np.inf if np.isnan(found) else found)


def rank_switchback_designs(
    n_periods: int,
    block_lengths: Sequence[int],
    *,
    effect: float | None = None,
    carryover: int = 0,
    poolings: Sequence[int] = (1, 2, 3, 4),
    probabilities: Sequence[float] = (0.5,),
    min_sections: float = 20,
    max_switches: float = np.inf,
    power: float = 0.8,
    **options: Any,
) -> pd.DataFrame:
    """Rank every allowed combination of block length, pooling and probability, best first.

    Parameters
    ----------
    n_periods : int
    block_lengths, poolings, probabilities : sequences
        The values that you could run.
    effect : float, optional
        Rank by power against this effect, rather than by the minimum detectable effect.
    carryover : int, default=0
    min_sections : float, default=20
        The fewest usable sections to expect.
    max_switches : float, default=inf
        The most changes of treatment to expect.
    power : float, default=0.8
        For the minimum detectable effect.
    **options
        `noise`, `alpha`, `alternative` and `statistic`, as in `switchback_power`.
    """
    table = []
    for length, pooling, p in itertools.product(block_lengths, poolings, probabilities):
        if not carryover < length * pooling <= n_periods:
            continue
        sections = _layout(n_periods, length, carryover, pooling, p)[1] * (p**pooling + (1 - p) ** pooling)
        switches = (n_periods // length - 1) * 2 * p * (1 - p)
        if sections >= min_sections and switches <= max_switches:
            settings: dict[str, Any] = {"carryover": carryover, "pooling": pooling, "p": p} | options
            row = {
                "block_length": length,
                "pooling": pooling,
                "p": p,
                "usable_sections": sections,
                "switches": switches,
            }
            row["minimum_detectable_effect"] = minimum_detectable_effect(n_periods, length, power=power, **settings)
            table.append(
                row if effect is None else row | {"power": switchback_power(effect, n_periods, length, **settings)}
            )
    if not table:
        raise ValueError("No design meets the constraints. Allow other block lengths, fewer sections or more switches.")
    return pd.DataFrame(sorted(table, key=lambda row: (-row.get("power", 0), abs(row["minimum_detectable_effect"]))))
