"""From those sums to a statistic, its variance, its interval and the one rule."""

from ._cautions import UNDECLARED, constant_fits_badly, hidden_by_floor, null_beyond_rates, settle_cautions, with_misfit
from ._comparisons._callable import OwnStatistic, infer_callable, with_weights
from ._comparisons._comparison import Comparison, comparison_of
from ._comparisons._contrast import ArmsContrast, Contrast
from ._comparisons._exact import tabulated
from ._comparisons._findings import (
    broken_pair_cautions,
    compare_means,
    fixed_weight_cautions,
    guarantee_of,
    mean_result,
    rests_on_fixed_weights,
    shift_result,
)
from ._comparisons._linear_score import LinearScore
from ._comparisons._randomization import infer_by_search, infer_means, infer_scores, null_of
from ._comparisons._sample import Sample
from ._comparisons._scores import ScoreStatistic, compare_scores
from ._comparisons._segments import compare_segments
from ._comparisons._stream import StreamedExperiment
from ._large_sample._events import Events, ScoreTest
from ._large_sample._heterogeneity import heterogeneity_p_value
from ._large_sample._influence import Influence
from ._large_sample._means import check_dominance, check_fixed_weights, with_large_sample
from ._large_sample._student import StudentTest, WelchTest
from ._large_sample._variance import UnitWeights
from ._result import Deferred, Estimate, Finding, Guarantee, Result, Significance, Uncertainty, weakest
from ._rule import apply_rule
from ._statistics._arm_rows import ArmRows
from ._statistics._grids import COMBINATIONS, GridCombination
from ._statistics._imputation import lift_dose, noise_after, remove_effect, size_of
from ._statistics._intervals import (
    ConfidenceInterval,
    Margin,
    Predictions,
    as_interval,
    find_crossing,
    outermost,
    search_interval,
    span,
    with_draws_held,
)
from ._statistics._inversion import (
    LEARNER_PRECISION,
    PRECISION,
    Inference,
    Question,
    agreeing,
    confidence_of,
    infer_by_refitting,
    infer_linear,
    trying_effect,
)
from ._statistics._ranks import (
    TIES,
    heavily_tied,
    midranks,
    orderable,
    residual_ranks,
    sort_with_ties,
    without_collapsed_interval,
)
from ._statistics._ratio import Ratio
from ._statistics._several_arms import ArmMeans, pooled_chi_square, wald, whitened
from ._statistics._tails import UNLIKELY, BernsteinBound, CohortVariance, chance_of_sum
from ._statistics._unit_sums import UnitSums, blocks_of
