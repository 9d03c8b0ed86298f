"""Tests that use a model of how the effect varies between units."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base import BaseTest, Data
from .._data import Covariates, check_choice, check_integer, check_real
from .._draws import Draws, Null, Resampling, signs
from .._inference import COMBINATIONS, Deferred, Finding, Guarantee, Inference, Result, remove_effect
from .._panel import (
    Combination,
    LagComparison,
    LagMean,
    LagSettings,
    Panel,
    SharpNull,
    as_panel,
    average_effect,
    check_panel_gaps,
    pair_cohorts,
)
from .._runtime import Caution
from .._scores import BaseCATE, RevealedCATE, Scorer, TuningData, check_model, check_panel_length, mostly_ties
from .._typing import Array, Label, Model, RandomState, Table
from ..cate import MixtureCATE
from ..designs import Design
from ..designs import _DesignView as DesignView
from ..exceptions import AssumptionWarning
from ._evidence import weigh_evidence
from ._learning import CATEScorer, chosen
from ._revealing import learn_before, learn_under_sharp_null
from ._scores import CATEScores
from ._signals import Signals, SparseFit, effect_signals, lag_signals, sparse_fit

_DETAILS = {
    "interval": (
        "from the corresponding mean test; the p-value also responds to effect heterogeneity, so the two may disagree"
    )
}
_NOT_CONSTANT = Caution(
    "not constant",
    "The null is that treatment adds exactly `null_effect` to every unit's outcome. An outcome that is binary or "
    "mostly ties cannot change in that way, so the test rejects even if the average effect is the same for everyone. "
    "To test whether the effect varies with `X`, use HeterogeneityTest.",
    AssumptionWarning,
)


class CATEAssistedTest(BaseTest):
    """Test for any effect, with power against effects that differ between units and may average zero.

    CATE stands for the conditional average treatment effect. The test extends that of Zheng and Zhang (2026). `Y` is a
    panel with a `StaggeredDesign`, or one outcome from a two-arm design. Under the sharp null, learners see all
    outcomes but no assignment. Under a lag null they see the experiment as it stood before each start: whole
    trajectories, as in the paper, would reveal the starts.

    To test whether the effect varies, and not whether there is any, use `HeterogeneityTest`.

    `effect_`, `confint_` and `average_p_value_` are about the average effect. They are those of the matching mean test
    with its defaults: `RandomizationTest`, `RolloutTest` or `LagEffectTest`.

    The :doc:`user guide </heterogeneity>` gives the formulas.

    Parameters
    ----------
    statistic : {"adaptive", "likelihood_ratio", "aipw"}, default="adaptive"
        - "adaptive": our own statistic, which is the smallest weighted p-value of several scores, calibrated on the
          same draws. The scores are the generalized least-squares score of the mean; its interactions with covariates,
          their thresholds and their products; a mixture that finds hidden responders; the residuals' spread; and the
          likelihood ratio of any `cate_model`.
        - "likelihood_ratio" and "aipw": the paper's scores, from the effects that `cate_model` fits.
    cate_model : learner from `sktest_rand.cate`, a search over them, or regressor, optional
        By default a mixture; for a lag null, a sparse regression on earlier cohorts. A regressor is wrapped in
        `RLearnerCATE`. Under the sharp null, a learner that needs starts is trained on `train_fraction` of the
        units, which the test then holds fixed.
    lag : int, optional
        Test only the effect at this lag. By default, test the sharp null.
    start : int, optional
        With `lag`, test only the cohort that starts in this period.
    combine : {"fisher", "weighted_z", "bonferroni"}, default="fisher"
        How a lag's comparisons are combined.
    train_fraction : float, default=0.5
    treated, control : labels, optional
        Outside roll-outs, the arms to compare, as in `RandomizationTest`.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        A one-sided test looks only for effects in that direction, in any group of units.
    {null_effect}
    {confidence_level}
    {n_resamples}
    {outcome_model}
    {missing}
    {execution}

    Attributes
    ----------
    {results}
    cate_ : ndarray of shape (n_units, n_periods)
        The effect given `X`. It is fitted by a lasso on the covariates, their thresholds and their products. This fit
        uses the assignment, so it plays no part in the p-value. Every column then contains the average over the treated
        periods, or the effect at the tested `lag`. Under the sharp null, a `cate_model` other than `MixtureCATE` gives
        its own effects for each lag instead.
    cate_model_ : learner, search or None
        The fitted `cate_model`, under the sharp null. A search has its `best_params_` and `cv_results_`.
    component_p_values_ : Series
        The p-value of each score alone, not adjusted for the others.
    comparisons_, cohorts_ : DataFrame
        For a lag null, as in `LagEffectTest`.
    {schedule}

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".

    Examples
    --------
    >>> from sktest_rand import CATEAssistedTest
    >>> from sktest_rand.datasets import make_heterogeneous_rollout
    >>> test = CATEAssistedTest(random_state=0).fit(*make_heterogeneous_rollout(500, random_state=0))
    >>> test.p_value_ < 0.001, bool(test.component_p_values_["mean"] < 0.001)
    (True, False)
    """

    _statistics = ("adaptive", "likelihood_ratio", "aipw")
    _predict_: Callable[[Table | None], Array]

    def __init__(
        self,
        *,
        statistic: str = "adaptive",
        cate_model: Model = None,
        lag: int | None = None,
        start: int | None = None,
        combine: str = "fisher",
        train_fraction: float = 0.5,
        treated: Label = None,
        control: Label = None,
        alternative: str = "two-sided",
        null_effect: float = 0.0,
        confidence_level: float | None = 0.95,
        n_resamples: int = 9999,
        outcome_model: Model = "linear",
        missing: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.statistic = statistic
        self.cate_model = cate_model
        self.lag = lag
        self.start = start
        self.combine = combine
        self.train_fraction = train_fraction
        self.treated = treated
        self.control = control
        self.alternative = alternative
        self.null_effect = null_effect
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def _sharp(self) -> bool:
        return self.lag is None

    def _train(self, rows: TuningData, seed: int, fold: Design | None = None) -> Scorer:
        chances = DesignView.usual_start_chances(fold, rows.outcomes.shape[1])
        return CATEScorer(self.outcome_model, self.cate_model, rows, chances, seed)

    def _test(self, data: Data, resampling: Resampling) -> Result:
        check_model(self.cate_model, "cate_model")
        check_choice(self.combine, "combine", COMBINATIONS)
        check_real(self.train_fraction, "train_fraction", 0, 1)
        if self.lag is None and self.start is not None:
            raise ValueError("`start` selects one cohort in a test of the effect at a given lag, so it needs a `lag`.")
        panel = as_panel(data, self.missing, (self.treated, self.control))
        check_panel_length(~np.isnan(panel.Y))
        _ = data.covariates.matrix  # If it is too large, that is said before any learner is fitted.
        test = self._test_sharp if self.lag is None else self._test_lag
        evidence, mean = test(panel, data.covariates, resampling)
        result = _beside(evidence, self._finish(mean, data))
        return result.with_cautions(_NOT_CONSTANT) if _breaks_ties(panel, self.null_effect) else result

    def predict(self, X: Table | None) -> Array:
        """Return the fitted effect for new rows of `X`, in the form that `fit` took.

        It comes from a `cate_model` that learns from the starts, averaged over the lags; otherwise from the lasso that
        `cate_` describes.
        """
        check_is_fitted(self, "cate_")
        return self._predict_(X)

    def _scores(self, sharp: SharpNull, covariates: Array) -> CATEScores:
        return CATEScores(sharp.blinded(self.null_effect), sharp.scorer, self.alternative, covariates)

    def _test_sharp(self, panel: Panel, covariates: Covariates, resampling: Resampling) -> tuple[Finding, Finding]:
        if panel.transition:
            raise ValueError(
                "The outcomes missing in the transition period reveal the start periods, so a learner trained on the "
                f"whole panel would make the test invalid. Test one `lag`, from `lag={panel.transition}` on; or use "
                "RolloutTest."
            )
        # Condition: units whose starts a learner is shown are not redrawn.
        whole = sharp = SharpNull.of(
            panel, Draws(panel.law, panel.observed, resampling, rotate=True), self.outcome_model
        )
        check_panel_gaps(panel, whole.layout.probabilities)
        model, cate, rows = None, None, np.ones(len(panel.Y), bool)
        if self.cate_model is not None:
            model, free = learn_under_sharp_null(
                self.cate_model, panel, self.null_effect, self.train_fraction, resampling.seed
            )
            cate = chosen(model).cate_
            if not free.all():
                rest, rows = panel.select(free), free[panel.units]
                sharp = SharpNull.of(rest, Draws(rest.law, rest.observed, resampling, rotate=True), self.outcome_model)
        # Score
        scores = self._scores(sharp, sharp.panel.covariates.matrix)
        # Resample
        null, components = weigh_evidence(scores, self.statistic, None if cate is None else cate[rows], sharp.draws)
        # Report
        hypothesis = f"Treatment {self._null_in_words} while it is treated"
        signals = partial(effect_signals, panel, whole.layout.probabilities, resampling.seed)
        fitted = _lasso_attributes(signals, panel, covariates, resampling.seed)
        # A mixture's effects follow each unit's outcomes, so they are not reported.
        if cate is not None and not isinstance(chosen(model), MixtureCATE):
            fitted["cate_"] = panel.for_every_row(cate) + self.null_effect
        if cate is not None and isinstance(chosen(model), RevealedCATE):  # The others may not know a new row's sign.
            fitted["_predict_"] = partial(_over_lags, chosen(model), self.null_effect)
        evidence = Finding.of(
            Inference(null, null.values, effect=None, confint=None),
            hypothesis,
            "whole panel" if sharp is whole else ("split", self.train_fraction),
            attributes=fitted | _attributes(panel, components, model),
        )
        return evidence, average_effect(whole, self._question, hypothesis)

    def _test_lag(self, panel: Panel, covariates: Covariates, resampling: Resampling) -> tuple[Finding, Finding]:
        # Condition: as for the mean, which also gives the estimate and the interval.
        lag, start = check_integer(self.lag, "lag"), self.start
        combine = "bonferroni" if self.combine == "bonferroni" else "weighted_z"
        settings = LagSettings(lag=lag, start=start, combine=combine, outcome_model=self.outcome_model)
        lag_mean = LagMean(panel, settings, self._question, resampling)
        pairings = pair_cohorts(panel, lag, start, nested=self.combine != "bonferroni")
        comparisons = [LagComparison(panel, pairing, settings, resampling) for pairing in pairings]
        # Score and resample: each comparison learns from the cohorts before it, and has its own draws.
        side = self.alternative if self.statistic == "aipw" else "greater"
        cate, nulls = np.zeros(panel.Y.shape), []
        parts: list[dict[str, float]] = []
        for item in comparisons:
            if item.empty:
                nulls.append(Null(np.zeros(2), np.ones(2), 0.0, side, True))
                parts.append({})
                continue
            earlier = learn_before(item.pairing.start, self.cate_model, panel, resampling)
            if earlier is not None:  # A lag that no cohort has reached yet borrows the longest that one has.
                cate = earlier[:, np.minimum(np.arange(panel.n_periods), earlier.shape[1] - 1)] - self.null_effect
            sharp = SharpNull.of(item.as_panel(), item.draws, self.outcome_model)
            scores = self._scores(sharp, panel.covariates.matrix[item.rows])
            at_lag = None if earlier is None else cate[item.rows][:, [lag]]
            null, components = weigh_evidence(scores, self.statistic, at_lag, item.draws)
            nulls.append(replace(null, values=-null.values, alternative=side) if self.statistic == "adaptive" else null)
            parts.append(components)
        # Report
        mean = lag_mean.report(lag_mean.resample(), self._null_in_words)
        combination = Combination(comparisons, self.combine)
        significance = combination.significance(nulls, signs(side), resampling.n_resamples, self.null_effect)
        names = dict.fromkeys(name for part in parts for name in part)
        components = {name: combination.tail([part.get(name, 1.0) for part in parts]) for name in names}
        if self.statistic != "adaptive":
            components = {self.statistic: significance.p_value}
        signals = partial(lag_signals, len(panel.Y), lag_mean.cohorts, resampling.seed)
        fitted = _lasso_attributes(signals, panel, covariates, resampling.seed)
        attributes = mean.attributes | fitted | _attributes(panel, components)
        attributes["comparisons_"] = combination.table(nulls)
        return Finding(hypothesis=mean.hypothesis, significance=significance, attributes=attributes), mean


def _attributes(panel: Panel, components: dict[str, float], model: Any = None) -> dict[str, Any]:
    return {"cate_model_": model, "component_p_values_": pd.Series(components, name="p_value")} | panel.describe()


def _lasso_attributes(
    signals: Callable[[], Signals], panel: Panel, covariates: Covariates, seed: int
) -> dict[str, Any]:
    """Fit the effect for all of the user's rows, those of a third arm included."""

    @cache
    def lasso() -> SparseFit:
        found = Signals(*(panel.for_every_row(column, 0.0) for column in signals()))
        return sparse_fit(found, panel.for_every_row(panel.units, -1), covariates, seed)

    return {
        "cate_": Deferred(lambda: np.tile(lasso()(covariates)[:, None], panel.n_periods)),
        "_predict_": Deferred(lambda: lasso().predict),
    }


def _breaks_ties(panel: Panel, effect: float) -> bool:
    """Whether the outcomes are mostly ties, and have more distinct values once the `effect` is taken out."""
    if not effect or not mostly_ties(panel.Y):
        return False
    return len(np.unique(remove_effect(panel.Y, effect, panel.dose))) > len(np.unique(panel.Y))


def _over_lags(learner: BaseCATE, null_effect: float, X: Table | None) -> Array:
    return learner.predict(X).mean(axis=1) + null_effect


def _beside(evidence: Finding, mean: Result) -> Result:
    """Put the mean test's estimate and interval beside the p-value."""
    compared, constant = all(one.kind != "no comparison" for one in mean.cautions), Guarantee.CONSTANT_ONLY
    return evidence.with_significance(p_value=evidence.p_value if compared else 1.0).as_result(
        max(evidence.p_value, mean.average_p_value),
        estimate=mean.estimate._replace(curve=None, withheld=""),
        uncertainty=mean.uncertainty,
        guarantee=constant if mean.guarantee is constant else Guarantee.INTERVAL_AVERAGE,
        cautions=mean.cautions,
        details=_DETAILS,
    )
