"""Scores that look for effects that differ between units. They are built without the assignment."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data import FEWER_COVARIATES
from .._runtime import check_room, child_seed
from .._scores import Blinded, PanelScores, effect_paths, expected_path, fit_mixture, lag_contrast
from .._typing import Array
from ._features import MAX_FEATURES, Features

#: Each score's share of the level in the adaptive statistic. They are fixed, so that the mean keeps the largest.
SHARES = {
    "mean": 0.4,
    "cate_model": 0.3,
    "linear": 0.2,
    "mixture": 0.15,
    "threshold": 0.1,
    "product": 0.1,
    "spread": 0.05,
}
_SCORE_CELLS = 2**24
_WORKING_COPIES = 4  # Building features holds about three more copies of the covariates; one is a margin.


class Score(NamedTuple):
    """A number for each randomized unit and arm, and the tail of its sum that counts as evidence."""

    values: Array
    alternative: str


class CATEScores:
    """Builds scores from what the null holds fixed. `covariates` are those along which an effect may vary."""

    def __init__(self, blinded: Blinded, scorer: PanelScores, alternative: str, covariates: Array) -> None:
        self.blinded, self.scorer, self.layout = blinded, scorer, blinded.layout
        self.alternative, self.covariates, self.residuals = alternative, covariates, scorer.residuals(blinded)
        self.sign = {"greater": 1, "less": -1, "two-sided": 0}[alternative]

    @cached_property
    def mixture(self) -> tuple[Array, Array]:
        """The mixture's score for each unit and arm, and its effect for each row and lag."""
        layout, seed = self.layout, child_seed(self.scorer.seed, "mixture")
        residuals = layout.means(self.residuals)
        scores, effects = fit_mixture(residuals, layout.probabilities, layout.exposure, seed, sign=self.sign)
        return scores, np.tile(effects[layout.units, None], layout.n_periods)

    def _untreated_residuals(self, cate: Array) -> Array:
        """Residuals from the fitted untreated mean, rather than from the overall one."""
        return (self.residuals + expected_path(cate, self.layout.start_probabilities)) * self.layout.seen

    def _by_start(self, cate: Array, term: Array, size: float) -> Array:
        """For each arm, sum effect * (term - size * effect) over its treated periods, weighting lags alike."""
        starts, n_periods = self.layout.require_starts(), self.layout.n_periods
        scores = np.zeros((len(cate), len(starts)))
        for start, path in enumerate(effect_paths(cate), 1):
            if start in starts:
                weights = 1 / np.minimum(n_periods + start - np.arange(1, n_periods + 1), n_periods)
                terms = path * (term - size * path) * self.layout.relative_weights
                scores[:, starts == start] = (terms @ weights)[:, None]
        return self.layout.add_up(scores) / (len(cate) * n_periods)

    def likelihood_ratio(self, cate: Array) -> Array:
        """Equation (20) of Zheng and Zhang, averaged over starts and lags."""
        cate = np.where(self.sign * cate < 0, 0.0, cate)
        return self._by_start(cate, 2 * self._untreated_residuals(cate), 1.0)

    def aipw(self, cate: Array) -> Array:
        """The augmented inverse-probability score of section 5.2, averaged over starts and lags."""
        totals = self.layout.totals(self._untreated_residuals(cate))
        scores = lag_contrast(self.layout, totals, self.layout.totals(cate))
        return scores / (len(cate) * self.layout.n_periods)

    def features(self, sign: int) -> dict[str, Array]:
        """Families of features for each randomized unit, from its covariates and its predicted outcome."""
        layout = self.layout
        what = f"A search for effects along {self.covariates.shape[1]:,} encoded covariates"
        check_room(_WORKING_COPIES * self.covariates.nbytes, what, FEWER_COVARIATES)
        fitted = np.where(layout.seen, self.blinded.outcomes - self.residuals, 0.0)
        fitted -= layout.seen * fitted.sum(axis=0) / np.maximum(layout.seen.sum(axis=0), 1)
        prognosis = fitted.mean(axis=1) * (fitted.std() > 1e3 * self.blinded.noise)
        sizes = np.maximum(np.bincount(layout.units, minlength=layout.n_units), 1)[:, None]
        covariates = layout.add_up(np.column_stack([self.covariates, prognosis])) / sizes
        most = int(np.clip(_SCORE_CELLS // (3 * layout.probabilities.size), 2, MAX_FEATURES))
        return Features(sign).fit_transform(covariates, (layout.means(self.residuals) ** 2).mean(axis=1), most)

    def _sign_safe_scores(self) -> tuple[Array, Array]:
        """Return scores for the mean and for hidden responders that no effect in the other direction can raise.

        Whitening gives some treated periods a negative weight, so an effect that grows with the lag can pass for a
        harm. These scores weight every treated period positively. The second counts only what lies over one standard
        deviation out in the direction tested.
        """
        scorer, seen = self.scorer.balanced, self.layout.seen
        residuals = scorer.residuals(self.blinded)
        counts = np.maximum(seen.sum(axis=0), 1)
        excess = np.maximum(self.sign * residuals - np.sqrt((residuals**2).sum(axis=0) / counts), 0)
        excess = np.where(excess > 1e-9 * np.abs(residuals).max(), excess, 0.0)
        excess = (excess - excess.sum(axis=0) / counts) * seen
        return scorer.scores("average", residuals, residuals), scorer.scores("average", excess, excess)

    def _spread(self) -> Array:
        """Score the size of the residuals, which shows a change in variability."""
        present = self.layout.counts > 0
        sizes = np.abs(self.layout.means(self.residuals))
        excess = (sizes - sizes.sum(axis=0) / np.maximum(present.sum(axis=0), 1)) * present
        above_rounding = np.abs(excess).max() > 1e-9 * np.abs(self.residuals).max()
        return self.layout.by_arm(excess * above_rounding)

    def adaptive(self, cate: Array | None) -> dict[str, Score]:
        """Return the adaptive statistic's single scores. Its families are the mean's score times `features`."""
        one_sided_panel = self.sign and self.layout.n_periods > 1
        if one_sided_panel:
            mean, responders = self._sign_safe_scores()
        else:
            mean, responders = self.scorer.scores("efficient", self.residuals, self.residuals), self.mixture[0]
        scores = {"mean": Score(mean, self.alternative), "mixture": Score(responders, "greater")}
        if not self.sign:
            scores["spread"] = Score(self._spread(), "two-sided")
        if cate is not None and one_sided_panel:
            promise = self.layout.means(np.maximum(self.sign * cate, 0)).mean(axis=1)
            scores["cate_model"] = Score(mean * promise[:, None], self.alternative)
        elif cate is not None:
            scores["cate_model"] = Score(self.likelihood_ratio(cate), "greater")
        return scores
