"""The estimator protocol that every test follows."""

from ._estimator import BaseTest
from ._wrapper import Wrapper, merge_cautions

__all__ = ["BaseTest", "Wrapper", "merge_cautions"]
