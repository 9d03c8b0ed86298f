"""Size, power and the minimum detectable effect of any test, by simulation."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri
from sklearn.base import clone

from .._base import BaseTest, TestOrPipeline, as_test
from .._data import as_numbers, as_vector, check_integer, check_real
from .._draws import tail_level
from .._runtime import Caution, child_seed, gathering, issue, resolve_seed, run_tasks, warn
from .._typing import Array, Outcomes, RandomState, Simulator, Table, Values
from ..designs import Design
from ..exceptions import EstimateWarning, NoComparisonError, PowerWarning
from ..sequential import SequentialTest
from ._history import History, RunningHistory

_PILOT_SIMULATIONS, _REFINING_SIMULATIONS, _BATCH = 40, 300, 10


@dataclass(frozen=True)
class PowerResult:
    """What `simulate_power` found.

    Attributes
    ----------
    table : DataFrame
        For each effect: the rejection rate (`power`) and its 95% Clopper-Pearson interval (`low`, `high`). For a
        `SequentialTest`, also the `expected_looks` until it rejects or reaches the end of its plan.
    size : float
        The rejection rate at the test's null effect.
    minimum_detectable_effect : float
        Interpolated between the effects simulated, after narrowing a wide gap with more simulations;
        NaN if none of them reaches `target_power`.
    alpha, target_power, n_simulations
    """

    table: pd.DataFrame
    size: float
    minimum_detectable_effect: float
    alpha: float
    target_power: float
    n_simulations: int


def simulate_power(
    test: TestOrPipeline,
    simulator: Simulator | None = None,
    *,
    X: Table | None = None,
    Y: Outcomes | None = None,
    A: Values | None = None,
    design: Design | None = None,
    sample_weight: Values | None = None,
    n_units: int | None = None,
    entered: Values | None = None,
    effects: Sequence[float] | None = None,
    n_simulations: int = 1000,
    alpha: float = 0.05,
    power: float = 0.8,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    verbose: bool = False,
) -> PowerResult:
    """Run a test on simulated experiments, at several effects.

    Parameters
    ----------
    test : any test of this library, your own, or a Pipeline that ends in one
        It is cloned, and its interval is skipped. An experiment with nothing to compare rejects nothing. A warning
        about the data or the p-value is given once, if most of the experiments at some effect give it.
    simulator : callable, optional
        `simulator(effect, rng)` returns the arguments of `fit`, in their order. Every effect gets the same random
        numbers.
    X, Y, design, sample_weight : optional
        In place of a simulator: historical outcomes without treatment. Each experiment draws an assignment from
        `design` and adds the effect to every treated outcome; with `scale="relative"`, it lifts them by it. In an
        outcome of 0s and 1s, values flip at random to move the rate by as much, up to 0 or 1.
    A : array-like, optional
        An assignment from which to read sizes that `design` does not declare.
    n_units : int, optional
        The number of rows in each experiment, if it is not the history's. They are drawn from it with replacement, in
        whole clusters. A design's own `n_units` does the same.
    entered : array-like, optional
        For a `SequentialTest` on historical outcomes, the first look of each row or period. By default, rows enter in
        their order, in equal numbers at each of its `n_looks`.
    effects : sequence of float, optional
        By default, a grid that a small pilot finds to span the power curve. The null effect is always included.
    n_simulations : int, default=1000
        For each effect.
    alpha : float, default=0.05
    power : float, default=0.8
        For the minimum detectable effect.
    n_jobs, random_state, verbose
        As for the tests.

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand import RandomizationTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> from sktest_rand.planning import simulate_power
    >>> history, test = np.linspace(0, 10, 100), RandomizationTest(n_resamples=199)
    >>> result = simulate_power(test, Y=history, design=CompleteDesign(), effects=[1, 2, 3], n_simulations=100)
    >>> 1 < result.minimum_detectable_effect < 3
    True
    """
    test = as_test(test, "test")
    if (simulator is None) == (Y is None) or (simulator is not None and not callable(simulator)):
        raise ValueError("Pass either a function `simulator(effect, rng)`, or historical `Y=` with a `design=`.")
    if simulator is not None and sample_weight is not None:
        raise ValueError(
            "`sample_weight` is used only with historical `Y`. Have a simulator return it as a fifth value."
        )
    if simulator is not None and n_units is not None:
        raise ValueError("`n_units` is used only with historical `Y`. A simulator sets its own size.")
    if entered is not None and (simulator is not None or n_units is not None or not isinstance(test, SequentialTest)):
        raise ValueError(
            "`entered` is for a SequentialTest on historical `Y`, without `n_units`. A simulator returns it after the "
            "design, as `fit` takes it."
        )
    check_real(power, "power", check_real(alpha, "alpha", 0, 1), 1)
    n_simulations, seed = check_integer(n_simulations, "n_simulations", 1), resolve_seed(random_state)
    test = clone(test)._without_interval()
    null_effect, alternative = test._question.null_effect, test._question.alternative
    source = simulator or History(test, X, Y, A, design, sample_weight, n_units)
    if simulator is None and isinstance(test, SequentialTest):
        source = RunningHistory(source, test.n_looks, entered)

    def simulate(grid: Array, n: int, purpose: str) -> tuple[Array, Array]:
        """For each effect, return the number of rejections and the mean number of looks."""
        seeds = [child_seed(seed, purpose, index) for index in range(n)]
        batches = [seeds[start : start + _BATCH] for start in range(0, n, _BATCH)]
        progress = "Simulating" if verbose and purpose == "power" else None
        parts = run_tasks(
            _simulate, batches, test, source, grid, alpha, n_jobs=n_jobs, progress=progress, prefer="processes"
        )
        decisions, looks, errors, cautions = zip(*parts, strict=True)
        if purpose == "power":
            issue(_usual([found for part in cautions for found in part], n))
        failed = np.isnan(np.vstack(decisions))
        if failed.any():
            error = next(filter(None, errors))
            if failed.all():
                raise error
            if purpose == "power":
                warn(
                    f"{failed.mean():.1%} of the experiments had nothing to compare, and are counted as not "
                    f"rejecting: {error}",
                    PowerWarning,
                )
        return (np.vstack(decisions) == 1).sum(axis=0), pd.DataFrame(np.vstack(looks)).mean().to_numpy()

    def rejections(effect: float, n: int, purpose: str) -> int:
        return int(simulate(np.array([effect]), n, purpose)[0][0])

    if effects is None:
        step = getattr(source, "spread", 1.0) * (-1 if alternative == "less" else 1)
        reach = _find_reach(
            lambda at: rejections(null_effect + at, _PILOT_SIMULATIONS, "pilot") / _PILOT_SIMULATIONS,
            step,
            (1 + power) / 2,
        )
        grid = null_effect + reach * np.linspace(0, 1.2, 7)
    else:
        grid = as_numbers(as_vector(np.atleast_1d(effects), "effects"), "effects")
        if not np.isfinite(grid).all():
            raise ValueError(f"`effects` must be finite, but got {effects!r}.")
    grid = np.union1d(grid, [null_effect])
    counts, looks = simulate(grid, n_simulations, "power")
    low, high = np.array([stats.binomtest(count, n_simulations).proportion_ci() for count in counts]).T
    table = pd.DataFrame({"effect": grid, "power": counts / n_simulations, "low": low, "high": high})
    if isinstance(test, SequentialTest):
        table["expected_looks"] = looks

    def rate(shift: float) -> float:
        n = min(n_simulations, _REFINING_SIMULATIONS)
        return (rejections(null_effect + shift, n, "refine") + 0.5) / (n + 1)

    detectable = _detectable(grid - null_effect, (counts + 0.5) / (n_simulations + 1), power, rate) + null_effect
    if np.isnan(detectable) and len(grid) > 2:
        warn(
            f"No effect simulated reaches a power of {power:g}, so the minimum detectable effect is NaN. Try larger "
            "`effects`.",
            PowerWarning,
        )
    return PowerResult(
        table, float(table["power"][grid == null_effect].iloc[0]), float(detectable), alpha, power, n_simulations
    )


def _simulate(
    seeds: list[int], test: BaseTest, simulator: Simulator, effects: Array, alpha: float
) -> tuple[Array, Array, Any, list[tuple[float, Caution]]]:
    """Return the decisions, the looks taken, the last error for lack of a comparison, and each effect's cautions.

    A decision is 1 for a rejection, 0 for none, and NaN for such an error.
    """
    test, decisions, last = clone(test), np.full((len(seeds), len(effects)), np.nan), None
    cautions, looks, level = [], decisions.copy(), tail_level(alpha, "greater")
    for row, own_looks, seed in zip(decisions, looks, seeds, strict=True):
        test.random_state = child_seed(seed, "test")
        for at, effect in enumerate(effects):
            with gathering() as found:
                try:
                    X, *others = simulator(float(effect), np.random.default_rng(seed))
                    result = test._run(test._check_data(test._input(X), *others))
                    row[at] = result.p_value <= level
                    if isinstance(test, SequentialTest):
                        own_looks[at] = test._looks_taken(result, level)
                    issue(caution for caution in result.cautions if caution.category is not EstimateWarning)
                except NoComparisonError as error:
                    last = error
            cautions += [(effect, caution) for caution in found]
    return decisions, looks, last, cautions


def _usual(cautions: list[tuple[float, Caution]], n_simulations: int) -> list[Caution]:
    """One of each kind of caution that most experiments give at some effect. Among so many, rare ones are chance."""
    kinds = [re.sub(r"[\d.,]", "", caution.kind) for _, caution in cautions]
    counts = Counter((kind, effect) for kind, (effect, _) in zip(kinds, cautions, strict=True))
    usual = {kind for (kind, _), count in counts.items() if count > n_simulations / 2}
    return list({kind: caution for kind, (_, caution) in zip(kinds, cautions, strict=True) if kind in usual}.values())


def _find_reach(power_at: Callable[[float], float], step: float, target: float) -> float:
    """Return an effect with about the target power, by doubling or halving `step` and then bisecting twice."""
    above = power_at(step) >= target
    for _ in range(20):
        other = step / 2 if above else step * 2
        if (power_at(other) >= target) != above:
            weak, strong = (other, step) if above else (step, other)
            for _ in range(2):
                middle = (weak + strong) / 2
                weak, strong = (weak, middle) if power_at(middle) >= target else (middle, strong)
            return strong
        step = other
    return step


def _detectable(shifts: Array, rates: Array, target: float, rate: Callable[[float], float]) -> float:
    """The smallest shift with the target power, interpolated on the probit scale, where power is nearly linear.

    Across a wide gap, or up to a power near 1, that would be a guess, so the gap is first narrowed with `rate`.
    """
    found = []
    for side in (1, -1):
        order = np.flatnonzero(side * shifts >= 0)[::side]
        if (first := int(np.argmax(rates[order] >= target))) > 0:
            ends = [(rates[at], shifts[at]) for at in order[first - 1 : first + 1]]
            for _ in range(10):
                if ends[1][0] - ends[0][0] < 0.5 and ends[1][0] < max(0.98, (1 + target) / 2):
                    break
                middle = (ends[0][1] + ends[1][1]) / 2
                power = rate(middle)
                ends[int(power >= target)] = power, middle
            powers, places = zip(*ends, strict=True)
            found.append(np.interp(ndtri(target), ndtri(powers), places))
    return min(found, key=abs, default=np.nan)
