"""Keep a scikit-learn search around a test from misleading: in its folds, in its choice, and in the refitted test."""

import traceback
from collections.abc import Iterable, Iterator
from typing import ClassVar, Self

import numpy as np
import sklearn
from sklearn.base import BaseEstimator

from .._data import show_all
from .._inference import Guarantee, weakest
from .._runtime import warn
from .._typing import Array
from ..designs import CompleteDesign
from ..designs import _DesignView as DesignView
from ..exceptions import DataWarning

_SEARCHES = "sklearn.model_selection"
_UNSCORED = (
    "A search around a test scores only its learners, so it cannot choose {}: it returns the first value, or one that "
    "is no better. Search over other choices with MinPSearch."
)


class _Probe(BaseEstimator):
    """Scores 1 if the design that it was fitted with had been cut into a fold."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"design": True}

    def fit(self, X: Array, y: Array, design: object = None) -> Self:
        self.cut_ = DesignView.is_fold(design)
        return self

    def score(self, X: Array, y: Array) -> float:
        return float(self.cut_)


def _callers() -> Iterator[tuple[str, str]]:
    """Yield the module and the function of each caller, from the innermost."""
    for frame, _ in traceback.walk_stack(None):
        yield str(frame.f_globals.get("__name__")), frame.f_code.co_name


def called_by_a_search() -> bool:
    return any(module.startswith(_SEARCHES) for module, _ in _callers())


def warn_of_unscored(parameters: Iterable[str]) -> None:
    """Warn if a search itself is setting parameters that do not change the learners, so that its candidates tie."""
    if not (names := [name for name in parameters if name.partition("__")[0] not in ("outcome_model", "cate_model")]):
        return
    callers = (module for module, function in _callers() if module != __name__ and "set_params" not in function)
    if next(callers, "").startswith(_SEARCHES):
        warn(_UNSCORED.format(show_all(names)), DataWarning)


def warn_if_chosen(test: BaseEstimator) -> None:
    """Warn if the search that is refitting this test had whole tests as the candidates for a pipeline's step."""
    frames = (
        frame for frame, _ in traceback.walk_stack(None) if str(frame.f_globals.get("__name__")).startswith(_SEARCHES)
    )
    for frame in frames:
        chosen = getattr(frame.f_locals.get("self"), "best_params_", {}).values()
        if any(type(value) is type(test) for value in chosen):
            warn(_UNSCORED.format("between tests"), DataWarning)
            return


def after_tuning(guarantee: Guarantee) -> Guarantee:
    """A learner that was chosen on the raw outcomes is fixed only if there is no effect, or in large samples."""
    only_exact = guarantee in (Guarantee.FINITE_SAMPLE, Guarantee.CONSTANT_ONLY)
    return weakest([guarantee, Guarantee.NO_EFFECT_ONLY if only_exact else Guarantee.OWN_ESTIMAND])


def refuse_uncut_folds() -> None:
    """Raise if this scikit-learn would hand a whole design to a test in a search's folds, as it does to the refit.

    A test learns that it is in a fold only from the design's being cut, which rests on how scikit-learn compares
    lengths; it offers no other sign. Otherwise each fold would have a p-value, and a scorer could choose by it.
    """
    from sklearn.model_selection import cross_val_score

    rows, split = np.zeros((2, 1)), [(np.array([0]), np.array([1]))]
    if not cross_val_score(_Probe(), rows, rows, cv=split, params={"design": CompleteDesign()})[0]:
        raise RuntimeError(
            f"scikit-learn {sklearn.__version__} does not cut a design into cross-validation folds, so a search around "
            "this test could see the assignment, which would make the p-value invalid. Put the search inside, as "
            "`outcome_model=GridSearchCV(...)`, or use MinPSearch."
        )
