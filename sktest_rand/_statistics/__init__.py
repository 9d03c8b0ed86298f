"""Contrasts, their variances and their large-sample companions: one copy for every family of tests."""

from ._blocks import BlockBalance, centring_correction
from ._cohorts import CohortVariance
from ._contrast import Contrast
from ._events import Events, ScoreTest
from ._sides import Arm, Sides, unequal_chances
from ._student import StudentTest, satterthwaite, uneven_degrees
from ._tails import UNLIKELY, BernsteinBound, chance_of_sum

__all__ = [
    "UNLIKELY",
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
    "unequal_chances",
    "uneven_degrees",
]
