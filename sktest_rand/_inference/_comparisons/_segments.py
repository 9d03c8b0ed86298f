"""Test that the average effect is the same in several segments, on draws of the whole experiment."""

from dataclasses import replace

import numpy as np

from ..._scores import LinearSmoother
from ..._typing import Array
from .._result import Guarantee
from ._comparison import comparison_of
from ._findings import guarantee_of
from ._linear_score import LinearScore
from ._sample import Sample


def compare_segments(
    sample: Sample, outcomes: Array, segments: Array, adjust: bool, fixed_weights: bool
) -> float | None:
    """Return the p-value, or None if there is no standard error or there are no two segments whose outcomes vary.

    A row's residual is from the common effect and its segment's level. Times the centred indicator of a segment, it
    gives a score whose contrast is that segment's departure from the common effect. Each contrast is studentized, and
    their sum of squares is referred to the draws, so clusters may have rows in any segments. Rows are weighted by the
    precision of their segment, or a noisy one would drown the others.
    """
    seen = ~np.isnan(outcomes)
    own = {code: outcomes[seen & (segments == code)] for code in np.unique(segments[seen])}
    variances = {code: values.var() for code, values in own.items() if np.ptp(values)}
    if len(variances) < 2:
        return None
    chosen = seen & np.isin(segments, list(variances))
    sample = sample.take(chosen)
    outcomes = outcomes[chosen]
    indicators = 1.0 * (segments[chosen, None] == list(variances))
    weights = (1 if sample.sample_weight is None else sample.sample_weight) / (indicators @ list(variances.values()))
    sample = replace(sample, sample_weight=weights, numerators=None)
    plain = comparison_of(sample, None, fixed_weights)
    regressors = np.hstack([indicators, sample.covariates.matrix]) if adjust else indicators
    smoother = LinearSmoother(regressors, None, sample.sample_weight)
    effect = LinearScore(plain, smoother.residuals(outcomes), received=smoother.residuals(sample.treated)).estimate
    if guarantee_of(plain) is not Guarantee.AVERAGE or not np.isfinite(effect):
        return None
    residuals = smoother.residuals(outcomes - effect * sample.treated)
    shares = np.average(indicators, axis=0, weights=sample.sample_weight)
    squares = np.zeros(len(plain.draws.weights))
    for indicator, share in zip(indicators.T, shares, strict=True):
        squares += (1 - share) * LinearScore(plain, (indicator - share) * residuals).ratio(0.0).statistics ** 2
    return plain.draws.null(np.sqrt(squares), 1e-8, "greater").p_value
