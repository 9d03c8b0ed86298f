"""Two-arm tests for censored and for ordered outcomes."""

from ._survival import SurvivalTest
from ._win import WinTest

__all__ = ["SurvivalTest", "WinTest"]
