"""Exact randomization tests with scikit-learn's interface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import base, cate, datasets, designs, exceptions, frames, multitest, planning, plotting, reporting
    from ._inference import ConfidenceInterval
    from .attrition import AlwaysReporterTest
    from .clinical import SurvivalTest, WinTest
    from .heterogeneity import CATEAssistedTest, HeterogeneityTest, SubgroupTest
    from .multi_arm import MultiArmTest
    from .multitest import MinPSearch, MultiOutcomeTest
    from .rollout import EventStudy, LagEffectTest, RolloutTest
    from .sequential import SequentialTest
    from .switchback import AnticipationTest, CarryoverHorizon, CarryoverTest, SwitchbackAverageTest, SwitchbackTest
    from .two_arm import ComplierTest, QuantileTest, RandomizationTest

__version__ = "0.4.0"

__all__ = [
    "AlwaysReporterTest",
    "AnticipationTest",
    "CATEAssistedTest",
    "CarryoverHorizon",
    "CarryoverTest",
    "ComplierTest",
    "ConfidenceInterval",
    "EventStudy",
    "HeterogeneityTest",
    "LagEffectTest",
    "MinPSearch",
    "MultiArmTest",
    "MultiOutcomeTest",
    "QuantileTest",
    "RandomizationTest",
    "RolloutTest",
    "SequentialTest",
    "SubgroupTest",
    "SurvivalTest",
    "SwitchbackAverageTest",
    "SwitchbackTest",
    "WinTest",
    "base",
    "cate",
    "datasets",
    "designs",
    "exceptions",
    "frames",
    "multitest",
    "planning",
    "plotting",
    "reporting",
]

# In the order searched for a name, the commonest first.
_FAMILIES = (
    "two_arm",
    "multi_arm",
    "multitest",
    "switchback",
    "attrition",
    "heterogeneity",
    "rollout",
    "sequential",
    "clinical",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import each part when it is first used, which keeps a first fit quick."""
        if name in _FAMILIES or (name in __all__ and name.islower()):
            return import_module(f".{name}", __name__)
        if name in __all__:
            packages = (import_module(f".{package}", __name__) for package in ("_inference", *_FAMILIES))
            return next(getattr(package, name) for package in packages if hasattr(package, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *_FAMILIES, "__version__"})
