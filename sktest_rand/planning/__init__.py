"""Power, and the choice of a design, before an experiment starts."""

from ._noise import Noise, estimate_noise
from ._sample_size import sample_size
from ._simulate import PowerResult, simulate_power
from ._switchback import carryover_power, minimum_detectable_effect, rank_switchback_designs, switchback_power

__all__ = [
    "Noise",
    "PowerResult",
    "carryover_power",
    "estimate_noise",
    "minimum_detectable_effect",
    "rank_switchback_designs",
    "sample_size",
    "simulate_power",
    "switchback_power",
]
