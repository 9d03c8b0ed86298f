"""The unadjusted statistics of Liu and Zhong, equations (12) and (13)."""

from functools import partial

import numpy as np

from .._draws import Draws
from .._inference import (
    Inference,
    Influence,
    Question,
    Ratio,
    UnitWeights,
    infer_linear,
    lift_dose,
    noise_after,
    size_of,
)
from .._typing import Array


class HorvitzThompson:
    """Contrasts section means y, which are NaN for sections without outcomes.

    The contrast is the mean over sections of y / p if treated and -y / (1 - p) if not, and its variance the sum of the
    squares of the same terms. With `sizes`, the mean over sections is weighted by them.
    """

    def __init__(self, draws: Draws, means: Array, sizes: Array | None, question: Question) -> None:
        self._draws, self._means, self._question = draws, means, question.about(means)
        self._dose = lift_dose(means, draws.observed) if question.relative else 1.0 * draws.observed
        p = draws.probabilities[:, 1]
        self._used = used = ~np.isnan(means) & (p > 0) & (p < 1)
        self._weights = used / np.where(used, [1 - p, p], 1) / max(used.sum(), 1)
        if sizes is not None and used.any():
            self._weights = self._weights * np.where(used, sizes, 0.0) / sizes[used].mean()

    def infer(self, studentize: bool) -> Inference:
        """The estimate is the effect at which the contrast is 0."""
        ratio = self._ratio(studentize, self._question.null_effect)
        return infer_linear(ratio, partial(self._ratio, studentize), ratio.root, self._question)

    def _residuals(self, effect: float) -> Array:
        return np.where(self._used, self._means - effect * self._dose, 0.0)

    def _ratio(self, studentize: bool, effect: float) -> Ratio:
        draws, weights, y, z = self._draws, self._weights, self._residuals(effect), -self._dose
        noise, dose_size = noise_after(y, effect, self._dose), size_of(self._dose)
        y = np.where(np.abs(y) > 4 * np.spacing(abs(effect) * dose_size), y, 0.0)
        scores = [weights * [[-1], [1]] * column for column in (y, z)]
        scores += [weights**2 * column for column in (y * y, 2 * y * z, z * z)] * studentize
        sums = draws.arm_sums(np.transpose(scores))
        squares = sums[2:] if studentize else None
        return Ratio.of(draws, sums[:2], squares, origin=effect, noise=noise, dose_size=dose_size)

    def influence(self, estimate: float, rows: Array) -> Influence | None:
        """`rows` holds a row of the user's data for each section."""
        law, observed = self._draws.law, self._draws.observed
        own = self._weights[observed, np.arange(len(observed))]
        signed, dose = own * (2 * observed - 1), np.where(self._used, self._dose, 0.0)
        if not np.isfinite(estimate) or not (derivative := float(signed @ dose)):
            return None
        shares = own / np.maximum(np.bincount(observed, own)[observed], 1e-300)
        reach = self._weights.max(axis=0) / np.where(own > 0, own, np.inf)
        units = UnitWeights.of_each(law, observed, rows, own, leverages=shares, loads=own**2, reach=reach)
        values = signed * self._residuals(estimate) / derivative
        if not self._question.relative:
            return Influence.of(estimate, values, units)
        return Influence.of(estimate, values, units, slopes=signed * dose / derivative, denominator=derivative)
