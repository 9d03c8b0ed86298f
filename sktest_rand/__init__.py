"""Exact randomization tests with scikit-learn's interface."""

from . import designs
from ._engine import ConfidenceInterval
from .two_arm import RandomizationTest

__version__ = "0.1.0"

__all__ = ["ConfidenceInterval", "RandomizationTest", "designs"]
