"""One test in each subgroup, given or discovered."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base import BaseTest, Data, TestOrPipeline, Wrapper, choose_arms, design_labels, split_arms
from .._data import (
    Covariates,
    Unread,
    as_labels,
    as_vector,
    check_indexes,
    check_lengths,
    check_real,
    index_of,
    label_codes,
    select_rows,
    show,
)
from .._draws import Resampling
from .._inference import Deferred, Guarantee, Result, heterogeneity_p_value
from .._panel import as_panel
from .._runtime import child_seed, gathering, warn
from .._scores import check_model, seeded_clone
from .._typing import Array, Estimator, Label, RandomState, Table, Values
from ..cate import CATEStump
from ..designs import SwitchbackDesign
from ..exceptions import NoComparisonError, PowerWarning
from ..multitest import adjust_p_values
from ._discovery import discover
from ._learning import filled_outcomes


class SubgroupTest(Wrapper):
    """Run a test within each subgroup, holding the other units' assignments fixed, with Holm's adjustment.

    Groups may be given, or discovered. A regressor learns them from a share of the units, with their assignment, and
    the others are tested, so the groups' estimates and intervals are as valid as if they had been given.

    A `CATEStump` finds groups without the assignment, and all units are tested. Those groups support an exact test of
    no effect at all, as in Zheng and Zhang (2026). They support no interval, no test at a lag and no nonzero null,
    because the outcomes that chose the groups would then depend on the assignment.

    The :doc:`user guide </heterogeneity>` gives the formulas.

    Parameters
    ----------
    estimator : test, or Pipeline that ends in one
        Such as `RandomizationTest`, `RolloutTest` or `CATEAssistedTest`. A pipeline's steps are fitted in each group,
        and `splitter` sees `X` as it was given.
    splitter : column of X, labels, callable, regressor or CATEStump
        A column's name or position, one label per unit, or `f(X) -> labels`; or what finds the groups. A decision tree
        with up to 8 leaves gives a group for each, named by its splits. Any other regressor gives the groups "low"
        and "high", by predicted effect. In a switchback, "market" gives the effect in each market, and a label for each
        market groups them.
    train_fraction : float, default=0.5
        The share of the randomized units that a regressor is trained on.
    treated, control : labels, optional
        The arms to compare, if the estimator does not name them.
    {wrapper_execution}

    Attributes
    ----------
    p_value_ : float
        For the null in every group.
    heterogeneity_p_value_ : float
        For the null that all groups have one average effect, whatever it is, by Cochran's Q, calibrated by the
        draws. It is valid in large samples. It is NaN for a `CATEStump`, and if fewer than two groups have a
        large-sample test.
    groups_ : ndarray of shape (n_units,)
        Every unit's group, whether it was tested or trained on.
    results_ : DataFrame
        For each group: its number of tested units, the effect and its interval, and the raw and adjusted p-values.
    splitter_ : regressor or CATEStump
        The fitted one, if one was given. Its effects are `cate_`, of shape (n_units, n_periods). It predicts from `X`
        as it was passed: a regressor that needed `X` encoded is wrapped, and is then its `estimator_`.
    training_rows_ : boolean ndarray of shape (n_units,)
        With a regressor, the rows that it was trained on.

    References
    ----------
    - Cochran (1954), "The combination of estimates from different experiments".
    - Holm (1979), "A simple sequentially rejective multiple test procedure".
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".

    Examples
    --------
    >>> from sktest_rand import RolloutTest, SubgroupTest
    >>> from sktest_rand.datasets import make_heterogeneous_rollout
    >>> test = SubgroupTest(RolloutTest(random_state=0), splitter=4)
    >>> test.fit(*make_heterogeneous_rollout(1000, random_state=0)).results_["effect"].gt(3).tolist()
    [False, True]
    """

    def __init__(
        self,
        estimator: TestOrPipeline,
        splitter: Label | Values | Callable[[Any], Values] | Estimator,
        *,
        train_fraction: float = 0.5,
        treated: Label = None,
        control: Label = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.splitter = splitter
        self.train_fraction = train_fraction
        self.treated = treated
        self.control = control
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def predict(self, X: Table | None) -> Array:
        """Return the group of each new row of `X`, in the form that `fit` took."""
        check_is_fitted(self, "groups_")
        if hasattr(self, "_predict_"):
            return self._predict_(X)
        if np.ndim(cast(Array, self._as_fitted.splitter)):
            raise ValueError(
                "`splitter` gave a label for each row, which says nothing about new rows. To predict groups, let it be "
                "a column of `X`, a function or a regressor."
            )
        table = Unread(X)
        table.check_columns(self.n_features_in_, list(getattr(self, "feature_names_in_", [])))
        return as_vector(self._as_fitted._given_groups(X, table), "splitter").copy()

    def _test(self, data: Data, resampling: Resampling) -> Result:
        data, arms, compared = self._with_arms(data)
        settings: dict[str, Any] = {} if arms is None else dict(zip(("treated", "control"), arms, strict=True))
        if isinstance(self.splitter, CATEStump):
            settings["confidence_level"] = None
        if data.design.over_time:
            labels, attributes = self._groups_of_markets(data), dict[str, Any]()
        else:
            labels, attributes = self._groups(data, arms, resampling)
            check_indexes(X=data.covariates.index, A=index_of(data.A), splitter=index_of(labels))
        # Labels that were discovered may differ only in case, as the categories that they name may.
        codes, names = (label_codes if attributes else as_labels)(labels, "splitter")
        check_lengths(Y=len(data.Y), splitter=len(codes))
        tested = ~attributes.get("training_rows_", np.zeros(len(codes), bool))
        sizes = np.bincount(codes[tested & compared], minlength=len(names))
        order = sorted(np.unique(codes[tested]), key=lambda code: (isinstance(names[code], str), names[code]))
        results = []
        jobs = [
            (self._copy(resampling.child("group", at), **settings), _subset(data, tested & (codes == code)))
            for at, code in enumerate(order)
        ]
        for code, result in zip(order, self._try_all(jobs, resampling), strict=True):
            if isinstance(result, NoComparisonError):
                warn(f"Group {show(names[code])} gets a p-value of 1. {result}", PowerWarning)
                result = Result.blank()
            results.append(result)
        adjusted = adjust_p_values([result.p_value for result in results])
        table = self._table(results, adjusted, group=names[order], n_units=sizes[order])
        attributes |= {"groups_": names[codes], "results_": table}
        attributes["heterogeneity_p_value_"] = Deferred(
            lambda: self._heterogeneity(results, data, codes, tested, self._copy(resampling, **settings))
        )
        hypothesis = next((result.hypothesis for result in results if result.hypothesis), "No effect")
        overall = self._overall(f"In every group: {hypothesis}", results, adjusted, attributes, cost=len(results))
        if isinstance(self.splitter, CATEStump):
            estimand = overall.estimate.estimand + ", but biased, because the groups were selected using the outcomes"
            return replace(overall.with_estimate(estimand=estimand), guarantee=Guarantee.SHARP_NULL_ONLY)
        if not tested.all():
            estimand = overall.estimate.estimand + ", among the units that `splitter` was not trained on"
            return overall.with_estimate(estimand=estimand)
        return overall

    def _heterogeneity(self, results: list[Result], data: Data, codes: Array, tested: Array, test: BaseTest) -> float:
        if isinstance(self.splitter, CATEStump):
            return np.nan
        n_periods = data.Y.size // len(data.Y)
        if not data.design.splits_clusters(data.A, codes.repeat(n_periods if data.design.over_time else 1), n_periods):
            return heterogeneity_p_value(results)
        with gathering():  # The groups' tests have given these cautions.
            data = data if tested.all() else _subset(data, tested)
            joint = test._compare_segments(test._transformed(data), codes[tested])
            return heterogeneity_p_value(results, independent=False, joint=joint)

    def _with_arms(self, data: Data) -> tuple[Data, tuple[Label, Label] | None, Array]:
        """Choose the arms once, from all of `A`, so that every group compares the same two, and mark their rows."""
        inner, arms, compared = self._inner, None, np.ones(len(data.Y), bool)
        if hasattr(inner, "treated") and not data.design.has_periods:
            treated, control = [
                _agreed(name, getattr(self, name), getattr(inner, name)) for name in ("treated", "control")
            ]
            arms = choose_arms(labels := label_codes(data.A, "A")[1].tolist(), treated, control)
            compared = pd.Series(as_vector(data.A, "A")).isin(arms).to_numpy()
            recoded, arms = design_labels(data, arms, labels)
            data = replace(data, A=recoded)
            split_arms(data, *arms)  # It checks the balance of all units together.
        elif self.treated is not None or self.control is not None:
            raise ValueError(
                "`treated` and `control` name arms, but this estimator or design does not compare named arms. Leave "
                "them out."
            )
        if hasattr(inner, "missing"):
            data.require_complete(inner.missing, compared.reshape(-1, *[1] * (data.Y.ndim - 1)))
        return data, arms, compared

    def _groups(
        self, data: Data, arms: tuple[Label, Label] | None, resampling: Resampling
    ) -> tuple[Values, dict[str, Any]]:
        """Return each row's group, and the fitted attributes of a splitter that learns."""
        splitter = self.splitter
        if hasattr(splitter, "fit") and isinstance(data.covariates, Unread):
            data = replace(data, covariates=Covariates(data.X))
        if isinstance(splitter, CATEStump):
            stump = self._discover(splitter, data, resampling, arms)
            self._check_clusters(data, labels := stump.predict(data.X))
            return labels, {"splitter_": stump, "cate_": stump.cate_, "_predict_": stump.predict}
        if hasattr(splitter, "fit"):
            check_model(splitter, "splitter")
            panel, fraction = as_panel(data, "omit", arms), check_real(self.train_fraction, "train_fraction", 0, 1)
            return discover(cast(Estimator, splitter), panel, data.covariates, fraction, resampling)
        return self._given_groups(data.X, data.covariates), {}

    def _given_groups(self, X: Table | None, covariates: Covariates) -> Values:
        if callable(splitter := self.splitter):
            return splitter(select_rows(X, np.ones(covariates.n_rows, bool)))
        if np.ndim(cast(Array, splitter)):
            return cast(Values, splitter)
        return covariates.column(cast(Label, splitter))

    def _groups_of_markets(self, data: Data) -> Values:
        """Return the group of each market of a switchback."""
        design, splitter = data.design.declared, self.splitter
        if isinstance(design, SwitchbackDesign) and data.Y.ndim == 2 and not hasattr(splitter, "fit"):
            if isinstance(splitter, str) and splitter == "market" and splitter not in data.covariates.labels:
                return np.arange(len(data.Y)) if design.market_labels is None else design.market_labels
            labels = as_vector(given := self._given_groups(data.X, data.covariates), "splitter")
            if len(labels) == len(data.Y):
                check_indexes(A=index_of(data.A), splitter=index_of(given))
                return labels
            if len(labels) == data.Y.size and not np.diff(as_labels(labels, "splitter")[0].reshape(data.Y.shape)).any():
                return labels[:: data.Y.shape[1]]
        raise ValueError(
            "A subgroup analysis needs separately randomized units, which the periods of a switchback are not. With a "
            "SwitchbackDesign and several markets, `splitter` may be 'market', or a label for each market. For the "
            "effect at each hour, use the `positions` of SwitchbackAverageTest."
        )

    def _discover(
        self, splitter: CATEStump, data: Data, resampling: Resampling, arms: tuple[Label, Label] | None
    ) -> CATEStump:
        inner = self._inner
        if not inner._sharp or inner._question.null_effect != 0:
            raise ValueError(
                "Groups discovered from `Y` support only the null of no effect on any unit. Under a null hypothesis "
                "about one lag or a non-zero effect, the outcomes used to select the groups depend on the assignment. "
                "Use RolloutTest or CATEAssistedTest with no `lag` and `null_effect=0`; or give the groups in advance, "
                "or use a regressor as `splitter`."
            )
        panel = as_panel(data, getattr(inner, "missing", "raise"), arms)
        if panel.transition:
            raise ValueError(
                "The outcomes missing in the transition period reveal the start periods, so a CATEStump fitted to them "
                "would make the test invalid. Use a regressor as `splitter`."
            )
        blinded, X = panel.blinded(0.0), data.X if panel.rows is None else select_rows(data.X, panel.rows)
        stump = seeded_clone(splitter, child_seed(resampling.seed, "splitter"))
        return stump.fit(
            X, filled_outcomes(blinded.outcomes, blinded.layout.covariates), blinded.layout.start_probabilities
        )

    @staticmethod
    def _check_clusters(data: Data, labels: Array) -> None:
        clusters = data.design.plan(data.A, data.Y.size // len(data.Y)).clusters
        high = np.bincount(clusters, labels == "high") / np.bincount(clusters)
        if (mixed := ((high > 0) & (high < 1))[clusters]).any():
            raise ValueError(
                f"The threshold splits the cluster of row {mixed.argmax()}. Re-randomizing that cluster would change "
                "outcomes outside the group, and hence the threshold itself, which makes the test invalid. Split on a "
                "covariate that is constant within clusters."
            )


def _agreed(name: str, own: Label, inner: Label) -> Label:
    if own is not None and inner is not None and own != inner:
        raise ValueError(f"`{name}` is {own!r} here, but {inner!r} in the estimator. Give it once.")
    return inner if own is None else own


def _subset(data: Data, rows: Array) -> Data:
    if data.design.over_time:
        return data.of_markets(rows)
    A = as_vector(data.A, "A")
    return replace(data, A=A).take(rows, data.design.subset(A, rows))
