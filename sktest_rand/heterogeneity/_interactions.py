"""Test that the effect does not follow some features of the covariates, whatever its constant size is.

A feature's statistic is the score of the average effect, with each row's term multiplied by the centred feature. It is
linear in the constant effect. The p-value is the largest over an exact confidence interval for that effect, plus the
interval's error rate (Berger and Boos, "P values maximized over a confidence set for the nuisance parameter").

The interval is cut into pieces, and the p-value is bounded on each whole piece. To allow for an infinite interval, an
effect is a direction (cosine, sine), whose residuals are the cosine times those at the estimate, less the sine times
those of the treatment. No statistic depends on the residuals' scale.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtr, ndtri

from .._draws import ABSOLUTE, Draws
from .._inference import Influence, Ratio, StudentTest
from .._panel import SharpNull
from .._runtime import child_seed, largest
from .._scores import PanelScores
from .._typing import Array
from ._features import thresholds, varies
from ._folds import HeldOut

_INTERVAL_LEVEL, _PIECES, _BATCH_CELLS = 0.001, 12, 2**23
#: Between a row's periods. Estimating it would need the effect, and any fixed value keeps the test valid.
_WORKING_CORRELATION = 0.8
_TIES = 1e-9


class Evidence(NamedTuple):
    """The p-value, and those of its parts. `floor` is about the least that the design and the draws allow."""

    p_value: float
    components: dict[str, float]
    floor: float
    by_covariate: Array  # A normal-theory p-value from each covariate's own features, times the number of covariates.


class Interactions:
    """The rows' scores in every arm, from the linear outcome model of `sharp`, and the effects to try."""

    def __init__(self, sharp: SharpNull) -> None:
        panel, draws = sharp.panel, sharp.draws
        self._sharp, self._rows = sharp, PanelScores(sharp.layout.by_row(), None, 0, None)
        self._covariance = np.where(np.eye(panel.n_periods), 1.0, _WORKING_CORRELATION)
        outcomes = np.nan_to_num(panel.Y - np.nanmean(panel.Y))
        self._unit, slope = largest(outcomes) or 1.0, sharp.scorer.response(panel.treated)
        residuals, derivative = sharp.scorer.response(outcomes / self._unit), self._observed(slope).sum()
        residuals = residuals - slope * (self._observed(residuals).sum() / derivative if derivative > 1e-9 else 0.0)
        #: Whether a constant effect and the linear model leave anything but rounding errors.
        self._noisy = largest(residuals) > 1e-11 * max(np.nanmax(np.abs(panel.Y)) / self._unit, 1.0)
        self._unit *= (size := float(np.std(residuals)) if self._noisy else 1.0)
        self._residuals = [residuals / size, slope]
        self._scores = self._score(self._residuals)
        self._level = max(_INTERVAL_LEVEL, (1 + draws.exact) * draws.weights.max() / draws.weights.sum())
        mean = self._totals(self._scores, np.ones((len(outcomes), 1)))
        sums = _sums(mean, draws)
        self._inflation = float(self._inflations(mean, sums, draws, floor=1.0)[0])
        ratio = Ratio.of(draws, sums[:, 0] * [[1], [-1]], None, origin=0.0, noise=_TIES)
        ends = np.arctan(ratio.interval(self._level, ABSOLUTE, 0.0) or (0.0, 0.0))
        self._floor = 2 * self._level if np.abs(ends).max() < np.pi / 2 else 1.0
        angles = np.linspace(ends[0], ends[1], _PIECES + 1)
        self._directions = np.column_stack([np.cos(angles), -np.sin(angles)])

    def _score(self, residuals: Iterable[Array]) -> Array:
        """Return (rows, arms, 2): the scores at the estimate, and those of the treatment."""
        scores = np.dstack([self._rows.average(values, self._covariance) for values in residuals])
        if not self._sharp.panel.two_arms:
            return scores
        # As in the test of the mean, all rows count alike, and not in proportion to their chances of treatment.
        chances = self._rows.layout.propensity[:, :, None]
        return scores / np.where(chances > 0, chances, np.inf)

    def _observed(self, residuals: Array) -> Array:
        panel = self._sharp.panel
        return self._score([residuals])[np.arange(len(residuals)), panel.observed[panel.units], 0]

    def slope_terms(self, deviations: Array) -> tuple[Array, Array]:
        """Each row's score at the estimate, and what an effect of these `deviations` would add to it."""
        size, sharp = largest(deviations) or 1.0, self._sharp
        response = sharp.scorer.response(deviations[:, None] / size * sharp.panel.treated)
        return self._unit * self._observed(self._residuals[0]), size * self._observed(response)

    def _totals(self, scores: Array, features: Array) -> Array:
        """Return (units, arms, 2, features)."""
        units, shape = self._sharp.panel.units, (self._sharp.layout.n_units, len(scores))
        members = sparse.csr_array((np.ones(len(units)), (units, np.arange(len(units)))), shape)
        products = scores[..., None] * features[:, None, None]
        return (members @ products.reshape(len(units), -1)).reshape(-1, *products.shape[1:])

    def _inflations(self, totals: Array, sums: Array, draws: Draws, floor: float) -> Array:
        """How many times too small the draws' standard errors are, as when a small arm is the noisier one.

        The observed statistic is divided by this, which can only raise the p-value. A feature's robust standard error
        is too small if the few rows that matter to it have no extreme outcome, so the mean gives a `floor`.
        """
        sharp, found = self._sharp, np.full(totals.shape[3], floor)
        for j, values in enumerate(totals[np.arange(len(totals)), sharp.panel.observed, 0].T):
            robust = StudentTest.of(Influence.of(0.0, values, sharp.unit_weights))
            spread = _mean(sums[0, j] ** 2, draws)
            if robust is not None and spread > 0:
                found[j] = max(found[j], robust.error / np.sqrt(spread))
        return found

    def test(self, held_out: HeldOut | None, weights: Array) -> Evidence:
        """Share the level equally between the untrained features and any `held_out` predictions."""
        untrained, by_covariate = self._untrained(weights)
        parts = {"covariates": untrained}
        if held_out is not None and (trained := self._trained(held_out)) is not None:
            parts["cate_model"] = trained

        def overall(p_values: Array) -> float:
            return min(float(p_values.max()) + self._level, 1.0) if self._noisy else 1.0

        p_value = overall(len(parts) * np.min(list(parts.values()), axis=0))
        return Evidence(p_value, {name: overall(part) for name, part in parts.items()}, self._floor, by_covariate)

    def _untrained(self, weights: Array) -> tuple[Array, Array]:
        """For each piece, the p-value of the most extreme covariate, threshold, or sum of squares over covariates.

        The three are put on one scale by their normal approximations, and the smallest is referred to the draws. Also
        return `Evidence.by_covariate`.
        """
        covariates, draws = self._sharp.panel.covariates, self._sharp.draws
        used = varies(covariates.matrix[weights > 0])
        matrix, owners = covariates.matrix[:, used], covariates.owners()[used]
        steps = [(j, cut) for j, column in enumerate(matrix.T) for cut in thresholds(column) if cut < column.max()]
        (largest_linear, largest_step, squares), observed = np.zeros((3, _PIECES, len(draws.weights))), []
        for sizes in self._sizes(iter(matrix.T), weights):
            largest_linear, squares = np.maximum(largest_linear, sizes), squares + sizes**2
            observed.append(sizes[:, 0].min())
        for sizes in self._sizes((matrix[:, j] > cut for j, cut in steps), weights):
            largest_step = np.maximum(largest_step, sizes)
            observed.append(sizes[:, 0].min())
        n_linear, correlations = matrix.shape[1], np.corrcoef(matrix[weights > 0], rowvar=False)
        degrees = n_linear**2 / np.sum(correlations**2)  # Satterthwaite's.
        tails = [2 * n_linear * ndtr(-largest_linear), chdtrc(degrees, squares * degrees / n_linear)]
        smallest = np.min(tails + [2 * len(steps) * ndtr(-largest_step)] * bool(steps), axis=0)
        sources = np.append(owners, owners[[j for j, _ in steps]])
        by_covariate = [_own_p_value(np.array(observed), sources == j, n_linear) for j in range(covariates.n_columns)]
        return _mean(smallest <= smallest[:, :1] * (1 + _TIES), draws), covariates.n_columns * np.array(by_covariate)

    def _sizes(self, features: Iterator[Array], weights: Array) -> Iterator[Array]:
        """Yield each feature's standardized size as (pieces, assignments): the least observed, and the draws' most."""
        draws, directions = self._sharp.draws, self._directions
        width = max(_BATCH_CELLS // max(self._scores.size, len(draws.weights)), 1)
        while batch := list(islice(features, width)):
            columns = np.array(batch, float).T
            columns -= np.average(columns, axis=0, weights=weights)
            totals = self._totals(self._scores, columns / np.abs(columns).max(axis=0))
            sums = _sums(totals, draws)
            inflations = self._inflations(totals, sums, draws, self._inflation)
            for own, inflation in zip(sums.transpose(1, 0, 2), inflations, strict=True):
                ends = directions @ own
                least, most = _spreads(ends, draws)
                sizes = np.maximum(np.abs(ends[:-1]), np.abs(ends[1:])) / least[:, None]
                near, far = ends[:-1, 0], ends[1:, 0]
                sizes[:, 0] = np.minimum(np.abs(near), np.abs(far)) * (near * far > 0) / (most * inflation)
                yield sizes * (sizes > _TIES) * (most[:, None] > _TIES * np.abs(totals).max())

    def _trained(self, held_out: HeldOut) -> Array | None:
        """For each piece, combine the folds' one-sided p-values as normal scores; or return None if there are none.

        Each is exact given the earlier folds, so together they are as if independent (Zhang and Zhao, "Multiple
        conditional randomization tests"). As in the calibration, a fold's weight is in proportion to the units that
        its learner saw.
        """
        panel, resampling, total, squares = self._sharp.panel, self._sharp.draws.resampling, np.zeros(_PIECES), 0.0
        # A constant prediction would have a p-value of 1, which would cancel all the other folds.
        noise = np.random.default_rng(child_seed(resampling.seed, "ties")).normal(size=len(panel.units))
        deviations, noise = held_out.centred(held_out.deviations), held_out.centred(noise)
        for fold in range(1, held_out.n_folds):
            units, rows = held_out.unit_folds == fold, held_out.folds == fold
            if (law := panel.law.restrict(panel.observed, units, np.arange(panel.law.n_arms))).count == 1:
                continue
            draws = Draws(law, panel.observed[units], resampling.child("fold", fold), rotate=True)
            feature = rows * (deviations if deviations[rows].any() else noise)
            residuals = _less(self._residuals, held_out.prognosis * (held_out.folds <= fold)[:, None])
            scores = self._scores if residuals is self._residuals else self._score(residuals)
            totals = self._totals(scores, feature[:, None] / (largest(feature) or 1.0))
            sums = _sums(totals[units], draws)
            ends, inflation = self._directions @ sums[:, 0], self._inflations(totals, sums, draws, self._inflation)[0]
            observed = np.minimum(ends[:, :1], ends[:, :1] / inflation)
            beaten = ends >= observed - _TIES * np.abs(totals).sum()
            weight = fold * np.sqrt(np.count_nonzero(units))
            total -= weight * ndtri(np.minimum(_mean(beaten[:-1] | beaten[1:], draws), 1.0))
            squares += weight**2
        return ndtr(-total / np.sqrt(squares)) if squares else None


def _own_p_value(sizes: Array, own: Array, n_linear: int) -> float:
    """From a covariate's largest feature, or from the sum of squares of its levels if it has many."""
    if not own.any():
        return 1.0
    levels = sizes[:n_linear][own[:n_linear]]
    return float(
        min(2 * own.sum() * ndtr(-sizes[own].max()), chdtrc(len(levels), levels @ levels) if len(levels) > 2 else 1)
    )


def _less(columns: list[Array], prognosis: Array) -> list[Array]:
    """Regress the outcome model's predictions out of each column, which keeps the residuals linear in the effect."""
    if not prognosis.any():
        return columns
    prognosis = prognosis / largest(prognosis)
    return [values - prognosis * np.vdot(prognosis, values) / np.vdot(prognosis, prognosis) for values in columns]


def _mean(values: Array, draws: Draws) -> Array:
    """The mean over the assignments, which treats the observed one as any other."""
    return values @ draws.weights / draws.weights.sum()


def _sums(totals: Array, draws: Draws) -> Array:
    """Return the centred sums of (units, arms, 2, features) as (2, features, assignments)."""
    sums = draws.arm_sums(totals.reshape(*totals.shape[:2], -1)).reshape(*totals.shape[2:], -1)
    return sums - _mean(sums, draws)[..., None]


def _spreads(ends: Array, draws: Draws) -> tuple[Array, Array]:
    """The least and the greatest standard deviation on each piece, along which the sums move between their `ends`."""
    first, change = ends[:-1], np.diff(ends, axis=0)
    nearest = np.clip(-_mean(first * change, draws) / np.maximum(_mean(change**2, draws), 1e-300), 0, 1)
    least, at_ends = np.sqrt(_mean((first + nearest[:, None] * change) ** 2, draws)), np.sqrt(_mean(ends**2, draws))
    return np.maximum(least, 1e-100), np.maximum(np.maximum(at_ends[:-1], at_ends[1:]), 1e-100)
