"""Matplotlib views of fitted tests. Each is made by `Display.from_estimator(test, ax=None)`."""

from ._cate import CATEDisplay, UpliftDisplay
from ._forest import ForestDisplay
from ._inference import NullDistributionDisplay, PowerCurveDisplay, PValueCurveDisplay
from ._schedules import EventStudyDisplay, RolloutScheduleDisplay, TimelineDisplay
from ._trials import KaplanMeierDisplay, LeeBoundsDisplay, SequentialDisplay

__all__ = [
    "CATEDisplay",
    "EventStudyDisplay",
    "ForestDisplay",
    "KaplanMeierDisplay",
    "LeeBoundsDisplay",
    "NullDistributionDisplay",
    "PValueCurveDisplay",
    "PowerCurveDisplay",
    "RolloutScheduleDisplay",
    "SequentialDisplay",
    "TimelineDisplay",
    "UpliftDisplay",
]
