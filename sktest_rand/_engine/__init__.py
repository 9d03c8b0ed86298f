"""Resample: draw assignments from a law, and sum scores under them."""

from ._arrivals import Arrivals, Minimization, PermutedBlocks
from ._convolution import common_step
from ._counted import Counted, counting_pays, tally, worth_tallying
from ._dealing import Dealer, Dealing
from ._draws import Draws, Resampling
from ._grouped import Grouped
from ._holding import choose_held
from ._laws import Independent, Law, Listed, Permutation
from ._null import ABSOLUTE, ALTERNATIVES, Null, from_tails, sampling_error, signs, smallest_p_value, tail_level
from ._plan import Plan
from ._products import ByClass, Product, totals_of
from ._rejection import Filtered, Sampler
from ._rings import grouped_size, large_size
from ._runs import merge_runs
from ._split import split_arm
from ._stages import Look, Stage, Stages

__all__ = [
    "ABSOLUTE",
    "ALTERNATIVES",
    "Arrivals",
    "ByClass",
    "Counted",
    "Dealer",
    "Dealing",
    "Draws",
    "Filtered",
    "Grouped",
    "Independent",
    "Law",
    "Listed",
    "Look",
    "Minimization",
    "Null",
    "Permutation",
    "PermutedBlocks",
    "Plan",
    "Product",
    "Resampling",
    "Sampler",
    "Stage",
    "Stages",
    "choose_held",
    "common_step",
    "counting_pays",
    "from_tails",
    "grouped_size",
    "large_size",
    "merge_runs",
    "sampling_error",
    "signs",
    "smallest_p_value",
    "split_arm",
    "tail_level",
    "tally",
    "totals_of",
    "worth_tallying",
]
