"""Panels, their cohorts and their tests of means, which `rollout` and `heterogeneity` share."""

from ._combination import Combination
from ._lag_comparison import LagComparison, LagSettings
from ._lag_mean import LagMean
from ._pairings import pair_cohorts, require_comparison
from ._panel import Panel
from ._patterns import check_panel_gaps
from ._reading import as_panel
from ._sharp import SharpNull, infer_own
from ._whole_mean import average_effect, report_panel_mean, report_panel_shift
