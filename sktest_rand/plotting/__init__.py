"""Matplotlib views of fitted tests. Each is made by `Display.from_estimator(test, ax=None)`."""

from ._rollout import EventStudyDisplay, RolloutScheduleDisplay

__all__ = ["EventStudyDisplay", "RolloutScheduleDisplay"]
