"""Resample: draw assignments from a law, and sum scores under them."""

from ._arrivals import Arrivals, Minimization, PermutedBlocks
from ._cells import sum_cells
from ._convolution import common_step
from ._counted import Counted, counting_pays, few_kinds, tally
from ._dealing import Dealer, Dealing
from ._draws import Draws, Resampling
from ._grouped import Grouped
from ._holding import choose_held
from ._laws import Independent, Law, Listed, Permutation
from ._null import ABSOLUTE, ALTERNATIVES, Null, from_tails, sampling_error, signs, smallest_p_value, tail_level
from ._plan import Plan
from ._rejection import Filtered, Sampler
from ._rings import large_size
from ._runs import merge_runs
from ._split import split_arm
from ._stages import Stage, Stages

__all__ = [
    "ABSOLUTE",
    "ALTERNATIVES",
    "Arrivals",
    "Counted",
    "Dealer",
    "Dealing",
    "Draws",
    "Filtered",
    "Grouped",
    "Independent",
    "Law",
    "Listed",
    "Minimization",
    "Null",
    "Permutation",
    "PermutedBlocks",
    "Plan",
    "Resampling",
    "Sampler",
    "Stage",
    "Stages",
    "choose_held",
    "common_step",
    "counting_pays",
    "few_kinds",
    "from_tails",
    "large_size",
    "merge_runs",
    "sampling_error",
    "signs",
    "smallest_p_value",
    "split_arm",
    "sum_cells",
    "tail_level",
    "tally",
]
