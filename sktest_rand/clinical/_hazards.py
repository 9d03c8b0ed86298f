"""Kaplan-Meier curves, log-rank scores and Cox's hazard ratio, with each row's influence on them."""

from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from .._base import Rows
from .._runtime import Caution
from .._scores import LinearSmoother
from .._typing import Array

_LARGEST_LOG_RATIO = 100.0
_DEPENDENT = Caution(
    "dependent censoring",
    "The blocks or covariates predict both the event and censoring, so censoring does not seem to be independent of "
    "the event time, and the restricted means may be biased. The p-value for no effect is still valid. Choose an "
    "earlier `horizon`, before most of the censoring; or estimate the effect separately in groups with similar "
    "follow-up, as SubgroupTest does.",
)


class RiskSets:
    """The distinct times of each stratum, in order, and sums that go from the rows to those times and back."""

    def __init__(self, times: Array, strata: Array) -> None:
        distinct, ranks = np.unique(times, return_inverse=True)
        keys, self.of_row = np.unique(strata * len(distinct) + ranks, return_inverse=True)
        self.times, strata = distinct[keys % len(distinct)], keys // len(distinct)
        self._first, self._end = np.searchsorted(strata, strata), np.searchsorted(strata, strata, "right")

    def at(self, values: Array) -> Array:
        """Sum over the rows whose follow-up ends at each time."""
        return np.bincount(self.of_row, values, len(self.times))

    def at_risk(self, values: Array) -> Array:
        """Sum over the rows that are still followed at each time."""
        from_here = np.append(np.cumsum(self.at(values)[::-1])[::-1], 0.0)
        return from_here[:-1] - from_here[self._end]

    def accumulated(self, steps: Array) -> Array:
        """For each row, add up one step for each time at which it was at risk."""
        so_far = np.append(0.0, np.cumsum(steps))
        return (so_far[1:] - so_far[self._first])[self.of_row]


def log_rank_scores(times: Array, events: Array, weights: Array, strata: Array) -> Array:
    """Each row's event less the Nelson-Aalen cumulative hazard of its stratum, at its own time."""
    sets = RiskSets(times, strata)
    return events - sets.accumulated(sets.at(weights * events) / sets.at_risk(weights))


class KaplanMeier:
    """The survival curve of weighted rows."""

    def __init__(self, times: Array, events: Array, weights: Array) -> None:
        self.sets, self._events = RiskSets(times, np.zeros(len(times), np.int64)), events
        weights = weights / weights.sum()
        self._at_risk = self.sets.at_risk(weights)
        self._hazards = np.minimum(self.sets.at(weights * events) / self._at_risk, 1.0)
        #: The share that survives each of the times.
        self.survival = np.cumprod(1 - self._hazards)

    def restricted_mean(self, horizon: float) -> tuple[float, Array]:
        """Return the area under the curve up to `horizon`, and each row's influence on it.

        Their sum is the row's pseudo-value, by the infinitesimal jackknife.
        """
        edges = np.minimum(np.append(self.sets.times, horizon), horizon)
        areas_after = np.cumsum((self.survival * np.diff(edges))[::-1])[::-1]
        survivors = self._at_risk * (1 - self._hazards)
        costs = np.divide(areas_after, survivors, out=np.zeros(len(survivors)), where=survivors > 0)
        influence = self.sets.accumulated(costs * self._hazards) - self._events * costs[self.sets.of_row]
        return float(edges[0] + areas_after[0]), influence


class CoxModel:
    """The stratified proportional hazards model of treatment alone, with Efron's approximation for tied events.

    Each event is one term of the partial likelihood. The l-th of d tied events has l / d of them removed from its risk
    set, and all have their mean weight.
    """

    def __init__(self, times: Array, events: Array, treated: Array, weights: Array, strata: Array) -> None:
        self._sets = sets = RiskSets(times, strata)
        self._events, self._treated, self._weights, self._strata = events, treated, weights, strata
        self._ties = ties = sets.at(events).astype(np.int64)
        self._time = np.repeat(np.arange(len(ties)), ties)  # Of each term.
        self._removed = (np.arange(ties.sum()) - (np.cumsum(ties) - ties)[self._time]) / ties[self._time]
        self._term_weights = sets.at(weights * events)[self._time] / ties[self._time]
        self._at_risk = [
            np.maximum(sets.at_risk(own)[self._time] - self._removed * sets.at(own * events)[self._time], 0.0)
            * (sets.at_risk(1.0 * (own > 0))[self._time] > 0)
            for own in (weights * ~treated, weights * treated)
        ]

    def _chances(self, log_ratio: float) -> Array:
        """The chance that each term's event is a treated row's."""
        with np.errstate(divide="ignore"):
            return expit(log_ratio + np.log(self._at_risk[1]) - np.log(self._at_risk[0]))

    def _score(self, log_ratio: float) -> float:
        return float(self._weights @ (self._events * self._treated) - self._term_weights @ self._chances(log_ratio))

    @cached_property
    def log_ratio(self) -> float:
        """It is infinite if only one arm has an event while both are at risk, and NaN if neither has."""
        limits, rounding = (-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO), 1e-12 * self._term_weights.sum()
        above_least, below_most = self._score(limits[0]) > rounding, self._score(limits[1]) < -rounding
        if above_least and below_most:
            return float(brentq(self._score, *limits, xtol=1e-13))
        return np.inf if above_least else -np.inf if below_most else np.nan

    def errors(self) -> Array:
        """What each row adds to the error of a finite `log_ratio`: its weighted score residual over the information."""
        sets, chances, ratio = self._sets, self._chances(self.log_ratio), np.exp(self.log_ratio)
        hazards = self._term_weights / (self._at_risk[0] + ratio * self._at_risk[1])

        def by_time(terms: Array) -> Array:
            return np.bincount(self._time, terms, len(self._ties))

        def exposure(terms: Array) -> Array:
            return sets.accumulated(by_time(terms)) - self._events * by_time(self._removed * terms)[sets.of_row]

        expected = np.where(self._treated, ratio * exposure((1 - chances) * hazards), -exposure(chances * hazards))
        observed = self._events * (self._treated - (by_time(chances) / np.maximum(self._ties, 1))[sets.of_row])
        return self._weights * (observed - expected) / (self._term_weights @ (chances * (1 - chances)))

    def omitted_variance(self, clusters: Array) -> float:
        """How much the spread of the `errors`, within each arm of each stratum, understates the variance.

        The errors of one risk set are dependent. Under proportional hazards, an event that is a treated row's with
        probability p leaves out p**2 (1 - p)**2 (m / n - 1) / (m - 1) of the score's variance in each arm, where n of
        the arm's m rows are at risk. A stratum with a single row in an arm gets its variance from its total instead.
        The shortfall comes from pairs of rows, so with `clusters` it grows as the square of the design effect.
        """
        sets, chances = self._sets, self._chances(self.log_ratio)
        arms = 1.0 * np.array([~self._treated, self._treated])
        sizes = np.zeros((2, len(self._ties)))
        sizes[:, sets.of_row] = [np.bincount(self._strata, arm)[self._strata] for arm in arms]
        sizes, at_risk = sizes[:, self._time], np.array([sets.at_risk(arm) for arm in arms])[:, self._time]
        shortfall = ((sizes / np.maximum(at_risk, 1) - 1) / np.maximum(sizes - 1, 1)).sum(axis=0)
        information = self._term_weights * chances * (1 - chances)
        omitted, errors = information**2 @ (shortfall * (sizes.min(axis=0) > 1)) / information.sum() ** 2, self.errors()
        return float(omitted * ((np.bincount(clusters, errors) ** 2).sum() / (errors @ errors)) ** 2)


def check_censoring(rows: Rows, treated: Array, horizon: float) -> tuple[Caution, ...]:
    """Warn if the martingale residuals of the event and of censoring have correlated linear predictions.

    With the projection H on the blocks and covariates, the statistic is c' H m. Its mean is 0 under independent
    censoring, even where H overfits, because a row's two residuals are then uncorrelated.
    """
    times, events = rows.Y.T
    order = 2.0 * np.unique(times, return_inverse=True)[1] - events  # At equal times, events come first.
    smoother, residuals = LinearSmoother(rows.X, rows.blocks, rows.sample_weight), []
    for ends in (events, 1 - events):
        residuals.append(log_rank_scores(order, ends * (times < horizon), rows.sample_weight, treated * 1))
    predictions = [values - smoother.residuals(values) for values in residuals]
    terms = np.array(
        [np.bincount(rows.clusters, rows.sample_weight * residuals[k] * predictions[1 - k]) for k in (0, 1)]
    )
    return (_DEPENDENT,) if abs(terms[0].sum()) > 3 * np.linalg.norm(terms) + 1e-9 else ()
