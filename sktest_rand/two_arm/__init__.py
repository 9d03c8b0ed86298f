"""Tests for experiments that compare two arms once."""

from ._randomization import RandomizationTest

__all__ = ["RandomizationTest"]
