"""Give an effect that is known up to sign its sign."""

from typing import Any

import numpy as np

from .._data import check_integer
from .._scores import AssignmentFreeCATE, TrainingData, effect_paths, expected_path
from .._typing import Array


def trajectory_signs(unsigned: Array, residuals: Array, probabilities: Array) -> Array:
    """Equation (18): for each unit, the sign under which some possible start fits its residuals best."""
    expected, best = expected_path(unsigned, probabilities), np.full((2, len(unsigned)), np.inf)
    for chance, path in zip(probabilities.T, effect_paths(unsigned), strict=True):
        if chance.any():
            size, fit = ((path - expected) ** 2).sum(axis=1), 2 * ((path - expected) * residuals).sum(axis=1)
            best = np.minimum(best, np.where(chance > 0, [size - fit, size + fit], np.inf))
    return np.where(best[0] <= best[1] + 1e-9, 1.0, -1.0)


class UnsignedCATE(AssignmentFreeCATE):
    """A learner from second moments, which fix each unit's effects only up to one sign."""

    sign: Any
    sign_lag = 0

    def _canonical(self, effects: Array) -> Array:
        """Apply the known sign; without one, make the effects sum to a positive number."""
        if self.sign == "trajectory":
            return effects * np.where(effects.sum(axis=1, keepdims=True) < 0, -1, 1)
        return effects * np.where(effects[:, [self.sign_lag]] < 0, -self.sign, self.sign)

    def _check_design(self, probabilities: Array) -> None:
        if self.sign not in ("trajectory", 1, -1):
            raise ValueError(f"`sign` must be 'trajectory', 1 or -1, but got {self.sign!r}.")
        if check_integer(self.sign_lag, "sign_lag") >= probabilities.shape[1] - 1:
            raise ValueError(f"`sign_lag` is {self.sign_lag}, but the panel has {probabilities.shape[1] - 1} periods.")
        super()._check_design(probabilities)

    def _orient(self, unsigned: Array, sample: TrainingData) -> dict[str, Any]:
        signs = np.ones(len(unsigned))
        if self.sign == "trajectory":
            signs = trajectory_signs(unsigned, sample.residuals, sample.probabilities)
        return {"unsigned_cate_": sample.scale * unsigned, "cate_": sample.scale * unsigned * signs[:, None]}
