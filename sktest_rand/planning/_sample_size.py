"""How many units a two-arm experiment needs, from past outcomes."""

import math

import numpy as np
from scipy.special import ndtri

from .._data import Covariates, as_labels, as_vector, check_indexes, check_lengths, check_outcomes, check_real, index_of
from .._scores import LinearSmoother
from .._typing import Array, Table, Values

_FEWEST_PER_ARM = 2


def sample_size(
    Y: Values,
    *,
    effect: float | None = None,
    lift: float | None = None,
    X: Table | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    share: float = 0.5,
    clusters: Values | None = None,
) -> int:
    """Return the total number of units at which the default two-sided `RandomizationTest` has this power.

    With a standard error s0 / sqrt(n) when the arms are pooled, and s1 / sqrt(n) when each has its own variance, that
    is n = ((z s0 + z' s1) / effect)**2 + z**2 / 2 + k randomized units, where z and z' are the normal quantiles of
    1 - `alpha` / 2 and of the `power`. The last two terms allow for estimating the variance and the coefficients of k
    covariates. An outcome of 0s and 1s without covariates or clusters gets the usual formula for two proportions, with
    the continuity correction that Fisher's exact test needs. That correction is for fixed arm sizes, and errs on the
    safe side under Bernoulli randomization. These are large-sample formulas: if an arm gets fewer than about 20
    randomized units, check the answer with `simulate_power`.

    Parameters
    ----------
    Y : array-like of shape (n_past,)
        Past outcomes without treatment, over as long a time as the experiment will measure them.
    effect, lift : float
        Give one: the amount that treatment adds to each outcome, or the share by which it raises each (0.05 is 5%).
        In an outcome of 0s and 1s, it moves the rate by as much.
    X : array-like, optional
        Past covariates, for which the analysis will adjust linearly.
    power : float, default=0.8
    alpha : float, default=0.05
    share : float, default=0.5
        The share of the randomized units that are treated.
    clusters : array-like of shape (n_past,), optional
        Groups that will be assigned whole. The result still counts rows: divide it by their mean size for clusters.

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand.planning import sample_size
    >>> sample_size(np.arange(10_000) % 10 == 0, lift=0.1)
    29904
    """
    check_real(power, "power", check_real(alpha, "alpha", 0, 1), 1)
    shares = np.array([1 - check_real(share, "share", 0, 1), share])
    check_indexes(Y=index_of(Y), X=index_of(X), clusters=index_of(clusters))
    outcomes = as_vector(check_outcomes(Y), "Y")
    if (absent := np.isnan(outcomes)).any():
        raise ValueError(
            f"`Y` is missing in row {absent.argmax()}. Fill it in, or drop such rows and increase the sample size to "
            "allow for missing outcomes."
        )
    if len(outcomes) < 2 or not np.ptp(outcomes):
        raise ValueError("`Y` must vary, because it is used to estimate the variance of the outcome in the experiment.")
    codes = np.arange(len(outcomes)) if clusters is None else as_labels(clusters, "clusters")[0]
    covariates = Covariates(X, len(outcomes))
    check_lengths(Y=len(outcomes), X=covariates.n_rows, clusters=len(codes))
    binary, mean_size = bool(np.isin(outcomes, (0, 1)).all()), len(codes) / (codes.max() + 1)
    gap, scale, added = _treatment(outcomes, effect, lift, binary)
    variances, n_fitted = _variances(outcomes, covariates.matrix, codes, scale, shares)
    variances[1] += added / mean_size
    z, is_table = -ndtri(alpha / 2), binary and X is None and clusters is None
    pooled, own = np.sqrt(variances @ shares / shares.prod() + is_table * gap**2), np.sqrt(variances @ (1 / shares))
    n = (max(z * pooled + ndtri(power) * own, 0) / gap) ** 2
    n = (np.sqrt(n) + np.sqrt(n + 2 / (abs(gap) * shares.prod()))) ** 2 / 4 if is_table else n + z**2 / 2
    n = max(n, n_fitted + 1) + n_fitted  # The test lets covariates use at most half of the degrees of freedom.
    return math.ceil(max(math.ceil(n), _fewest(shares, alpha)) * mean_size)


def _treatment(outcomes: Array, effect: float | None, lift: float | None, binary: bool) -> tuple[float, float, float]:
    """Return the change in the mean, the factor by which treatment scales past outcomes, and the variance it adds."""
    if (effect is None) == (lift is None):
        raise ValueError("Pass either `effect`, in the outcome's units, or `lift`, as a fraction of its mean.")
    mean = float(outcomes.mean())
    gap = check_real(effect, "effect") if lift is None else check_real(lift, "lift", -1) * mean
    if abs(gap) <= 1e-12 * outcomes.std():
        raise ValueError("The `effect`, or the `lift` times the mean of `Y`, is 0, which no experiment can detect.")
    if not binary:
        return gap, 1 + (lift or 0.0), 0.0
    if not 0 <= (rate := mean + gap) <= 1:
        raise ValueError(
            f"`Y` has a rate of {mean:.3g}, and the effect would move it to {rate:.3g}, which is impossible. One "
            "percentage point is 0.01."
        )
    scale = 1 - gap / (1 - mean) if gap > 0 else rate / mean  # Values flip at random, as in `simulate_power`.
    return gap, scale, rate * (1 - rate) - scale**2 * mean * (1 - mean)


def _variances(outcomes: Array, covariates: Array, clusters: Array, scale: float, shares: Array) -> tuple[Array, float]:
    """Return the variance of a randomized unit's residual in each arm, and the degrees of freedom of the regression."""
    smoother, n_clusters = LinearSmoother(covariates), clusters.max() + 1
    leverage = smoother.leverages(clusters).sum()
    if 2 * leverage > n_clusters - 1 or n_clusters < 2:
        raise ValueError(
            f"The historical data have {n_clusters:,} randomized units, too few to estimate the residual variance with "
            "these covariates."
        )
    residuals = smoother.residuals(outcomes)
    explained, pooled_scale = outcomes - outcomes.mean() - residuals, shares @ [1, scale]
    totals = [np.bincount(clusters, own * residuals + (own - pooled_scale) * explained) for own in (1, scale)]
    squares = np.array([own @ own for own in totals])
    return squares / (n_clusters - 1 - leverage) / (len(outcomes) / n_clusters) ** 2, float(leverage)


def _fewest(shares: Array, alpha: float) -> int:
    """The fewest randomized units that have enough assignments for a two-sided test to reject."""
    n = math.ceil(_FEWEST_PER_ARM / shares.min())
    while math.comb(n, round(n * shares.min())) < 2 / alpha:
        n += 1
    return n
