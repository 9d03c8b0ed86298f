"""The papers' simulation models. Each returns `(X, Y, A, design)`, ready for `test.fit(*experiment)`."""

from ._attrition import make_attrition
from ._heterogeneous import START_PROBABILITIES, make_consistency_panel, make_county_panel, make_heterogeneous_rollout
from ._stepped_wedge import make_stepped_wedge
from ._switchback import make_ar1_switchback, make_switchback

__all__ = [
    "START_PROBABILITIES",
    "make_ar1_switchback",
    "make_attrition",
    "make_consistency_panel",
    "make_county_panel",
    "make_heterogeneous_rollout",
    "make_stepped_wedge",
    "make_switchback",
]
