"""Tests for experiments that compare two arms once."""

from ._randomization_test import RandomizationTest

__all__ = ["RandomizationTest"]
