"""Tests for stepped-wedge, staggered-adoption and crossover experiments."""

from ._cate_test import CATEAssistedTest
from ._event_study import EventStudy
from ._lag_test import LagEffectTest
from ._rollout_test import RolloutTest
from ._subgroups import SubgroupTest

__all__ = ["CATEAssistedTest", "EventStudy", "LagEffectTest", "RolloutTest", "SubgroupTest"]
