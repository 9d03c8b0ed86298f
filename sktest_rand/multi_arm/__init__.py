"""Tests for experiments with several arms, or several factors."""

from ._multi_arm import MultiArmTest

__all__ = ["MultiArmTest"]
