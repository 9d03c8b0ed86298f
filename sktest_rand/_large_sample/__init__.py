"""The large-sample test of an average effect, and the one rule that joins it to the randomization test."""

from ._binary import Events
from ._diagnostics import check_dominance, check_fixed_weights
from ._heterogeneity import heterogeneity_p_value
from ._influence import Influence, Terms
from ._means import with_large_sample
from ._members import Members
from ._rule import apply_rule
from ._score import ScoreTest
from ._student import StudentTest
from ._variance import UnitWeights
from ._welch import WelchTest

__all__ = [
    "Events",
    "Influence",
    "Members",
    "ScoreTest",
    "StudentTest",
    "Terms",
    "UnitWeights",
    "WelchTest",
    "apply_rule",
    "check_dominance",
    "check_fixed_weights",
    "heterogeneity_p_value",
    "with_large_sample",
]
