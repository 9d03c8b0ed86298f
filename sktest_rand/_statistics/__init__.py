"""Contrasts, their variances and their large-sample companions: one copy for every family of tests."""

from ._blocks import BlockBalance, centring_correction
from ._cohorts import CohortVariance
from ._contrast import Contrast
from ._events import Events, ScoreTest
from ._sides import Arm, Sides
from ._student import StudentTest, satterthwaite, uneven_degrees
from ._tails import BernsteinBound, chance_of_sum

__all__ = [
    "Arm",
    "BernsteinBound",
    "BlockBalance",
    "CohortVariance",
    "Contrast",
    "Events",
    "ScoreTest",
    "Sides",
    "StudentTest",
    "centring_correction",
    "chance_of_sum",
    "satterthwaite",
    "uneven_degrees",
]
