"""Combine and adjust p-values, and pay exactly for searching over tests or outcomes."""

from ._adjust import adjust_p_values
from ._combine import combine_p_values
from ._outcomes import MultiOutcomeTest
from ._search import MinPSearch
from ._search import as_test_of as _as_test_of  # noqa: F401

__all__ = ["MinPSearch", "MultiOutcomeTest", "adjust_p_values", "combine_p_values"]
