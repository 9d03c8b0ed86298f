"""Exact randomization tests with scikit-learn's interface."""

from . import datasets, designs, frames, multitest, plotting
from ._engine import ConfidenceInterval
from .rollout import EventStudy, LagEffectTest, RolloutTest
from .two_arm import RandomizationTest

__version__ = "0.1.0"

__all__ = [
    "ConfidenceInterval",
    "EventStudy",
    "LagEffectTest",
    "RandomizationTest",
    "RolloutTest",
    "datasets",
    "designs",
    "frames",
    "multitest",
    "plotting",
]
