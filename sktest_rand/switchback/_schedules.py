"""Check that the schedules are ones that the design's coins would plausibly give."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._data import show
from .._runtime import warn
from .._typing import Array
from ..exceptions import AssumptionWarning

_COPY_RATES = (0.3, 0.7, 0.999)
_REFUSE, _WARN = 1e5, 500  # Independent markets reach such evidence with a chance of about its inverse.
_MOST_LEADERS = 200


def check_switches(labels: Array, p: Array) -> None:
    """Warn of a schedule that independent coins could give, but almost never would."""
    chances = p[1:] * (1 - p[:-1]) + p[:-1] * (1 - p[1:])
    found, expected = np.count_nonzero(np.diff(labels)), len(labels) * chances.sum()
    # With biased coins neighbouring switches are correlated, which at most doubles the variance.
    variance = len(labels) * chances @ (1 - chances) * (1 if (p == 0.5).all() else 2)
    if abs(found - expected) > 4.5 * np.sqrt(variance) + 2:
        warn(
            f"Treatment switches {found} times, but this design would switch about {expected:.0f} times. If the real "
            "blocks are longer, or were not assigned independently (Bernoulli randomization) with these "
            "probabilities, the test is not valid.",
            AssumptionWarning,
        )


def check_markets(labels: Array, chances: Array, names: Any) -> None:
    """Refuse markets whose schedules copy or mirror one another, in whole or in part.

    The evidence is a likelihood ratio against independent coins with these `chances`, averaged over the ways to
    depend: which market leads, whether a few or most others follow it, how often, and whether they mirror it.
    """
    n_markets = len(labels)
    leaders = np.arange(0, n_markets, -(-n_markets // _MOST_LEADERS))
    own_chances = np.where(labels, chances, 1 - chances)
    ways = []
    for rate in _COPY_RATES:
        gains = np.log1p(rate / ((1 - rate) * own_chances))  # What a block adds to the log ratio if it agrees.
        agreeing = labels[leaders] @ (gains * labels).T + (1 - labels[leaders]) @ (gains * (1 - labels)).T
        ways += [total + labels.shape[1] * np.log1p(-rate) for total in (agreeing, gains.sum(axis=1) - agreeing)]
    pairs = logsumexp(ways, axis=0) - np.log(len(ways))  # (leaders, followers)
    pairs[np.arange(len(leaders)), leaders] = 0.0
    shares = (0.99 / (n_markets - 1), 0.8)
    by_leader = [np.logaddexp(np.log1p(-share), np.log(share) + pairs).sum(axis=1) for share in shares]
    evidence = logsumexp(by_leader) - np.log(np.size(by_leader))
    agreement = (labels == labels[0]).mean(axis=1)
    if np.isin(agreement, (0, 1)).all():  # The plainest case needs no averaging, which short schedules cannot afford.
        evidence = max(evidence, -np.log(own_chances[1:]).sum() - (n_markets - 1) * np.log(2) * (agreement == 0).any())
    if evidence < np.log(_WARN):
        return
    leader, follower = np.unravel_index(pairs.argmax(), pairs.shape)
    first, second = sorted([leaders[leader], follower])
    agreed = np.count_nonzero(labels[first] == labels[second])
    first, second = (market if names is None else show(names[market]) for market in (first, second))
    message = (
        f"The markets' schedules do not look independent, as the design says they are: markets {first} and {second} "
        f"have the same treatment in {agreed} of {labels.shape[1]} blocks. Markets that share a schedule are not "
        "independent replicates: pass `shared=True` to the design or to to_periods, or average their outcomes. For "
        "mirrored schedules, pass half of the difference between the two groups' averages, with the first group's "
        "schedule."
    )
    if evidence >= np.log(_REFUSE):
        raise ValueError(message)
    warn(message, AssumptionWarning)
