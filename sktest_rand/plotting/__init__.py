"""Matplotlib views of fitted tests. Each is made by `Display.from_estimator(test, ax=None)`."""

from ._attrition import LeeBoundsDisplay
from ._cate import CATEDisplay
from ._forest import ForestDisplay
from ._inference import NullDistributionDisplay, PValueCurveDisplay
from ._power import PowerCurveDisplay
from ._rollout import EventStudyDisplay, RolloutScheduleDisplay
from ._sequential import SequentialDisplay
from ._survival import KaplanMeierDisplay
from ._switchback import TimelineDisplay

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
]
