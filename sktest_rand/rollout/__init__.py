"""Tests for stepped-wedge, staggered-adoption and crossover experiments."""

from ._event_study import EventStudy
from ._lag_test import LagEffectTest
from ._rollout_test import RolloutTest

__all__ = ["EventStudy", "LagEffectTest", "RolloutTest"]
