"""Score: fit models to what the null holds fixed, with no access to designs, laws or draws."""

from ._adjustment import Adjustment, assign_folds, check_classifier
from ._balance import BlockBalance, lopsided
from ._cate import (
    STUMPS,
    AssignmentFreeCATE,
    BaseCATE,
    NotIdentifiedError,
    RevealedCATE,
    TrainingData,
    effect_paths,
    expected_path,
    predict_all,
)
from ._covariance import check_panel_length, too_long
from ._history import summarize_history
from ._layout import Blinded, PanelLayout, add_up
from ._learners import Learner, blame, check_model, classifies, seeded_clone
from ._leverage import TOLERATED_BIAS, TOLERATED_IF_POOLED, LeftOut
from ._linear import LinearSmoother, centre, whitening
from ._mixture import fit_mixture
from ._panel_scores import PanelScores, lag_contrast
from ._reducer import Reducer, all_copies, per_copy
from ._robust import huber_scores, mostly_ties, precision_weights
from ._tuning import REFUSAL, Scorer, cross_score, read

__all__ = [
    "REFUSAL",
    "STUMPS",
    "TOLERATED_BIAS",
    "TOLERATED_IF_POOLED",
    "Adjustment",
    "AssignmentFreeCATE",
    "BaseCATE",
    "Blinded",
    "BlockBalance",
    "Learner",
    "LeftOut",
    "LinearSmoother",
    "NotIdentifiedError",
    "PanelLayout",
    "PanelScores",
    "Reducer",
    "RevealedCATE",
    "Scorer",
    "TrainingData",
    "add_up",
    "all_copies",
    "assign_folds",
    "blame",
    "centre",
    "check_classifier",
    "check_model",
    "check_panel_length",
    "classifies",
    "cross_score",
    "effect_paths",
    "expected_path",
    "fit_mixture",
    "huber_scores",
    "lag_contrast",
    "lopsided",
    "mostly_ties",
    "per_copy",
    "precision_weights",
    "predict_all",
    "read",
    "seeded_clone",
    "summarize_history",
    "too_long",
    "whitening",
]
