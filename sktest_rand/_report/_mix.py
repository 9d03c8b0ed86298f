"""Notice when treatment moves the weights, so that an adjusted effect is no difference in ratios of totals."""

from dataclasses import replace

from .._engine import Draws
from .._statistics import UNLIKELY, Comparison, chance_of_sum
from .._typing import Array
from ._result import Caution, Result


def mix_shifts(adjusted: Array, unadjusted: Array, draws: Draws, n_looks: int = 1) -> bool:
    """Whether adjusting moves the estimate more than chance allows, given each unit's score in each arm both ways.

    What blocks and covariates predict is balanced by the randomization, unless the weights follow the assignment.
    """
    setting = draws.probabilities, draws.law, draws.observed
    gaps = unadjusted - adjusted
    if abs(gaps).max() <= 1e-6 * abs(unadjusted).max():
        return False
    return any(chance_of_sum(sign * gaps, *setting) < UNLIKELY / n_looks for sign in (1, -1))


def mix_shifts_in(comparison: Comparison, outcomes: Array, effect: float, n_looks: int = 1) -> bool:
    if comparison.sample_weight is None or comparison.adjust.only_centres:
        return False
    linear = comparison if comparison.adjust.linear else comparison.variant(comparison.contrast.studentized)
    scores = linear.unit_scores(outcomes, effect), linear.unadjusted_scores(outcomes, effect)
    return mix_shifts(*scores, comparison.draws, n_looks)


def with_shifted_mix(result: Result) -> Result:
    assert result.arms is not None
    control, treated = result.arms
    message = (
        "Treatment seems to move the weights toward some kinds of row. `effect_` compares like with like, by blocks, "
        f"covariates and earlier outcomes, so it leaves that shift out: the arms' weighted means differ by "
        f"{treated.mean - control.mean:.4g}. For the whole effect, test the weights and the totals (`Y` times the "
        "weights) as outcomes of their own."
    )
    return replace(result, cautions=(*result.cautions, Caution("mix", message)))
