"""Learners of conditional average treatment effects (CATEs) by lag, most of which never see the assignment."""

from ._diagonal import DiagonalCATE
from ._mixture import MixtureCATE
from ._off_diagonal import OffDiagonalCATE
from ._revealed import MomentCATE, RLearnerCATE, WarmStartCATE
from ._stump import CATEStump

__all__ = ["CATEStump", "DiagonalCATE", "MixtureCATE", "MomentCATE", "OffDiagonalCATE", "RLearnerCATE", "WarmStartCATE"]
