"""Tests for experiments that compare two arms once."""

from ._complier import ComplierTest
from ._quantile import QuantileTest
from ._randomization import RandomizationTest

__all__ = ["ComplierTest", "QuantileTest", "RandomizationTest"]
