"""Matplotlib views of fitted tests. Each is made by `Display.from_estimator(test, ax=None)`."""

from ._cate import CATEDisplay
from ._rollout import EventStudyDisplay, RolloutScheduleDisplay

__all__ = ["CATEDisplay", "EventStudyDisplay", "RolloutScheduleDisplay"]
