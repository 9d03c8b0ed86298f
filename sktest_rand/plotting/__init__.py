"""Matplotlib views of fitted tests. Each is made by `Display.from_estimator(test, ax=None)`."""

from ._cate import CATEDisplay
from ._rollout import EventStudyDisplay, RolloutScheduleDisplay
from ._switchback import TimelineDisplay

__all__ = ["CATEDisplay", "EventStudyDisplay", "RolloutScheduleDisplay", "TimelineDisplay"]
