"""Statistics that look for effects that differ between units, for any panel under its sharp null."""

from typing import NamedTuple

import numpy as np

from .._engine import Null, child_seed, smallest_p_value
from .._typing import Array
from ..cate._base import effect_paths, expected_path
from ..cate._em import fit_mixture
from ._interactions import MAX_FEATURES, feature_families
from ._sharp import SharpNull, lag_contrast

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


class Evidence(NamedTuple):
    """A statistic under each draw, the p-values of its parts, and the effects (rows, lags) that it used."""

    null: Null
    components: dict[str, float]
    cate: Array


class CATEScores:
    """Builds per-unit scores from the residuals under the null of `effect`; the assignment enters only as a draw."""

    def __init__(self, sharp: SharpNull, effect: float, alternative: str, covariates: Array) -> None:
        self.sharp, self.panel, self.alternative, self.covariates = sharp, sharp.panel, alternative, covariates
        self.effect, self.residuals = effect, sharp.residuals(effect)[0]
        self.sign = {"greater": 1, "less": -1, "two-sided": 0}[alternative]

    def _null(self, scores: Array, alternative: str) -> Null:
        values = self.sharp.draws.arm_sums(scores[..., None])[0]
        return self.sharp.draws.null(values, 1e-10 * float(np.abs(scores).max(axis=1).sum()), alternative)

    def mixture(self) -> tuple[Array, Array]:
        """Return the mixture's score for each unit and arm, and its effect for each row and lag."""
        sharp, seed = self.sharp, child_seed(self.sharp.draws.resampling.seed, "mixture")
        residuals = sharp.means(self.residuals)
        scores, effects = fit_mixture(residuals, sharp.probabilities, self.panel.exposure, seed, sign=self.sign)
        return scores, np.tile(effects[self.panel.units, None], self.panel.n_periods)

    def _untreated_residuals(self, cate: Array) -> Array:
        """Residuals from the fitted untreated mean, rather than from the overall one."""
        chances = self.panel.start_probabilities(self.sharp.probabilities)
        return (self.residuals + expected_path(cate, chances)) * self.sharp.seen

    def _by_start(self, cate: Array, term: Array, size: float) -> Array:
        """For each arm, sum effect * (term - size * effect) over its treated periods, weighting lags alike."""
        starts, n_periods = self.panel.require_starts(), self.panel.n_periods
        scores = np.zeros((len(cate), len(starts)))
        for start, path in enumerate(effect_paths(cate), 1):
            if start in starts:
                weights = 1 / np.minimum(n_periods + start - np.arange(1, n_periods + 1), n_periods)
                scores[:, starts == start] = ((path * (term - size * path) * self.sharp.seen) @ weights)[:, None]
        return self.panel.totals(scores) / (len(cate) * n_periods)

    def likelihood_ratio(self, cate: Array) -> Array:
        """Equation (20) of Zheng and Zhang, averaged over starts and lags."""
        cate = np.where(self.sign * cate < 0, 0.0, cate)
        return self._by_start(cate, 2 * self._untreated_residuals(cate), 1.0)

    def aipw(self, cate: Array) -> Array:
        """The augmented inverse-probability score of section 5.2, averaged over starts and lags."""
        totals = self.panel.totals(self._untreated_residuals(cate))
        scores = lag_contrast(self.panel, self.sharp.probabilities, totals, self.panel.totals(cate))
        return scores / (len(cate) * self.panel.n_periods)

    def test(self, statistic: str, cate: Array | None) -> Evidence:
        """Compute `statistic` from the fitted effects `cate`; without any, the mixture supplies them."""
        if statistic == "adaptive":
            return self._adaptive(cate)
        cate = self.mixture()[1] if cate is None else cate
        if statistic == "aipw":
            null = self._null(self.aipw(cate), self.alternative)
        else:
            null = self._null(self.likelihood_ratio(cate), "greater")
        return Evidence(null, {statistic: null.p_value}, cate)

    def features(self, sign: int) -> dict[str, Array]:
        """Families of features for each randomized unit, from its covariates and its predicted outcome."""
        sharp, panel = self.sharp, self.panel
        fitted = np.where(sharp.seen, panel.Y - self.effect * panel.treated - self.residuals, 0.0)
        fitted -= sharp.seen * fitted.sum(axis=0) / np.maximum(sharp.seen.sum(axis=0), 1)
        prognosis = fitted.mean(axis=1) * (fitted.std() > 1e3 * sharp.residuals(self.effect)[1])
        sizes = np.maximum(np.bincount(panel.units, minlength=panel.law.n_units), 1)[:, None]
        covariates = panel.totals(np.column_stack([self.covariates, prognosis])) / sizes
        most = int(np.clip(_SCORE_CELLS // (3 * sharp.probabilities.size), 2, MAX_FEATURES))
        return feature_families(covariates, (sharp.means(self.residuals) ** 2).mean(axis=1), sign, most)

    def _sign_safe_scores(self) -> tuple[Array, Array]:
        """Return scores for the mean and for hidden responders that no effect in the other direction can raise.

        Whitening gives some treated periods a negative weight, so an effect that grows with the lag can pass for a
        harm. These scores weight every treated period positively. The second counts only what lies over one standard
        deviation out in the direction tested.
        """
        sharp = self.sharp.balanced
        residuals = sharp.residuals(self.effect)[0]
        counts = np.maximum(sharp.seen.sum(axis=0), 1)
        excess = np.maximum(self.sign * residuals - np.sqrt((residuals**2).sum(axis=0) / counts), 0)
        excess = np.where(excess > 1e-9 * np.abs(residuals).max(), excess, 0.0)
        excess = (excess - excess.sum(axis=0) / counts) * sharp.seen
        return sharp.scores("average", residuals, residuals), sharp.scores("average", excess, excess)

    def _adaptive(self, cate: Array | None) -> Evidence:
        sharp, draws = self.sharp, self.sharp.draws
        mixture, effects = self.mixture()
        one_sided_panel = self.sign and self.panel.n_periods > 1
        if one_sided_panel:
            mean, mixture = self._sign_safe_scores()
        else:
            mean = sharp.scores("efficient", self.residuals, self.residuals)
        single = {"mean": (mean, self.alternative), "mixture": (mixture, "greater")}
        if not self.sign:
            spread = np.abs(sharp.means(self.residuals))
            spread = (spread - spread.sum(axis=0) / np.maximum((sharp.counts > 0).sum(axis=0), 1)) * (sharp.counts > 0)
            single["spread"] = (
                sharp.by_arm(spread * (np.abs(spread).max() > 1e-9 * np.abs(self.residuals).max())),
                "two-sided",
            )
        if cate is not None and one_sided_panel:
            single["cate_model"] = (
                mean * sharp.means(np.maximum(self.sign * cate, 0)).mean(axis=1)[:, None],
                self.alternative,
            )
        elif cate is not None:
            single["cate_model"] = self.likelihood_ratio(cate), "greater"
        families = self.features(self.sign)
        features = np.hstack([np.empty((len(mean), 0)), *families.values()])
        scores = np.dstack([*(score for score, _ in single.values()), mean[:, :, None] * features[:, None, :]])
        sums = draws.arm_sums(scores)
        # The mean and spread of each sum treat the observed assignment as one more draw, so they leak nothing.
        sums -= (sums @ draws.weights / draws.weights.sum())[:, None]
        spread = np.sqrt(np.einsum("fb,fb,b->f", sums, sums, draws.weights) / draws.weights.sum())
        noise = 1e-9 * np.maximum(scores.max(axis=1), -scores.min(axis=1)).mean(axis=0)
        sums /= np.where(spread > noise, spread, np.inf)[:, None]
        nulls = {
            name: draws.null(row, 1e-7, side) for row, (name, (_, side)) in zip(sums, single.items(), strict=False)
        }
        at = len(single)
        for name, columns in families.items():
            block, at = sums[at : at + columns.shape[1]], at + columns.shape[1]
            nulls[name] = draws.null((self.sign * block if self.sign else np.abs(block)).max(axis=0), 1e-7, "greater")
        total = sum(SHARES[name] for name in nulls)
        weighted = np.array([null.p_values() * total / SHARES[name] for name, null in nulls.items()])
        components = {name: null.p_value for name, null in nulls.items()}
        return Evidence(smallest_p_value(weighted, nulls["mean"]), components, effects if cate is None else cate)

    def estimate_effects(self) -> Array:
        """Estimate a lag-invariant effect for each row from the observed arms, which must be held fixed afterwards.

        Each feature's regression slope is weighted by the posterior chance that it is the one that matters.
        """
        sharp, observed = self.sharp, (np.arange(self.panel.law.n_units), self.panel.observed)
        mean = sharp.scores("efficient", self.residuals, self.residuals)
        response = sharp.scores("efficient", sharp.slope, self.residuals)[observed]
        families = {"mean": np.ones((len(mean), 1))} | self.features(0)
        features = np.hstack(list(families.values()))
        prior = np.concatenate([np.full(f.shape[1], SHARES[name] / f.shape[1]) for name, f in families.items()])
        sums, variance = mean[observed] @ features, (sharp.probabilities * mean**2).sum(axis=1) @ features**2
        evidence = np.log(prior) + sums**2 / np.maximum(2 * variance, 1e-300)
        posterior = np.exp(evidence - evidence.max())
        information = response.mean() * (features**2).sum(axis=0)
        slopes = posterior / posterior.sum() * sums / np.where(information > 1e-12, information, np.inf)
        return np.tile((features @ slopes)[self.panel.units, None], self.panel.n_periods)
