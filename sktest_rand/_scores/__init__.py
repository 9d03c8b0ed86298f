"""From what the null holds fixed to the sums of the randomized units. It sees no draw."""

from ._adjustment import Adjustment, check_classifier, huber_scores, mostly_ties, precision_weights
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
from ._fitted import FittedModel
from ._layout import Blinded, PanelLayout, add_up
from ._learners import Learner, blame, check_model, check_settings, classifies, parts_of, seeded_clone
from ._leverage import TOLERATED_BIAS, TOLERATED_IF_POOLED
from ._linear import LinearSmoother, centre
from ._mixture import fit_mixture
from ._moments import sum_moments
from ._panel_scores import PanelScores, lag_contrast, summarize_history
from ._reducer import Reducer, all_copies, per_copy
from ._regression import ArmPair, Regression, sum_factors
from ._stacking import Stack, Stacker, assign_folds, recording_stacks
from ._tuning import REFUSAL, Scorer, TuningData, cross_score, read
