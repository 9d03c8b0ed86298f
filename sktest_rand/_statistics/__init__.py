"""Turn scores and draws into statistics, estimates and intervals: one copy for all families."""

from ._arm_means import ArmMeans
from ._arms_contrast import ArmsContrast
from ._callable import OwnStatistic, infer_callable, with_weights
from ._cohorts import CohortVariance, centring_correction
from ._comparison import Comparison
from ._event_scores import LiftScoreTest, ScoreTest
from ._events import Events
from ._exact import evenly_spaced
from ._grids import COMBINATIONS, GridCombination
from ._imputation import lift_dose, noise_after, remove_effect, size_of
from ._inference import LEARNER_PRECISION, PRECISION, Inference, Question, agreeing, infer_by_refitting, infer_linear
from ._intervals import ConfidenceInterval, as_interval, bounded_interval, search_interval, span
from ._omnibus import pooled_chi_square, wald, whitened
from ._ranks import midranks, orderable, residual_ranks, sort_with_ties
from ._ratio import Ratio
from ._refits import Margin, Predictions, with_draws_held
from ._sides import Arm, Sides, unequal_chances
from ._student import LogRatioTest, StudentTest, satterthwaite, uneven_degrees
from ._tails import UNLIKELY, BernsteinBound, chance_of_sum
from ._ties import TIES, heavily_tied, without_collapsed_interval
from ._welch import ArmSpreads

__all__ = [
    "COMBINATIONS",
    "LEARNER_PRECISION",
    "PRECISION",
    "TIES",
    "UNLIKELY",
    "Arm",
    "ArmMeans",
    "ArmSpreads",
    "ArmsContrast",
    "BernsteinBound",
    "CohortVariance",
    "Comparison",
    "ConfidenceInterval",
    "Events",
    "GridCombination",
    "Inference",
    "LiftScoreTest",
    "LogRatioTest",
    "Margin",
    "OwnStatistic",
    "Predictions",
    "Question",
    "Ratio",
    "ScoreTest",
    "Sides",
    "StudentTest",
    "agreeing",
    "as_interval",
    "bounded_interval",
    "centring_correction",
    "chance_of_sum",
    "evenly_spaced",
    "heavily_tied",
    "infer_by_refitting",
    "infer_callable",
    "infer_linear",
    "lift_dose",
    "midranks",
    "noise_after",
    "orderable",
    "pooled_chi_square",
    "remove_effect",
    "residual_ranks",
    "satterthwaite",
    "search_interval",
    "size_of",
    "sort_with_ties",
    "span",
    "unequal_chances",
    "uneven_degrees",
    "wald",
    "whitened",
    "with_draws_held",
    "with_weights",
    "without_collapsed_interval",
]
