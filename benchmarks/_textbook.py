"""The usual large-sample 95% intervals, to set ours beside."""

import numpy as np
from scipy import stats
from statsmodels.regression.quantile_regression import QuantReg


def regression(Y, A, clusters, blocks, X=None, weights=None, dose=None):
    """Weighted least squares with fixed effects for `blocks`, and the cluster-robust (CR1) error on Student's t.

    With a `dose`, `A` is its instrument. Fixed effects within a cluster cost no degrees of freedom.
    """
    weights, nested = np.ones(len(Y)) if weights is None else weights, np.array_equal(clusters, blocks)
    blocks, clusters = (np.unique(codes, return_inverse=True)[1] for codes in (blocks, clusters))
    table = np.column_stack([Y, A, A if dose is None else dose, *([] if X is None else X.T)]).astype(float)
    for column in table.T:
        column -= (np.bincount(blocks, weights * column) / np.bincount(blocks, weights))[blocks]
    table *= np.sqrt(weights)[:, None]
    controls = table[:, 3:]
    y, instrument, dose = (table[:, :3] - controls @ np.linalg.lstsq(controls, table[:, :3])[0]).T
    estimate = instrument @ y / (instrument @ dose)
    terms = np.bincount(clusters, instrument * (y - estimate * dose)) / (instrument @ dose)
    n_clusters, n_fitted = len(terms), 1 + controls.shape[1] + (1 if nested else blocks.max() + 1)
    variance = terms @ terms * n_clusters / (n_clusters - 1) * (len(y) - 1) / max(len(y) - n_fitted, 1)
    half = stats.t.ppf(0.975, n_clusters - 1) * np.sqrt(variance)
    return estimate - half, estimate + half


def quantile_regression(Y, A, q):
    return tuple(QuantReg(Y, np.column_stack([np.ones(len(A)), A])).fit(q).conf_int()[1])
