"""Check that the assignment looks as random as the design says."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import AllArms
from .._data import FEWER_COVARIATES, show_all
from .._draws import Draws, Permutation, Resampling, grouped_size
from .._inference import ArmMeans, pooled_chi_square, whitened
from .._runtime import Caution, check_room
from .._typing import Array, Label
from ..exceptions import AssumptionWarning, SampleRatioWarning
from ._sample_ratio import Check, Counts, sample_ratio_check
from ._trial import Trial

_LEVEL = 0.001  # So low that a failure means a fault, even among many readouts.
_BALANCE_DRAWS = 1999


class Balance(NamedTuple):
    """Encoded `covariates` with the randomized unit of each row, the draws, and each covariate's number of columns."""

    covariates: Array
    units: Array
    draws: Draws
    widths: dict[Label, int]

    @classmethod
    def of_groups(
        cls, totals: Array, cells: Array, n_arms: int, widths: dict[Label, int], resampling: Resampling
    ) -> "Balance":
        """From the covariates' `totals` in random groups, which are of one size within a phase."""
        phases, arms = np.divmod(cells, n_arms)
        draws = Draws(Permutation(arms, phases, n_arms), arms, _for_balance(resampling), rotate=True)
        return cls(totals, np.arange(len(totals)), draws, widths)

    def p_value(self, columns: slice = slice(None)) -> float:
        """The Mahalanobis distance between the arms' totals, referred to the design's own draws."""
        totals = whitened(self.covariates[:, columns], self.units, self.draws.law)
        if not totals.shape[1]:
            return 1.0
        return pooled_chi_square(self.draws, ArmMeans(self.draws, np.broadcast_to(1.0, len(totals))), totals)[0].p_value

    def check(self) -> Check:
        p_value, remedy = self.p_value(), ""
        if p_value <= _LEVEL:
            ends = np.cumsum(list(self.widths.values()))
            own = {
                name: self.p_value(slice(end - width, end))
                for (name, width), end in zip(self.widths.items(), ends, strict=True)
            }
            worst = [name for name in own if own[name] <= max(_LEVEL, min(own.values()))]
            remedy = (
                f"The arms differ most in {show_all(worst, 20)}. Check the design, and that treatment cannot have "
                "changed a covariate. If the shares changed during the experiment, pass `phases=`."
            )
        return Check("covariate balance", p_value, "All covariates are tested together.", remedy)


def _for_balance(resampling: Resampling) -> Resampling:
    return replace(resampling.child("balance"), n_resamples=_BALANCE_DRAWS)


class Assignment(NamedTuple):
    """What the checks read. If units' chances differ, the arms' means are `reweighted`."""

    counts: Counts
    balance: Balance | None
    reweighted: bool

    @classmethod
    def of_rows(cls, trial: Trial, resampling: Resampling) -> "Assignment":
        data, request = trial.everyone, trial.request
        draws, units, _ = AllArms.of(data, trial.arms, trial.control).redraw_all(data, _for_balance(resampling))
        widths = dict(zip(request.covariates, data.covariates.widths, strict=True))
        balance = Balance(data.covariates.matrix, units, draws, widths) if widths else None
        # The check runs last. It needs a whitened copy of the covariates, and works on their totals in groups of units.
        n_rows = len(units) + 3 * min(len(units), grouped_size(_BALANCE_DRAWS))
        what = f"Checking the balance of {data.covariates.width:,} encoded covariates"
        check_room(8.0 * n_rows * data.covariates.width, what, FEWER_COVARIATES)
        return cls(
            _count_units(trial, draws, units), balance, bool(np.ptp(draws.classes.chances, axis=0).max() > 1e-12)
        )

    def run_checks(self, shares: Any, look: int | None = None) -> pd.DataFrame:
        """At the k-th `look`, the sample ratio check has 1 / (k (k + 1)) of the level. Those shares add up to 1."""
        checks = [sample_ratio_check(self.counts, shares), *([self.balance.check()] if self.balance else [])]
        if look is not None:
            checks[0] = checks[0]._replace(p_value=float(np.minimum(checks[0].p_value * look * (look + 1), 1.0)))
        rows = [
            {
                "p_value": check.p_value,
                "passed": not check.p_value <= _LEVEL,
                "note": f"{check.note} {check.remedy}" if check.p_value <= _LEVEL else check.note,
            }
            for check in checks
        ]
        return pd.DataFrame(rows, pd.Index([check.name for check in checks], name="check"))


def _count_units(trial: Trial, draws: Draws, units: Array) -> Counts:
    law, declared, phases = draws.law, trial.declared, trial.columns.get(trial.request.phases)
    strata = law.strata_or_zeros
    table = np.bincount(strata * law.n_arms + draws.observed, minlength=(strata.max() + 1) * law.n_arms).reshape(
        -1, law.n_arms
    )
    rows = np.empty(len(table), np.int64)  # One row of each stratum.
    rows[strata[units]] = np.arange(len(units))
    shares = None
    if declared.declares_shares:
        chances = draws.probabilities
        if phases is not None:  # The draws then take their chances from the arms' sizes.
            found = AllArms.of(replace(trial.everyone, design=declared), trial.arms, trial.control)
            chances = found.plan.law.probabilities[:, found.codes]
        shares = np.column_stack([np.bincount(strata, arm) for arm in chances.T]) / table.sum(axis=1, keepdims=True)
    blocks = declared.block_labels(rows) if len(table) > 1 else None
    if blocks is None and phases is None and len(table) > 1:
        blocks = list(range(len(table)))
    return Counts(trial.arms, table, shares, phases and [phases.labels[code] for code in phases.codes[rows]], blocks)


def failures(checks: pd.DataFrame) -> Iterator[Caution]:
    for name, check in checks[~checks["passed"]].iterrows():
        message = f"The {name} check failed (p = {check['p_value']:.2g}), so the results may be biased. {check['note']}"
        yield Caution(str(name), message, SampleRatioWarning if name == "sample ratio" else AssumptionWarning)
