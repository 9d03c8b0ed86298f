"""Exact randomization tests with scikit-learn's interface."""

from . import cate, datasets, designs, frames, multitest, plotting
from ._engine import ConfidenceInterval
from .rollout import CATEAssistedTest, EventStudy, LagEffectTest, RolloutTest, SubgroupTest
from .two_arm import RandomizationTest

__version__ = "0.1.0"

__all__ = [
    "CATEAssistedTest",
    "ConfidenceInterval",
    "EventStudy",
    "LagEffectTest",
    "RandomizationTest",
    "RolloutTest",
    "SubgroupTest",
    "cate",
    "datasets",
    "designs",
    "frames",
    "multitest",
    "plotting",
]
