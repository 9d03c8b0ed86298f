"""Turn scores and draws into statistics, estimates and intervals: one copy for all families."""

from ._arm_fit import EMPTY, ArmFit, ArmMoments, check_regression_size
from ._arm_means import ArmEstimates, ArmMeans
from ._arm_rows import Arm, ArmRows, DoseGap, OutcomeSums
from ._arm_sums import ArmSums, Factor, Weight
from ._central_shift import central_shift
from ._cohorts import CohortVariance
from ._grids import COMBINATIONS, GridCombination
from ._imputation import lift_dose, noise_after, remove_effect, size_of
from ._inference import (
    LEARNER_PRECISION,
    PRECISION,
    Inference,
    LargeSampleTest,
    Question,
    agreeing,
    infer_by_refitting,
    infer_linear,
    trying_effect,
)
from ._intervals import ConfidenceInterval, Margin, as_interval, find_crossing, outermost, search_interval, span
from ._omnibus import pooled_chi_square, wald, whitened
from ._ranks import midranks, orderable, residual_ranks, sort_with_ties
from ._ratio import Ratio
from ._refits import Predictions, with_draws_held
from ._tails import UNLIKELY, BernsteinBound, chance_of_sum
from ._ties import TIES, has_few_events, heavily_tied, without_collapsed_interval
from ._unit_sums import Totals, UnitSums, blocks_of, copies_of

__all__ = [
    "COMBINATIONS",
    "EMPTY",
    "LEARNER_PRECISION",
    "PRECISION",
    "TIES",
    "UNLIKELY",
    "Arm",
    "ArmEstimates",
    "ArmFit",
    "ArmMeans",
    "ArmMoments",
    "ArmRows",
    "ArmSums",
    "BernsteinBound",
    "CohortVariance",
    "ConfidenceInterval",
    "DoseGap",
    "Factor",
    "GridCombination",
    "Inference",
    "LargeSampleTest",
    "Margin",
    "OutcomeSums",
    "Predictions",
    "Question",
    "Ratio",
    "Totals",
    "UnitSums",
    "Weight",
    "agreeing",
    "as_interval",
    "blocks_of",
    "central_shift",
    "chance_of_sum",
    "check_regression_size",
    "copies_of",
    "find_crossing",
    "has_few_events",
    "heavily_tied",
    "infer_by_refitting",
    "infer_linear",
    "lift_dose",
    "midranks",
    "noise_after",
    "orderable",
    "outermost",
    "pooled_chi_square",
    "remove_effect",
    "residual_ranks",
    "search_interval",
    "size_of",
    "sort_with_ties",
    "span",
    "trying_effect",
    "wald",
    "whitened",
    "with_draws_held",
    "without_collapsed_interval",
]
