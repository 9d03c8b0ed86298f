"""The simulated experiments on which `check_test` runs a test."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone

from .._base import BaseTest, TwoArmTest
from .._typing import Array
from ..designs import CompleteDesign, Design

N_ROWS = 120
_Test = TypeVar("_Test", bound=BaseTest)


@dataclass(frozen=True)
class Trials:
    """Fits copies of a user's `test`. `transform` turns a latent value, of variance about 1, into an outcome."""

    test: TwoArmTest
    transform: Callable[[Array], Array]

    def copy(self, **parameters: Any) -> TwoArmTest:
        """The user's test, with few draws and a seed, for arms 1 and 0 and no effect."""
        usual = {"treated": None, "control": None, "null_effect": 0.0, "confidence_level": 0.95}
        return clone(self.test).set_params(**usual | {"n_resamples": 199, "random_state": 0} | parameters)

    def population(self, n_rows: int = N_ROWS, gain: Array | float = 0.0) -> tuple[Array, Array]:
        """Return covariates and outcomes. `gain` is added to the latent values.

        Outcomes keep few enough digits that an effect is added without rounding, so that its null is exactly true.
        """
        x, other, noise = np.random.default_rng(0).normal(size=(3, n_rows))
        outcomes = np.asarray(self.transform(0.7 * (x + noise) + gain), np.float32)
        return np.column_stack([x, other]), outcomes.astype(float)

    def experiment(self, design: Design | None = None, gain: float = 0.5) -> tuple[Array, Array, Array, Design]:
        design = design or CompleteDesign(n_units=N_ROWS)
        A = design.sample(1, 0)[0]
        return *self.population(len(A), gain * (A == 1)), A, design

    def extras(self, A: Array) -> dict[str, Any]:
        """What else `fit` needs: everyone complies."""
        return {"received": 1.0 * np.isin(A.astype(str), ("1", "treated"))} if self.test._takes_received else {}

    def fit(self, test: _Test, X: Any, Y: Any, A: Array, design: Design, **more: Any) -> _Test:
        return test.fit(X, Y, A, design, **more, **self.extras(A))


def require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def numbers(test: BaseTest) -> Array:
    """The p-value, the estimate and the interval, with NaN for what is absent."""
    return np.array([test.p_value_, test.effect_, *(test.confint_ or (None, None))], float)
