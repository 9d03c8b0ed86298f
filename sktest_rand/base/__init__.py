"""Write a two-arm test of your own, and check it."""

from .._base import Rows, TwoArmTest
from ._checks import check_test

__all__ = ["Rows", "TwoArmTest", "check_test"]
