"""Laws of the assignment, and sums of scores under their draws."""

from ._arrivals import Arrivals, Minimization, PermutedBlocks
from ._chances import binomial_tails
from ._counted import Counted, counting_pays, tally, worth_tallying
from ._dealing import Dealer, Dealing
from ._draws import Draws, Resampling
from ._exact import common_step
from ._laws import Independent, Law, Listed, Permutation
from ._null import ABSOLUTE, ALTERNATIVES, Null, from_tails, sampling_error, signs, smallest_p_value, tail_level
from ._plan import Plan, choose_held, order_units, split_arm
from ._rings import grouped_size, large_size
from ._sampled import Filtered, Grouped, Sampler, merge_runs
from ._stages import Look, Stage, Stages
from ._sums import ByClass, Product, totals_of
