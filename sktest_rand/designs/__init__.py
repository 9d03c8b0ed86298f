"""How treatment was assigned. The object that randomizes an experiment also analyses it."""

from ._base import Design
from ._bernoulli import BernoulliDesign
from ._complete import CompleteDesign
from ._custom import CustomDesign
from ._rerandomized import RerandomizedDesign

__all__ = ["BernoulliDesign", "CompleteDesign", "CustomDesign", "Design", "RerandomizedDesign"]
