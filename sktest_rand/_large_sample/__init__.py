"""The large-sample test of an average effect, and the one rule that joins it to the randomization test."""

from ._binary import Events, EventScale, trial_weight
from ._diagnostics import check_dominance, check_fixed_weights, name_dominant
from ._heterogeneity import heterogeneity_p_value
from ._influence import Influence, UnitWeights
from ._means import Evidence, with_evidence, with_large_sample
from ._rule import apply_rule
from ._score import ScoreTest
from ._student import StudentTest
from ._welch import WelchTest

__all__ = [
    "EventScale",
    "Events",
    "Evidence",
    "Influence",
    "ScoreTest",
    "StudentTest",
    "UnitWeights",
    "WelchTest",
    "apply_rule",
    "check_dominance",
    "check_fixed_weights",
    "heterogeneity_p_value",
    "name_dominant",
    "trial_weight",
    "with_evidence",
    "with_large_sample",
]
