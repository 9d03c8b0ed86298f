"""Whether the effect varies with the covariates, whom to treat, and what that would gain."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base import Data, Family, merge_cautions
from .._data import Covariates, check_integer, check_real, show_all
from .._draws import Draws, Independent, Permutation, Resampling, tail_level
from .._inference import Deferred, Result, Significance
from .._panel import Panel, SharpNull, as_panel, average_effect, check_panel_gaps
from .._runtime import Caution, gathering
from .._scores import FittedModel, check_model, check_panel_length, classifies
from .._typing import Array, Label, Model, RandomState, Table
from ..exceptions import NoComparisonError, PowerWarning
from ..multitest import adjust_p_values
from ._features import varies
from ._folds import HeldOut, learn_in_order, row_weights
from ._interactions import Evidence, Interactions
from ._learning import holds_learner
from ._targeting import Targeting

_UNBOUNDED = Caution(
    "unbounded constant",
    "The design has too few assignments to bound the size of a constant effect, so the test that the effect varies has "
    "almost no power. Randomize more units, or raise `n_resamples`.",
    PowerWarning,
)


class HeterogeneityTest(Family):
    """Test that the average effect is the same at every `X`, and estimate the gain from treating only some units.

    The units are dealt into folds, and `cate_model` predicts each fold's effects from the folds before it. The test
    asks whether the effect rises with those predictions, or follows a covariate or a step in one. It is exact for a
    constant effect of any size, and valid in large samples if effects vary in ways that `X` does not predict. `Y` is
    one outcome from a two-arm design, or a panel with a `StaggeredDesign` or a `CrossoverDesign`.

    `effect_` and `confint_` are about the average effect, and are those of `RandomizationTest` or `RolloutTest`. The
    groups and the gain come from the held-out predictions, so they describe learners that saw fewer units than the one
    behind `predict`, and tend to understate it.

    The :doc:`user guide </targeting>` gives the formulas.

    Parameters
    ----------
    cate_model : "lightgbm", "linear" or regressor, default="lightgbm"
        Estimates the effect given `X`. It is fitted to a noisy estimate of each unit's effect, so it should be well
        regularized. It may be a search, which is then run in each fold.
    cost : float, default=0.0
        The cost of treating a unit, in the units of `Y`. Larger outcomes are taken to be better.
    n_folds : int, default=10
        The first fold is only trained on.
    n_groups : int, default=4
        The number of roughly equal groups of predicted effect.
    treated, control : labels, optional
        Outside roll-outs, the arms to compare, as in `RandomizationTest`.
    {confidence_level}
    {n_resamples}
    {outcome_model}
    {missing}
    {execution}

    Attributes
    ----------
    p_value_ : float
        For the null that the average effect is the same at every `X`. It is never below 0.001.
    effect_, confint_, standard_error_, variance_reduction_
        For the average effect.
    component_p_values_ : Series
        The p-value from the covariates and their steps, and that from `cate_model`, each taken alone. A design that
        cannot redraw one fold at a time, such as minimization or rerandomization, has only the first.
    results_ : DataFrame
        For each group, from the lowest predicted effect to the highest: its number of rows, their mean `predicted`
        effect, their estimated effect with its interval, and the p-values for an average effect of 0.
    groups_ : ndarray of shape (n_units,)
        Each row's group, counted from 1, or 0 if it has no held-out prediction.
    held_out_cate_ : ndarray of shape (n_units,)
        Each row's held-out predicted effect, or NaN.
    gain_ : float
        The gain for each unit from treating only those whose held-out predicted effect exceeds `cost`, over treating
        everyone.
    gain_confint_ : ConfidenceInterval
    uplift_ : DataFrame
        The same gain and its interval from treating each tenth more of the units, in order of predicted effect.
    cate_model_ : regressor
        The model behind `predict`, trained on all units. The fitted learner itself is its `estimator_`.
    cate_ : ndarray of shape (n_units, n_periods)
        Its predictions for the rows of `X`. In a panel, every column holds the average over the treated periods.

    References
    ----------
    - Berger and Boos (1994), "P values maximized over a confidence set for the nuisance parameter".
    - Wager (2024), "Sequential validation of treatment heterogeneity".
    - Zhang and Zhao (2022), "Multiple conditional randomization tests".

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand import HeterogeneityTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> rng = np.random.default_rng(0)
    >>> X, A = rng.integers(2, size=(2000, 3)), rng.permutation(2000) % 2
    >>> Y = X[:, 0] * A + rng.normal(size=2000)
    >>> test = HeterogeneityTest(cost=0.5, random_state=0).fit(X, Y, A, CompleteDesign())
    >>> test.p_value_ < 0.01, (test.predict([[0, 1, 1], [1, 1, 1]]) > 0.5).tolist()
    (True, [False, True])
    """

    cate_model_: Any

    def __init__(
        self,
        cate_model: Model = "lightgbm",
        *,
        cost: float = 0.0,
        n_folds: int = 10,
        n_groups: int = 4,
        treated: Label = None,
        control: Label = None,
        confidence_level: float | None = 0.95,
        n_resamples: int = 9999,
        outcome_model: Model = "linear",
        missing: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.cate_model = cate_model
        self.cost = cost
        self.n_folds = n_folds
        self.n_groups = n_groups
        self.treated = treated
        self.control = control
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def predict(self, X: Table) -> Array:
        """Return the predicted effect for new rows of `X`, in the form that `fit` took.

        The learner's predictions are drawn toward the average effect, by as much as the held-out folds show to be
        right. If they show no variation, every row gets about the average.
        """
        check_is_fitted(self, "cate_model_")
        return self.cate_model_.predict(X)

    def _check_parameters(self) -> Resampling:
        check_model(self.cate_model, "cate_model")
        if self.cate_model is None or classifies(self.cate_model) or holds_learner(self.cate_model):
            raise ValueError(
                f"`cate_model` must be 'lightgbm', 'linear' or a scikit-learn regressor, but got {self.cate_model!r}."
            )
        check_real(self.cost, "cost")
        check_integer(self.n_folds, "n_folds", 2)
        check_integer(self.n_groups, "n_groups", 1)
        return super()._check_parameters()

    def _test(self, data: Data, resampling: Resampling) -> Result:
        # Condition: the whole experiment is redrawn, and then each fold given the others.
        panel = self._read(data)
        draws = Draws(panel.law, panel.observed, resampling, rotate=True)
        linear = None if self.outcome_model is None else "linear"
        sharp = SharpNull.of(panel, draws, linear)
        check_panel_gaps(panel, sharp.layout.probabilities)
        if not varies(panel.covariates.matrix[row_weights(sharp) > 0]).any():
            raise NoComparisonError("No covariate in `X` varies between the units, so the effect cannot vary with `X`.")
        mean = self._finish(average_effect(SharpNull.of(panel, draws, self.outcome_model), self._question, ""), data)
        # Score
        held_out = learn_in_order(sharp, self.cate_model, self.outcome_model, self.n_folds, resampling)
        interactions = Interactions(sharp)
        # Resample: later folds' arms may be held fixed only if they say nothing about this fold's.
        separable = isinstance(panel.law, Permutation | Independent)
        evidence = interactions.test(held_out if separable else None, held_out.weights)
        # Report
        result = replace(
            mean.with_estimate(curve=None),
            hypothesis="The average effect is the same at every `X`",
            significance=Significance(evidence.p_value, min(evidence.components.values()), draws.exact),
            average_p_value=evidence.p_value,
            from_large_sample=False,
            cautions=mean.cautions + (_UNBOUNDED,) * bool(evidence.floor > self._level),
            attributes={"component_p_values_": pd.Series(evidence.components, name="p_value")},
        )
        effects, slope = held_out.calibrated(*interactions.slope_terms(held_out.deviations))
        targeting = Targeting(held_out, draws, linear, self._question, partial(self._finish, data=data))
        result = self._with_groups(result, targeting, effects, panel)
        return self._with_model(result, held_out, slope, data.covariates, evidence)

    @property
    def _level(self) -> float:
        """That at which the words and the warnings judge the p-value."""
        return tail_level(self._question.alpha or 0.05, "greater")

    def _read(self, data: Data) -> Panel:
        if data.design.over_time:
            raise ValueError(
                "HeterogeneityTest needs separately randomized units, which the periods of a switchback are not. For "
                "the effect in each market, use SubgroupTest."
            )
        panel = as_panel(data, self.missing, (self.treated, self.control))
        check_panel_length(~np.isnan(panel.Y))
        if panel.transition:
            raise ValueError(
                "The outcomes missing in the transition period reveal the start periods, so the test would not be "
                "valid. Use SubgroupTest around LagEffectTest."
            )
        return panel

    def _with_variance_reduction(self, result: Result, data: Data, resampling: Resampling) -> Result:
        """The test of the mean is run alone, as this one cannot be run without covariates."""
        if (error := result.uncertainty.standard_error) is None or result.variance_reduction is not None:
            return result
        with gathering():
            panel = self._read(replace(data, covariates=Covariates(None, len(data.Y))))
            sharp = SharpNull.of(panel, Draws(panel.law, panel.observed, replace(resampling, n_resamples=1)), None)
            plain = average_effect(sharp, self._question._replace(alpha=None), "").large_sample
        return result.with_estimate(
            variance_reduction=1 - (error / plain.error) ** 2 if plain and plain.error else None
        )

    def _with_groups(self, result: Result, targeting: Targeting, effects: Array, panel: Panel) -> Result:
        """Add what the held-out `effects` give: the groups, the gain and the uplift curve."""
        groups = np.nan_to_num(np.ceil(targeting.ranks * self.n_groups)).astype(int)
        names = 1 + np.arange(self.n_groups)
        members = [groups == name for name in names]
        parts, sizes = [targeting.effect_in(rows) for rows in members], [rows.sum() for rows in members]
        predicted = [
            np.average(effects, weights=targeting.weights * rows) if rows.any() else np.nan for rows in members
        ]
        adjusted = adjust_p_values([part.p_value for part in parts])
        average, spared = np.nan if result.effect is None else result.effect, effects <= self.cost
        attributes = {
            "results_": self._table(parts, adjusted, group=names, n_units=sizes, predicted=predicted),
            "groups_": panel.for_every_row(groups, 0),
            "held_out_cate_": panel.for_every_row(np.where(groups > 0, effects, np.nan)),
            "uplift_": Deferred(partial(targeting.curve, self.cost, average)),
        }
        details = {"cost": self.cost, "share_treated": 1 - targeting.share(spared)}
        result = replace(result, attributes=result.attributes | attributes, details=details)
        result = result.with_other_effect("gain", *targeting.gain(spared, self.cost, average))
        return result.with_cautions(*merge_cautions(parts))

    def _with_model(
        self, result: Result, held_out: HeldOut, slope: float, covariates: Covariates, evidence: Evidence
    ) -> Result:
        panel = held_out.panel
        raw = held_out.learner.predict(covariates)
        centre = np.average(raw, weights=panel.for_every_row(held_out.weights, 0.0))
        intercept = (np.nan if result.effect is None else result.effect) - slope * centre
        attributes = {
            "cate_model_": FittedModel.of(held_out.learner.rescaled(intercept, slope), covariates.without_rows()),
            "cate_": np.tile(intercept + slope * raw[:, None], panel.n_periods),
        }
        found = evidence.p_value <= self._level
        drivers = _drivers(covariates, raw, evidence, self._level) if found else []
        details = {"finding": _in_words(found, drivers, result), "drivers": ", ".join(map(str, drivers))}
        return replace(result, attributes=result.attributes | attributes, details=details | result.details)


def _drivers(covariates: Covariates, effects: Array, evidence: Evidence, level: float) -> list[Label]:
    """Up to three covariates that are significant alone, or explain a quarter of a significant learner's `effects`."""
    named = evidence.by_covariate <= level
    if evidence.components.get("cate_model", 1.0) <= level:
        named |= covariates.shares_explained(effects) > 0.25
    return [covariates.labels[j] for j in np.argsort(evidence.by_covariate, kind="stable") if named[j]][:3]


def _in_words(found: bool, drivers: list[Label], result: Result) -> str:
    details, confint = result.details, result.attributes["gain_confint_"]
    words = "There is no clear evidence that the effect varies with the covariates."
    if found:
        ending = f"most of all with {show_all(drivers)}" if drivers else "but no single one stands out"
        words = f"The effect varies with the covariates, {ending}."
    if (share := details["share_treated"]) == 1:
        return f"{words} Every held-out predicted effect exceeds the cost of {details['cost']:g}, so all are treated."
    words += (
        f" The held-out predicted effect exceeds the cost of {details['cost']:g} for {share:.1%} of the units; "
        "`predict` has learned from all units, and may choose another share. Treating only those units, and not "
        f"everyone, gains {details['gain']:.3g} for each unit, net of cost"
    )
    if confint is None:
        return words + "."
    verdict = "a clear gain" if confint.low > 0 else "a clear loss" if confint.high < 0 else "no clear gain"
    return f"{words} ({confint.low:.3g} to {confint.high:.3g}), which is {verdict}."
