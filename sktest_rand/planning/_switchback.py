"""Power formulas for switchbacks: Propositions 5.1 and 5.2 of Liu and Zhong."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

from .._base import TestOrPipeline
from .._data import as_numbers, as_vector, check_choice, check_integer, check_real
from .._draws import ALTERNATIVES, signs
from .._inference import find_crossing
from .._runtime import resolve_seed
from .._typing import Array, RandomState, Values
from ._noise import Noise
from ._pilot import Rehearsal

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
    """Approximate the power of `SwitchbackTest` against a constant total effect, without its outcome model.

    This is the normal approximation of Liu and Zhong (2026, Proposition 5.1). It is averaged over the number of usable
    sections, and needs dozens of them. It can be off by 0.1 when sections are rarely in one of the arms, or the noise
    lasts for many sections. The default outcome model removes much of such noise, and any cycles, so it has more power
    than this. `rank_switchback_designs` with a `pilot` allows for that.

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
    pilot: Any = None,
    test: TestOrPipeline | None = None,
    random_state: RandomState = None,
    **options: Any,
) -> pd.DataFrame:
    """Rank every allowed combination of block length, pooling and probability, best first.

    With a `pilot`, each design is tried on those outcomes under the `test`, so the ranking allows for their cycles and
    for all that the test adjusts for. Without one, it uses the formula of `switchback_power`.

    Parameters
    ----------
    n_periods : int
    block_lengths, poolings, probabilities : sequences
        The values that you could run.
    effect : float, optional
        Rank by power against this effect, rather than by the minimum detectable effect.
    carryover : int, default=0
    min_sections : float, default=20
        The fewest usable sections to expect, in all markets together.
    max_switches : float, default=inf
        The most changes of treatment to expect in a market.
    power : float, default=0.8
        For the minimum detectable effect.
    pilot : Series, DataFrame, array-like or the result of `to_periods`, optional
        Past outcomes without treatment. A table that is indexed by time has a column for each market, and supplies the
        clock. Otherwise the shape is that of `Y`: (periods,) or (markets, periods). The result of `to_periods` also
        supplies covariates, weights, and whether markets share a schedule. It should have at least `n_periods`. A
        shorter one is scaled by the square root of their ratio, which overstates the effect if there are cycles.
    test : SwitchbackTest, SwitchbackAverageTest or a Pipeline that ends in one, default=SwitchbackTest()
        The test that the experiment will get. Its `carryover` is used, and its `pooling` is set by each design.
    random_state : int, RandomState, Generator or None
        Seeds the schedules that are tried on the `pilot`.
    **options
        `alpha`; and without a pilot, `noise`, `alternative` and `statistic`, as in `switchback_power`.
    """
    rehearsal = None
    if pilot is not None:
        rehearsal = Rehearsal(pilot, test, carryover, resolve_seed(random_state), **options)
        carryover, poolings = rehearsal.carryover, poolings if rehearsal.pools else [1]
        check_real(power, "power", options.get("alpha", 0.05), 1)
        rehearsal.check_length(check_integer(n_periods, "n_periods", 1))
    elif test is not None:
        raise ValueError("`test` is run on past outcomes, so pass them as `pilot`.")
    table = []
    for length, pooling, p in itertools.product(block_lengths, poolings, probabilities):
        if not carryover < length * pooling <= n_periods:
            continue
        sections = _layout(n_periods, length, carryover, pooling, p)[1] * (p**pooling + (1 - p) ** pooling)
        sections *= 1 if rehearsal is None else rehearsal.n_schedules
        switches = (n_periods // length - 1) * 2 * p * (1 - p)
        if sections < min_sections or switches > max_switches:
            continue
        if rehearsal is None:
            settings: dict[str, Any] = {"carryover": carryover, "pooling": pooling, "p": p} | options
            detectable = minimum_detectable_effect(n_periods, length, power=power, **settings)
            power_at: Callable[[float], float] = partial(
                switchback_power, n_periods=n_periods, block_length=length, **settings
            )
        else:
            curve = rehearsal.run(n_periods, length, pooling, p)
            detectable, power_at = curve.detectable(power), curve.power
        row = {"block_length": length, "pooling": pooling, "p": p, "usable_sections": sections, "switches": switches}
        row["minimum_detectable_effect"] = detectable
        table.append(row if effect is None else row | {"power": power_at(check_real(effect, "effect"))})
    if not table:
        raise ValueError("No design meets the constraints. Allow other block lengths, fewer sections or more switches.")
    return pd.DataFrame(sorted(table, key=lambda row: (-row.get("power", 0), abs(row["minimum_detectable_effect"]))))
