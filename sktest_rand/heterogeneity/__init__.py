"""Tests for effects that differ between units, in two-arm experiments and roll-outs."""

from ._cate_assisted import CATEAssistedTest
from ._subgroups import SubgroupTest
from ._varying import HeterogeneityTest

__all__ = ["CATEAssistedTest", "HeterogeneityTest", "SubgroupTest"]
