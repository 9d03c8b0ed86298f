"""Tests for stepped-wedge, staggered-adoption and crossover experiments."""

from ..heterogeneity import CATEAssistedTest, SubgroupTest  # These two were released under this path.
from ._event_study import EventStudy
from ._lag_effect import LagEffectTest
from ._whole_panel import RolloutTest

__all__ = ["CATEAssistedTest", "EventStudy", "LagEffectTest", "RolloutTest", "SubgroupTest"]
