"""Whether outcomes respond to treatment before it starts."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from .._base import BaseTest, Data
from .._data import check_choice, check_integer
from .._draws import Resampling, from_tails, signs
from .._inference import Finding, Significance
from .._runtime import check_memory, rounding_noise
from .._typing import Array, RandomState
from ..exceptions import NoComparisonError
from ._series import Series

_MEMORY = 15  # Earlier blocks that a block's last outcome is compared with.
_STAKES = np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8])


class AnticipationTest(BaseTest):
    """Test that no outcome depends on later treatment. Nothing is sampled, and `X` is not used.

    Weights serve only to average markets that share a schedule.

    The :doc:`user guide </switchbacks>` gives the formulas.

    Parameters
    ----------
    method : {"sequential", "pirt"}, default="sequential"
        - "sequential": our own test. Without anticipation, nothing seen before a block can predict its treatment. The
          test guesses each treatment from whether the last outcome before the block is above its usual value. With fair
          coins, the number of correct guesses is exactly binomial. Otherwise the p-value comes from a test martingale
          (see Ramdas and others, 2023).
        - "pirt": the pairwise test of Liu and Zhong (2026, section 3.4),
          for one market. The first few switches after the prefix decide it, however long the experiment is.
    prefix_length : int, default=0
        Blocks that begin within this many periods are held fixed. The first always is.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that outcomes rise before treatment.
    n_resamples : int, default=999
        The number of quantiles in `null_distribution_`. The p-value does not depend on it.
    {missing}
    random_state : ignored
        Accepted so that every test takes it.

    Attributes
    ----------
    p_value_ : float
        For "pirt", twice the paper's p-value: a pairwise test is guaranteed only at twice its level.
    raw_p_value_ : float
        For "pirt", the paper's p-value; otherwise `p_value_`.
    statistic_ : float
        The number of correct guesses, the logarithm of the martingale's maximum, or the paper's p-value.
    null_distribution_ : ndarray
        Quantiles of the distribution that `statistic_` is referred to.
    {focal}

    References
    ----------
    - Liu and Zhong (2026), "Randomization tests in switchback experiments".
    - Ramdas, Grünwald, Vovk and Shafer (2023), "Game-theoretic statistics and safe anytime-valid inference".

    Examples
    --------
    >>> from sktest_rand import AnticipationTest
    >>> from sktest_rand.datasets import make_switchback
    >>> AnticipationTest().fit(*make_switchback(effects={-1: 5, -2: 5}, random_state=0)).p_value_ < 0.001
    True
    """

    def __init__(
        self,
        *,
        method: str = "sequential",
        prefix_length: int = 0,
        alternative: str = "two-sided",
        n_resamples: int = 999,
        missing: str = "raise",
        random_state: RandomState = None,
    ) -> None:
        self.method = method
        self.prefix_length = prefix_length
        self.alternative = alternative
        self.n_resamples = n_resamples
        self.missing = missing
        self.random_state = random_state

    def _test(self, data: Data, resampling: Resampling) -> Finding:
        check_choice(self.method, "method", ("sequential", "pirt"))
        what = f"A `null_distribution_` of {resampling.n_resamples:,} quantiles"
        check_memory(80.0 * resampling.n_resamples, what, "Lower `n_resamples`; the p-value does not depend on it.")
        # Condition: each coin is tested given everything before it, and the prefix stays fixed.
        markets = Series.of(data, self.missing)
        if markets.restricted:
            raise ValueError(
                "This test needs each block's probability of treatment given those before it, which a restricted "
                "schedule does not state. The test accepts only a SwitchbackDesign."
            )
        series = markets.pooled()
        tested = series.block_starts >= max(check_integer(self.prefix_length, "prefix_length"), 1)
        if not tested.any():
            raise NoComparisonError(
                f"No block begins after the first {max(self.prefix_length, 1)} periods, so there is no switch to test."
            )
        # Score and resample: both methods have a law in closed form, so nothing is drawn.
        chances, levels = series.next_chances, (np.arange(resampling.n_resamples) + 0.5) / resampling.n_resamples
        if self.method == "pirt":
            raw = statistic = self._pirt(series, chances, tested)
            p_value, law = min(1.0, 2 * raw), levels / 2
        else:
            statistic, raw, law = self._sequential(series, chances, tested, levels)
            p_value = raw
        if len(np.unique(series.Y[~np.isnan(series.Y)])) < 2:
            p_value = raw = 1.0  # Every guess was blind.
        # Report
        focal = np.zeros(markets.Y.shape, bool)
        focal[:, series.block_starts[tested] - 1] = True
        return Finding(
            hypothesis="No outcome depends on later treatment",
            significance=Significance(p_value, statistic, exact=True, null_distribution=law),
            attributes={"raw_p_value_": raw} | markets.describe(focal),
        )

    def _sequential(self, series: Series, chances: Array, tested: Array, levels: Array) -> tuple[float, float, Array]:
        # Coins are taken in order of time, and within a time by market.
        guesses, coins, p = (values[:, tested].T.ravel() for values in (_guesses(series), series.labels, chances))
        strata, sides = series.law.strata, signs(self.alternative)
        # The number of coins must be known in advance: under strata, that holds only for pairs.
        if (strata is None or np.bincount(strata).max() <= 2) and (series.law.probabilities == 0.5).all():
            hits, n_coins = int(((guesses > 0) == coins)[p == 0.5].sum()), int((p == 0.5).sum())
            tails = [stats.binom.sf((hits if sign > 0 else n_coins - hits) - 1, n_coins, 0.5) for sign in sides]
            return hits, max(from_tails(tails), 1e-300), stats.binom.ppf(levels, n_coins, 0.5)
        # Wealth is a non-negative martingale, so by Ville's inequality it ever reaches 1 / a with chance at most a.
        gains = guesses * (coins - p) / np.maximum(p, 1 - p)
        wealth = [
            logsumexp(np.cumsum(np.log1p(sign * np.outer(_STAKES, gains)), axis=1), axis=0).max() for sign in sides
        ]
        best = float(max(wealth) - np.log(len(_STAKES)))
        return best, float(np.clip(len(sides) * np.exp(-best), 1e-300, 1)), -np.log(levels[::-1])

    def _pirt(self, series: Series, chances: Array, tested: Array) -> float:
        """The paper's P(A >= B), exactly: its statistics differ only at the last period two schedules share."""
        if len(series.Y) > 1:
            raise ValueError("PIRT compares whole schedules of one market. Use method='sequential' for several.")
        seen, following = ~np.isnan(series.Y[0, :-1]), 2.0 * series.schedule[0, 1:] - 1
        y = np.where(seen, series.Y[0, :-1] - (series.Y[0, :-1][seen][:1].sum()), 0.0)
        last, noise = series.block_starts[tested] - 1, rounding_noise(series.Y)
        mean = np.cumsum(y)[last] / np.maximum(np.cumsum(seen)[last], 1)
        final = following[last] * (y[last] - mean) * seen[last]
        if self.alternative == "two-sided":
            shared = np.cumsum(following * y)[last] - mean * np.cumsum(following * seen)[last] - final
            counts = (shared * final <= 0) | (np.abs(final) <= noise) | (np.abs(shared) <= noise * (last + 1))
        else:
            counts = signs(self.alternative)[0] * final <= noise
        same = np.where(series.labels[0], chances[0], 1 - chances[0])[tested]
        reached = np.cumprod(np.append(1.0, same))
        return float(np.clip(reached[:-1] * (1 - same) @ counts + reached[-1], 1e-300, 1))


def _guesses(series: Series) -> Array:
    """Guess each block's coin, as 1 or -1, from outcomes and treatments before it begins."""
    guesses = np.ones(series.labels.shape)
    for guess, outcomes, labels in zip(guesses, series.Y, series.labels, strict=True):
        last = pd.Series(outcomes).ffill().iloc[series.block_starts[1:] - 1].reset_index(drop=True)
        recent = last.groupby(labels[:-1]).shift().groupby(labels[:-1]).rolling(_MEMORY, min_periods=1)
        median, mean = (usual.droplevel(0).sort_index() for usual in (recent.median(), recent.mean()))
        # A sparse outcome usually equals its median, and then the mean tells which side it is on.
        guess[1:] = np.where(last < median.where(last != median, mean), -1, 1)
    return guesses
