"""Check that the assignment looks as random as the design says."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._condition import AllArms
from .._engine import Draws, Permutation, Resampling
from .._inputs import FEWER_COVARIATES, check_real, find_label, show_all
from .._runtime import Caution, check_room
from .._statistics import ArmMeans, pooled_chi_square, whitened
from .._typing import Array, Label
from ..exceptions import AssumptionWarning, SampleRatioWarning
from ._trial import Trial

_LEVEL = 0.001  # So low that a failure means a fault, even among many readouts.
_BALANCE_DRAWS = 1999
_BALANCE_COPIES = 4.5  # Of the covariates' totals by unit, at the peak, with a margin.


class Check(NamedTuple):
    name: str
    p_value: float
    note: str
    remedy: str


class Assignment(NamedTuple):
    """The `counts` of randomized units in the `arms`, and any shares that the design has `declared`.

    `balance` holds any covariates, the draws, and the randomized unit of each of the covariates' rows.
    """

    arms: list[Label]
    counts: Array
    declared: Array | None
    balance: tuple[Array, Draws, Array] | None

    @classmethod
    def of_rows(cls, trial: Trial, resampling: Resampling) -> "Assignment":
        data = trial.everyone
        draws, units, _ = AllArms.of(data, trial.arms, trial.control).redraw_all(data, _for_balance(resampling))
        declared = draws.probabilities.mean(axis=0) if data.design.declares_shares else None
        balance = (data.covariates.matrix, draws, units) if data.covariates.n_columns else None
        return cls(trial.arms, np.bincount(draws.observed), declared, balance)

    @classmethod
    def of_groups(
        cls,
        arms: list[Label],
        counts: Array,
        declared: Array | None,
        groups: tuple[Array, Array] | None,
        resampling: Resampling,
    ) -> "Assignment":
        """`groups` holds the covariates' totals in random groups of one size, and the groups' arms."""
        if groups is None:
            return cls(arms, counts, declared, None)
        totals, observed = groups
        law = Permutation(observed, np.zeros_like(observed), len(arms))
        draws = Draws(law, observed, _for_balance(resampling), rotate=True)
        return cls(arms, counts, declared, (totals, draws, np.arange(len(totals))))


def _for_balance(resampling: Resampling) -> Resampling:
    return replace(resampling.child("balance"), n_resamples=_BALANCE_DRAWS)


def run_checks(assignment: Assignment, shares: Mapping[Label, float] | None) -> pd.DataFrame:
    checks = [_sample_ratio(assignment, shares)]
    if assignment.balance is not None:
        checks.append(_balance(*assignment.balance))
    rows = [
        {
            "p_value": check.p_value,
            "passed": check.p_value > _LEVEL,
            "note": check.note if check.p_value > _LEVEL else f"{check.note} {check.remedy}",
        }
        for check in checks
    ]
    return pd.DataFrame(rows, pd.Index([check.name for check in checks], name="check"))


def failures(checks: pd.DataFrame) -> Iterator[Caution]:
    for name, check in checks[~checks["passed"]].iterrows():
        message = f"The {name} check failed (p = {check['p_value']:.2g}), so the results may be biased. {check['note']}"
        yield Caution(str(name), message, SampleRatioWarning if name == "sample ratio" else AssumptionWarning)


def _sample_ratio(assignment: Assignment, shares: Mapping[Label, float] | None) -> Check:
    """Count randomized units. The test is binomial for two arms, and Pearson's for more."""
    counts, remedy = assignment.counts, "Look for rows that were lost after assignment."
    if shares is not None:
        planned, source = _planned_shares(shares, assignment.arms), "the planned shares"
    elif assignment.declared is not None:
        planned, source = assignment.declared, "the design's shares"
    else:
        planned, source = np.full(len(counts), 1 / len(counts)), "equal shares"
        remedy = "If the split was meant to be unequal, pass `shares=`; if not, look for rows lost after assignment."
    if len(counts) == 2:
        p_value = stats.binomtest(int(counts[1]), int(counts.sum()), planned[1]).pvalue
    else:
        p_value = stats.chisquare(counts, planned * counts.sum()).pvalue
    found = ", ".join(f"{count:,}" for count in counts)
    return Check("sample ratio", float(p_value), f"The arms have {found} randomized units, against {source}.", remedy)


def _planned_shares(shares: Mapping[Label, float], arms: list[Label]) -> Array:
    positions = [find_label(arm, arms) for arm in shares] if isinstance(shares, Mapping) else [None]
    if len(positions) != len(arms) or set(positions) != set(range(len(arms))):
        raise ValueError(f"`shares` must map each of the arms {show_all(arms, 20)} to its share, but got {shares!r}.")
    planned = np.empty(len(arms))
    planned[np.array(positions)] = [check_real(share, f"shares[{arm!r}]", 0, np.inf) for arm, share in shares.items()]
    return planned / planned.sum()


def _balance(covariates: Array, draws: Draws, units: Array) -> Check:
    """The Mahalanobis distance between the arms' totals of all covariates, referred to the design's own draws."""
    what = f"Checking the balance of {covariates.shape[1]:,} encoded covariates"
    check_room(8.0 * _BALANCE_COPIES * draws.law.n_units * covariates.shape[1], what, FEWER_COVARIATES)
    totals = whitened(covariates, units, draws.law)
    p_value = 1.0
    if totals.shape[1]:
        p_value = pooled_chi_square(draws, ArmMeans(draws, np.ones(len(totals))), totals)[0].p_value
    remedy = "Check the design, and that treatment cannot have changed a covariate."
    return Check("covariate balance", p_value, "All covariates are tested together.", remedy)
