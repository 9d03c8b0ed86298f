"""Group sequential tests, which may look at an experiment while it runs."""

from ._sequential import SequentialTest

__all__ = ["SequentialTest"]
