"""Compare the arms' numbers of randomized units with their planned shares, overall and in each phase and block."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._data import check_real, find_label, show, show_all
from .._draws import binomial_tails
from .._typing import Array, Label

_LOST = "Look for rows that were lost after assignment."
_UNDECLARED = (
    "If the shares changed during the experiment, pass `phases=`, with `shares=` for each phase. If they were unequal "
    "and never changed, pass `shares=`. Otherwise, look for rows that were lost after assignment."
)


class Check(NamedTuple):
    """The p-value is NaN if the check could not be made."""

    name: str
    p_value: float
    note: str
    remedy: str


class Counts(NamedTuple):
    """The randomized units in each (stratum, arm), and any shares that the design has `declared` there.

    A stratum is a block within a phase. `phases` and `blocks` hold each one's labels, or are None.
    """

    arms: list[Label]
    table: Array
    declared: Array | None
    phases: list[Label] | None = None
    blocks: list[Label] | None = None

    def name(self, stratum: int) -> str:
        words = (("phase", self.phases), ("block", self.blocks))
        return ", ".join(f"{word} {show(labels[stratum])}" for word, labels in words if labels is not None)

    def in_words(self, counts: Array) -> str:
        return ", ".join(f"{count:,} in {show(arm)}" for arm, count in zip(self.arms, counts, strict=True))


def sample_ratio_check(counts: Counts, shares: Any) -> Check:
    remedy, (n_strata, n_arms) = _LOST, counts.table.shape
    if shares is not None:
        (counts, planned), source = _planned(counts, shares), "the planned shares"
    elif counts.declared is not None:
        planned, source = counts.declared, "the design's shares"
    elif counts.phases is not None:
        note = f"The numbers of randomized units are {counts.in_words(counts.table.sum(axis=0))}."
        return Check("sample ratio", np.nan, f"{note} To check them, pass `shares=` for each phase.", "")
    else:
        planned, source, remedy = np.full((n_strata, n_arms), 1 / n_arms), "equal shares", _UNDECLARED
    totals, expected = counts.table.sum(axis=0), counts.table.sum(axis=1) @ planned
    note = f"The numbers of randomized units are {counts.in_words(totals)}, which are compared with {source}."
    if (empty := (totals == 0) & (expected > 0)).any():
        return Check(
            "sample ratio", 0.0, note, f"The planned arm {show(counts.arms[empty.argmax()])} has no rows. {_LOST}"
        )
    p_value = _overall(totals, expected)
    if n_strata > 1:
        own = _in_strata(counts.table, planned)
        # Any of three may show a fault: the totals, one stratum, or many strata that are each a little off.
        together = stats.combine_pvalues(np.maximum(own, 1e-300)).pvalue
        p_value, worst = min(1.0, 3 * min(p_value, n_strata * own.min(), together)), int(own.argmin())
        note += f" Each {'block' if counts.blocks else 'phase'} is checked too."
        if counts.phases is None and counts.declared is None:
            remedy = f"If the blocks were meant to have different shares, pass `shares=` for each block. {remedy}"
        remedy = (
            f"The largest discrepancy is in {counts.name(worst)}, with {counts.in_words(counts.table[worst])}. {remedy}"
        )
    elif shares is not None and counts.phases is None and np.ptp(planned) > 1e-9:
        note += " This assumes that the shares never changed; if they did, the results are biased without `phases=`."
    return Check("sample ratio", float(p_value), note, remedy)


def _overall(totals: Array, expected: Array) -> float:
    """The test is binomial for two arms, and Pearson's for more."""
    if totals[expected == 0].any():
        return 0.0
    totals, expected = totals[expected > 0], expected[expected > 0]
    if len(totals) == 2:
        return stats.binomtest(int(totals[1]), int(totals.sum()), expected[1] / expected.sum()).pvalue
    return stats.chisquare(totals, expected).pvalue


def _in_strata(table: Array, planned: Array) -> Array:
    """Each stratum's p-value, from exact binomial tails with Bonferroni's correction, so that it may be small."""
    tails = binomial_tails(table, table.sum(axis=1, keepdims=True), np.clip(planned, 0, 1))
    return np.minimum(tails.min(axis=1) * (2 if table.shape[1] == 2 else 2 * table.shape[1]), 1.0)


def _planned(counts: Counts, shares: Any) -> tuple[Counts, Array]:
    """Return the counts with a column for any planned arm that has no rows, and each stratum's shares."""
    by_stratum, homes = [shares], np.zeros(len(counts.table), np.int64)
    if isinstance(shares, Mapping) and shares and all(isinstance(own, Mapping) for own in shares.values()):
        word, labels = ("block", counts.blocks) if counts.phases is None else ("phase", counts.phases)
        if labels is None:
            raise ValueError("`shares` is given by phase, so name the column of phases with `phases=`.")
        places = {label: find_label(label, list(shares)) for label in dict.fromkeys(labels)}
        if unplanned := [label for label, at in places.items() if at is None]:
            raise ValueError(f"`shares` lacks the {word} {show(unplanned[0])}; it has {show_all(shares, 20)}.")
        by_stratum, homes = list(shares.values()), np.array([places[label] for label in labels])
    arms, found = list(counts.arms), []
    for own in by_stratum:
        named = list(own) if isinstance(own, Mapping) else []
        arms += [arm for arm in named if find_label(arm, arms) is None]
        found.append({find_label(arm, arms): _share(own[arm], arm) for arm in named})
    planned = np.array([[own.get(at, 0.0) for at in range(len(arms))] for own in found])
    if not set(range(len(counts.arms))) <= set().union(*found) or not planned.any(axis=1).all():
        raise ValueError(
            f"`shares` must map each of the arms {show_all(counts.arms, 20)} to its share, or each phase to such a "
            f"mapping, but got {shares!r}."
        )
    table = np.pad(counts.table, ((0, 0), (0, len(arms) - len(counts.arms))))
    return counts._replace(arms=arms, table=table), (planned / planned.sum(axis=1, keepdims=True))[homes]


def _share(value: Any, arm: Label) -> float:
    return 0.0 if value == 0 else check_real(value, f"shares[{arm!r}]", 0, np.inf)
