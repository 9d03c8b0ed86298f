"""The paper's statistics and pretest, written out plainly."""

import itertools

import numpy as np
from scipy import stats


def statistic(values, treated, n1, n0, name):
    """Equations (14) to (20) for always-reporters with these values, under each row of `treated`."""
    treated, n, m = np.atleast_2d(treated).astype(bool), n1 + n0, len(values)
    with np.errstate(all="ignore"):
        counts = [arm.sum(axis=1) for arm in (treated, ~treated)]
        means = [arm @ values / count for arm, count in zip((treated, ~treated), counts, strict=True)]
        variance = sum(
            (arm * (values - mean[:, None]) ** 2).sum(axis=1) / count**2
            for arm, mean, count in zip((treated, ~treated), means, counts, strict=True)
        )
        gap = np.round(means[0] - means[1], 11)
        outcome = np.minimum(np.nan_to_num(gap**2 / variance), 1e10)
        balance = np.nan_to_num((counts[0] / n1 - counts[1] / n0) / np.sqrt(m * (n - m) / (n1 * n0 * (n - 1))))
    return outcome + {"hajek": 0, "chi2": balance**2, "chi2_one_sided": np.minimum(balance, 0) ** 2}[name]


def p_value(values, slots, weights, n1, n0, name):
    found = statistic(values, slots[:, : len(values)], n1, n0, name)
    return np.average(found >= found[0] * (1 - 1e-9) - 1e-9, weights=weights)


def tables(treated, n_control_reporters, n1, n0, level):
    """Every distinct set of treated reporters' outcomes that Algorithm 2 keeps."""
    for kept in range(len(treated) + 1):
        if stats.hypergeom.cdf(kept, n1 + n0, n_control_reporters + kept, n1) >= level:
            yield from map(np.array, set(itertools.combinations(np.sort(treated), kept)))
