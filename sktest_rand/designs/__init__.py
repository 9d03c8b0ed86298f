"""How treatment was assigned. The object that randomizes an experiment also analyses it."""

from ._arrivals import BiasedCoinDesign, MinimizationDesign, PermutedBlockDesign
from ._base import Design
from ._bernoulli import BernoulliDesign
from ._complete import CompleteDesign
from ._counted import _CountedDesign as _CountedDesign
from ._crossover import CrossoverDesign
from ._custom import CustomDesign
from ._rerandomized import RerandomizedDesign
from ._staggered import StaggeredDesign
from ._switchback import SwitchbackDesign
from ._view import DesignView as _DesignView  # noqa: F401 (for `_condition`; not public)

__all__ = [
    "BernoulliDesign",
    "BiasedCoinDesign",
    "CompleteDesign",
    "CrossoverDesign",
    "CustomDesign",
    "Design",
    "MinimizationDesign",
    "PermutedBlockDesign",
    "RerandomizedDesign",
    "StaggeredDesign",
    "SwitchbackDesign",
]
