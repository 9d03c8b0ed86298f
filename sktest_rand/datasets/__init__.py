"""The papers' simulation models. Each returns `(X, Y, A, design)`, ready for `test.fit(*experiment)`."""

from ._stepped_wedge import make_stepped_wedge

__all__ = ["make_stepped_wedge"]
