"""Exact randomization tests with scikit-learn's interface."""

from . import cate, datasets, designs, frames, multitest, planning, plotting, reporting
from ._statistics import ConfidenceInterval
from .attrition import AlwaysReporterTest
from .heterogeneity import CATEAssistedTest, SubgroupTest
from .multi_arm import MultiArmTest
from .multitest import MinPSearch, MultiOutcomeTest
from .rollout import EventStudy, LagEffectTest, RolloutTest
from .switchback import AnticipationTest, CarryoverHorizon, CarryoverTest, SwitchbackAverageTest, SwitchbackTest
from .two_arm import ComplierTest, QuantileTest, RandomizationTest

__version__ = "0.1.0"

__all__ = [
    "AlwaysReporterTest",
    "AnticipationTest",
    "CATEAssistedTest",
    "CarryoverHorizon",
    "CarryoverTest",
    "ComplierTest",
    "ConfidenceInterval",
    "EventStudy",
    "LagEffectTest",
    "MinPSearch",
    "MultiArmTest",
    "MultiOutcomeTest",
    "QuantileTest",
    "RandomizationTest",
    "RolloutTest",
    "SubgroupTest",
    "SwitchbackAverageTest",
    "SwitchbackTest",
    "cate",
    "datasets",
    "designs",
    "frames",
    "multitest",
    "planning",
    "plotting",
    "reporting",
]
