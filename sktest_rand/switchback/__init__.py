"""Tests for switchback experiments."""

from ._anticipation import AnticipationTest
from ._average import SwitchbackAverageTest
from ._carryover import CarryoverTest
from ._horizon import CarryoverHorizon
from ._total import SwitchbackTest

__all__ = ["AnticipationTest", "CarryoverHorizon", "CarryoverTest", "SwitchbackAverageTest", "SwitchbackTest"]
