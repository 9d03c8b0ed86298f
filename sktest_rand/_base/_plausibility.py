"""Notice data that the declared design, the assumptions or the null would almost never give."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from .._data import as_array, show
from .._draws import Independent, Law, Plan, binomial_tails
from .._inference import UNLIKELY, Question, chance_of_sum
from .._runtime import Caution, issue, warn
from .._typing import Array
from ..exceptions import AssumptionWarning, DataWarning, SampleRatioWarning
from ._arguments import Data

_MISMATCH_LEVEL = 1e-4


def check_sample_ratio(plan: Plan) -> None:
    """Compare each arm's size with what independent coins would give.

    Unequal chances make a count less variable than the binomial law with their mean, so that law errs on the safe side.
    """
    if not isinstance(plan.law, Independent):
        return
    n_units, shares = plan.law.n_units, np.clip(plan.law.probabilities.mean(axis=0), 0, 1)
    counts = np.bincount(plan.observed, minlength=len(shares))
    if (np.abs(counts - n_units * shares) <= 2 * np.sqrt(n_units * shares * (1 - shares))).all():
        return
    tails = binomial_tails(counts, n_units, shares)
    if tails.min() * (2 if len(shares) == 2 else 2 * len(shares)) < _MISMATCH_LEVEL:
        arm = 1 if len(shares) == 2 else int(tails.argmin())
        warn(
            f"Sample ratio mismatch: {counts[arm]:,} of {n_units:,} randomized units have {show(plan.arms[arm])} in "
            f"`A`, but the design expects about {n_units * shares[arm]:,.0f}. Check its probabilities, and whether "
            "rows were lost after assignment; either problem makes the test invalid.",
            SampleRatioWarning,
        )


def check_gaps(
    absent: Array, units: Array, law: Law, chances: Array, observed: Array, remedy: str, counts: Array | int = 1
) -> None:
    """Warn if an arm has more missing outcomes than chance allows. `units` gives each row's unit.

    Each row stands for its `counts` of that unit's outcomes.
    """
    if not absent.any() or absent.all():
        return
    copies = np.broadcast_to(law.copies, law.n_units)[units] * counts
    excess, n_arms = np.bincount(units, counts * (absent - np.average(absent, weights=copies)), law.n_units), law.n_arms
    if (
        min(chance_of_sum(np.outer(excess, arm), chances, law, observed) for arm in np.eye(n_arms))
        < 2 * UNLIKELY / n_arms
    ):
        arms = observed[units]
        rates = np.bincount(arms, absent * copies, n_arms) / np.maximum(np.bincount(arms, copies, n_arms), 1)
        found = f"{rates[1]:.1%} of treated and {rates[0]:.1%} of control"
        if n_arms > 2:
            found = f"between {rates.min():.1%} and {rates.max():.1%} of an arm's"
        warn(
            f"Missing outcomes follow the assignment: {found} outcomes are missing. `missing='omit'` assumes that "
            f"missingness does not depend on treatment, so the result may be biased. {remedy}",
            AssumptionWarning,
        )


def check_null_is_possible(Y: Array, question: Question) -> None:
    """Refuse a null that no outcome of this kind can have. Any data would reject it, and so seem to show an effect.

    One that is only just possible, or that is impossible if `Y` is the proportion that it seems, gets a warning.
    """
    if abs(effect := question.null_effect) < 1:
        return
    values = Y[~np.isnan(Y)]
    if question.relative and effect < 0 and not ((values < 0).any() and (values > 0).any()):
        reason, certain = "a lift cannot be below -1, which is the loss of the whole outcome", True
    elif not question.relative and ((values >= 0) & (values <= 1)).all() and values.any():
        reason = "`Y` lies between 0 and 1, and a rate cannot change by more than 1"
        certain = bool(np.isin(values, (0, 1)).all())
    else:
        return
    remedy = f"For {effect:g}%, pass `null_effect={effect / 100:g}`."
    if certain and abs(effect) > 1:
        raise ValueError(f"`null_effect={effect:g}` is impossible: {reason}. {remedy}")
    message = f"`null_effect={effect:g}` is so extreme that rejecting it says little: {reason}. {remedy}"
    issue([Caution("null beyond rates", message, DataWarning)])


def check_entry_order(data: Data) -> None:
    """Warn if rows that the design takes to be in order of entry are sorted by something, beyond chance.

    The rule balances the arms among neighbours. If it is rerun on rows that are sorted by the outcome, its draws are
    far better balanced than the real assignment was.
    """
    if (found := data.design.trusts_order(len(data.Y))) is None:
        return
    covariates, (strata, factors) = data.covariates, found
    names = [show((covariates.names or range(covariates.n_columns))[at]) for at in covariates.owners()]
    outcomes = data.all_outcomes.reshape(len(data.Y), -1)
    columns = [("an outcome", column) for column in outcomes.T] + [("a factor", column) for column in factors.T]
    columns += [(f"column {name} of `X`", column) for name, column in zip(names, covariates.matrix.T, strict=True)]
    for name, column in columns:
        if _log_chance_of_order(column, strata) < np.log(_MISMATCH_LEVEL / len(columns)):
            warn(
                f"The rows are sorted by {name}, but the design takes them to be in order of entry. If they are not, "
                "the p-value can be far too small. Give the design each row's time or number of entry, as `order=`. "
                "If the rows are in that order, pass `order=np.arange(len(Y))`.",
                AssumptionWarning,
            )
            return


def _log_chance_of_order(values: Array, strata: Array) -> float:
    """If the values rise or fall throughout each stratum, return the log of the chance of that in a random order."""
    rows = pd.DataFrame({"stratum": strata, "value": values}).dropna()
    steps = rows.groupby("stratum")["value"].diff()
    if (steps > 0).any() == (steps < 0).any():
        return 0.0
    return float(gammaln(rows.value_counts() + 1).sum() - gammaln(rows["stratum"].value_counts() + 1).sum() + np.log(2))


def check_frequency_weights(data: Data) -> None:
    """Warn if the rows seem to be a table of counts: none repeats within an arm, although most recur in another.

    Were they single units, equal rows would be as likely to share an arm as to have different ones.
    """
    weights, design = data.weights, data.design
    if weights is None or weights.ndim > 1 or not design.is_simple or design.declares_units:
        return
    if not np.nanmean(weights) > 1.5 or (weights[:1000] % 1 > 0).any():
        return
    outcomes, blocks = data.all_outcomes, design.by_row("blocks")
    for chosen in (slice(1000), slice(None)):  # The first rows usually settle it.
        rows = pd.DataFrame(
            np.column_stack(
                [
                    outcomes[chosen],
                    data.covariates.regressors[chosen],
                    *(codes[chosen] for codes in data.covariates.levels.values()),
                ]
            )
        )
        rows["block"] = 0 if blocks is None else blocks[chosen]
        if rows.assign(arm=as_array(data.A, "A")[chosen].ravel()).duplicated().any():
            return
    if rows.duplicated(keep=False).mean() > 0.5:
        warn(
            f"`sample_weight` seems to count the units behind each row. A weight does not add units, so this is "
            f"analysed as an experiment of {len(weights):,} units, not {np.nansum(weights):,.0f}, and an effect will "
            "be hidden. Read a table of counts with `frames.from_counts`.",
            DataWarning,
        )
