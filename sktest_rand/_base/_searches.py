"""Make sure that a scikit-learn search cannot run a real test on each of its folds."""

import traceback
from typing import ClassVar, Self

import numpy as np
import sklearn
from sklearn.base import BaseEstimator

from .._typing import Array
from ..designs import CompleteDesign
from ..designs import _DesignView as DesignView


class _Probe(BaseEstimator):
    """Scores 1 if the design that it was fitted with had been cut into a fold."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"design": True}

    def fit(self, X: Array, y: Array, design: object = None) -> Self:
        self.cut_ = DesignView.is_fold(design)
        return self

    def score(self, X: Array, y: Array) -> float:
        return float(self.cut_)


def _called_by_a_search() -> bool:
    frames = (frame for frame, _ in traceback.walk_stack(None))
    return any(str(frame.f_globals.get("__name__")).startswith("sklearn.model_selection") for frame in frames)


def refuse_uncut_folds() -> None:
    """Raise if a search handed over a whole design, and this scikit-learn would do so in its folds too.

    A test learns that it is in a fold only from the design's being cut, which rests on how scikit-learn compares
    lengths; it offers no other sign. Otherwise each fold would have a p-value, and a scorer could choose by it.
    """
    if not _called_by_a_search():
        return
    from sklearn.model_selection import cross_val_score

    rows, split = np.zeros((2, 1)), [(np.array([0]), np.array([1]))]
    if not cross_val_score(_Probe(), rows, rows, cv=split, params={"design": CompleteDesign()})[0]:
        raise RuntimeError(
            f"scikit-learn {sklearn.__version__} does not cut a design into cross-validation folds, so a search around "
            "this test could see the assignment, which would make the p-value invalid. Put the search inside, as "
            "`outcome_model=GridSearchCV(...)`, or use MinPSearch."
        )
