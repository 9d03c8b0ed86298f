"""One test in each subgroup, given or discovered."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from .._base import BaseTest, Wrapper
from .._condition import Data, choose_arms, design_labels
from .._engine import Resampling
from .._inputs import (
    NoComparisonError,
    as_labels,
    as_vector,
    check_indexes,
    check_lengths,
    index_of,
    select_rows,
    show,
    warn,
)
from .._learning import seeded_clone
from .._panel import as_panel
from .._report import Result
from .._runtime import child_seed
from .._typing import Array, Label, RandomState, Values
from ..cate import CATEStump
from ..multitest import adjust_p_values
from ._effects import filled_outcomes


class SubgroupTest(Wrapper):
    """Run a test within each subgroup, holding the other units' assignments fixed, with Holm's adjustment.

    Groups discovered by a `CATEStump` support an exact test of no effect at all, but no interval, lag null or
    non-zero null: the outcomes that chose them would move under those.

    Parameters
    ----------
    estimator : test
        Such as `RandomizationTest`, `RolloutTest` or `CATEAssistedTest`.
    splitter : column of X, labels, callable or CATEStump
        A column's name or position, one label per unit, `f(X) -> labels`, or a stump that finds the groups.
    {wrapper_execution}

    Attributes
    ----------
    p_value_ : float
        For the null in every group.
    groups_ : ndarray of shape (n_units,)
    results_ : DataFrame
        For each group: its size, the effect and its interval, and the raw and adjusted p-values.
    splitter_ : CATEStump
        The fitted stump, if one was given. Its effects are also `cate_`.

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
        estimator: BaseTest,
        splitter: Label | Values | Callable[[Any], Values] | CATEStump,
        *,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.splitter = splitter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _test(self, data: Data, resampling: Resampling) -> Result:
        if data.design.over_time:
            raise ValueError("Subgroups need units that are assigned apart; the periods of a switchback are not.")
        inner, attributes, settings = self._inner, {}, {}
        compared: Array | bool = True
        arms = None
        if hasattr(inner, "treated") and not data.design.has_periods:
            # The arms are chosen once, from all of `A`, so that every group compares the same two.
            arms = choose_arms(as_labels(data.A, "A")[1].tolist(), inner.treated, inner.control)
            compared = pd.Series(as_vector(data.A, "A")).isin(arms).to_numpy().reshape(-1, *[1] * (data.Y.ndim - 1))
            recoded, arms = design_labels(data, arms)
            data = replace(data, A=recoded)
            settings = dict(zip(("treated", "control"), arms, strict=True))
        if hasattr(inner, "missing"):
            data.require_complete(inner.missing, compared)
        labels: Values
        if isinstance(self.splitter, CATEStump):
            stump = self._discover(self.splitter, data, resampling, arms)
            labels, attributes = stump.predict(data.X), {"splitter_": stump, "cate_": stump.cate_}
            settings["confidence_level"] = None
            self._check_clusters(data, np.asarray(labels))
        elif callable(self.splitter):
            labels = self.splitter(select_rows(data.X, np.ones(len(data.Y), bool)))
        elif not np.ndim(cast(Array, self.splitter)):
            labels = data.covariates.column(cast(Label, self.splitter))
        else:
            labels = cast(Values, self.splitter)
        check_indexes(X=data.covariates.index, A=index_of(data.A), splitter=index_of(labels))
        codes, names = as_labels(labels, "splitter")
        check_lengths(Y=len(data.Y), splitter=len(codes))
        order = sorted(range(len(names)), key=lambda code: (isinstance(names[code], str), names[code]))
        A, results = as_vector(data.A, "A"), []
        jobs = [
            (self._copy(resampling.child("group", at), **settings), _subset(data, A, codes == code))
            for at, code in enumerate(order)
        ]
        for code, result in zip(order, self._try_all(jobs, resampling), strict=True):
            if isinstance(result, NoComparisonError):
                warn(f"Group {show(names[code])} gets a p-value of 1. {result}")
                result = Result(hypothesis="", p_value=1.0, statistic=np.nan, exact=True, floor=1.0)
            results.append(result)
        adjusted = adjust_p_values([result.p_value for result in results])
        table = self._table(results, adjusted, group=names[order], n_units=np.bincount(codes)[order])
        attributes |= {"groups_": names[codes], "results_": table}
        hypothesis = next((result.hypothesis for result in results if result.hypothesis), "No effect")
        overall = self._overall(f"In every group: {hypothesis}", results, adjusted, attributes, cost=len(results))
        if isinstance(self.splitter, CATEStump):
            estimand = overall.estimand + ", but biased, because the outcomes chose the groups"
            return replace(overall, estimand=estimand, guarantee="finite-sample, for no effect at all only")
        return overall

    def _discover(
        self, splitter: CATEStump, data: Data, resampling: Resampling, arms: tuple[Label, Label] | None
    ) -> CATEStump:
        inner = self._inner
        if not inner._sharp or inner._question.null_effect != 0:
            raise ValueError(
                "Groups discovered from `Y` support only the null of no effect at all: under a lag null or a non-zero "
                "effect, the outcomes that chose them change with the assignment. Use RolloutTest or "
                "CATEAssistedTest with no `lag` and `null_effect=0`, or give the groups in advance."
            )
        panel = as_panel(data, getattr(inner, "missing", "raise"), arms)
        blinded, X = panel.blinded(0.0), data.X if panel.rows is None else select_rows(data.X, panel.rows)
        stump = seeded_clone(splitter, child_seed(resampling.seed, "splitter"))
        return stump.fit(X, filled_outcomes(blinded), blinded.layout.start_probabilities)

    @staticmethod
    def _check_clusters(data: Data, labels: Array) -> None:
        clusters = data.design.plan(data.A, data.Y.size // len(data.Y)).clusters
        high = np.bincount(clusters, labels == "high") / np.bincount(clusters)
        if (mixed := ((high > 0) & (high < 1))[clusters]).any():
            raise ValueError(
                f"The threshold splits the cluster of row {mixed.argmax()}. Redrawing it would change outcomes outside "
                "the group, and so the threshold. Split on a covariate that is constant within clusters."
            )


def _subset(data: Data, A: Array, rows: Array) -> Data:
    design = data.design.subset(A, rows)
    return replace(
        data,
        X=select_rows(data.X, rows),
        covariates=data.covariates.take(rows),
        Y=data.Y[rows],
        A=A[rows],
        design=design,
    )
