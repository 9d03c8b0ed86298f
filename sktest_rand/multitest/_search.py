"""Search over tests for the smallest p-value, and pay for the search."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._base import BaseTest, Data, TestOrPipeline, Wrapper, as_test, last_step
from .._draws import Look, Null, Resampling, tail_level
from .._inference import (
    ConfidenceInterval,
    Estimate,
    Guarantee,
    Question,
    Result,
    confidence_of,
    search_interval,
    trying_effect,
    weakest,
    with_misfit,
)
from .._runtime import warn
from .._typing import Array, RandomState
from ..exceptions import AssumptionWarning, PowerWarning
from ._adjust import shared_nulls, single_step

_OTHER_ESTIMANDS = (
    "The candidates may estimate different quantities, so there is no interval, and `effect_` is biased by the choice "
    "among them. The p-value is still valid."
)


class MinPSearch(Wrapper):
    """Try every setting in a grid, and report a p-value that allows for the search.

    The statistic is the smallest of the candidates' p-values, and it is calibrated on the draws that they share. This
    is the single-step min-p method of Westfall and Young (1993). Candidates that are alike cost almost no power. If the
    candidates cannot share their draws, Bonferroni's correction is used instead, with a warning.

    The :doc:`user guide </tuning>` gives the formulas.

    Parameters
    ----------
    estimator : test, or Pipeline that ends in one
    param_grid : dict or list of dicts
        As for `GridSearchCV`: statistics, learners, a pipeline's steps, their parameters. Not `null_effect` or
        `confidence_level`. A parameter that states an assumption (`carryover`, `fixed_weights` or `reports_more`) is
        not a choice: the search answers under the weakest assumption in the grid, with a warning.
    {wrapper_execution}

    Attributes
    ----------
    p_value_ : float
        Valid for the search as a whole.
    statistic_, null_distribution_
        The smallest raw p-value, observed and under each draw.
    best_params_ : dict
    effect_ : float
        The best candidate's estimate.
    confint_ : named tuple (low, high) or None
        The constant effects that the whole search does not reject, to 1% of a standard error. It reruns every
        candidate at each effect tried. None with Bonferroni's correction, and for `CATEAssistedTest`. A candidate
        rejects an effect only if its large-sample test does too, so there is no separate `randomization_confint_`.
    results_ : DataFrame
        Each candidate's parameters, estimate, and raw and adjusted p-values.
    method_ : {"shared draws", "bonferroni"}

    References
    ----------
    - Westfall and Young (1993), "Resampling-Based Multiple Testing: Examples and Methods for p-Value Adjustment".

    Examples
    --------
    >>> from sktest_rand import MinPSearch, RandomizationTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> Y, A = [7, 9, 8, 12, 10, 4, 6, 5, 90, 3], [1, 1, 1, 1, 1, 0, 0, 0, 0, 0]
    >>> search = MinPSearch(RandomizationTest(confidence_level=None), {"statistic": ["difference", "rank"]})
    >>> search.fit(None, Y, A, CompleteDesign()).best_params_
    {'statistic': 'rank'}
    """

    def __init__(
        self,
        estimator: TestOrPipeline,
        param_grid: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Sequence[Any]]],
        *,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def _grid(self) -> list[dict[str, Any]]:
        from sklearn.model_selection import ParameterGrid

        return list(ParameterGrid(self.param_grid))

    @property
    def _question(self) -> Question:
        """The estimator's, with the alternative that the candidates share, or else two-sided."""
        question = super()._question
        sides = {_own_names(settings).get("alternative", question.alternative) for settings in self._grid}
        return question._replace(alternative=sides.pop() if len(sides) == 1 else "two-sided")

    def _candidates(self, resampling: Resampling) -> list[tuple[dict[str, Any], BaseTest]]:
        """Return the settings and their tests, all under the weakest assumptions that any of them makes."""
        grid, null_effect = self._grid, self._question.null_effect
        tests = [self._candidate(settings, resampling) for settings in grid]
        if (
            not grid
            or any(_own_names(settings).keys() & {"null_effect", "confidence_level", "param_grid"} for settings in grid)
            or any(test._question.null_effect != null_effect for test in tests)
        ):
            raise ValueError(
                "`param_grid` needs at least one candidate, and cannot vary `null_effect` or `confidence_level`, or "
                "the grid of another search."
            )
        for name, weakest_of in self._innermost._assumptions.items():
            assuming = [test._innermost for test in tests if name in vars(test._innermost)]
            if len({getattr(test, name) for test in assuming}) < 2:
                continue
            value = weakest_of and weakest_of([getattr(test, name) for test in assuming])
            remedy = f"Every candidate is run with `{name}={value}`, the weakest assumption in the grid."
            if value is None:
                remedy = "No value is the weakest, so the search is run under each, and reports the largest p-value."
            warn(
                f"`{name}` states an assumption, so it cannot be chosen by its p-value: a value that is wrong would "
                f"reject a true null, and be chosen for it. {remedy}",
                AssumptionWarning,
            )
            if value is None:
                continue
            for test in assuming:
                setattr(test, name, value)
            grid = [{key: value if _own_name(key) == name else own for key, own in one.items()} for one in grid]
            keys = [[(key, own if np.isscalar(own) else id(own)) for key, own in one.items()] for one in grid]
            distinct = [at for at, key in enumerate(keys) if keys.index(key) == at]
            grid, tests = [grid[at] for at in distinct], [tests[at] for at in distinct]
        return list(zip(grid, tests, strict=True))

    def _candidate(self, settings: dict[str, Any], resampling: Resampling) -> BaseTest:
        given = clone(self._given)
        last_step(given)._explicit().set_params(random_state=resampling.seed)
        test = as_test(given.set_params(**clone(settings, safe=False)), "estimator")._without_interval()
        test._innermost._check_parameters()
        return test.set_params(random_state=resampling.seed) if test._seed_given is None else test

    def _test(self, data: Data, resampling: Resampling) -> Result:
        unordered = [name for name, weakest_of in self._innermost._assumptions.items() if weakest_of is None]
        cases: dict[tuple, list[tuple[dict[str, Any], BaseTest]]] = {}
        for settings, test in self._candidates(resampling):
            assumed = tuple(getattr(test._innermost, name, None) for name in unordered)
            cases.setdefault(assumed, []).append((settings, test))
        answers = [self._answer(candidates, data, resampling) for candidates in cases.values()]
        answer = max(answers, key=lambda one: one.p_value)
        if len(answers) > 1:  # It is valid if any of the assumptions holds.
            answer = replace(answer, average_p_value=max(one.average_p_value for one in answers))
            answer = answer.with_estimate(confint=None).with_significance(null=None)
        return answer

    def _answer(self, candidates: list[tuple[dict[str, Any], BaseTest]], data: Data, resampling: Resampling) -> Result:
        grid, tests = [settings for settings, _ in candidates], [test for _, test in candidates]
        results, adjusted, null = self._search(tests, data, resampling)
        best = int(np.argmin([result.p_value for result in results]))
        method = "shared draws" if null is not None or len(grid) == 1 else "bonferroni"
        table = self._table(results, adjusted, params=grid).drop(columns=["low", "high"])
        table = pd.concat([pd.DataFrame(grid, dtype=object).add_prefix("param_"), table], axis=1)
        hypothesis = "; and ".join(dict.fromkeys(result.hypothesis for result in results))
        attributes = {"best_params_": grid[best], "results_": table, "method_": method}
        overall = self._overall(hypothesis, results, adjusted, attributes, cost=len(grid) if null is None else 1)
        chosen = results[best].estimate
        overall = replace(
            overall,
            estimate=Estimate(chosen.effect, None, chosen.estimand, chosen.arms, explained=True),
            average_p_value=_average_p_value(results, adjusted, shared=null is not None),
            details={"correction": method},
        )
        if null is None:
            if len(grid) > 1:
                warn(
                    "The candidates do not share one set of resampled assignments, so the p-value is adjusted for the "
                    "search with Bonferroni's correction, which is more conservative.",
                    PowerWarning,
                )
            return overall
        # The joint law of the draws is right for constant effects, but not for effects that only average to the null.
        overall = overall.with_significance(
            null_distribution=np.exp(null.values[1:]),
            weights=null.weights,
            null=null,
            conditioning=results[0].significance.conditioning,
        )
        overall = replace(overall, guarantee=weakest([Guarantee.CONSTANT_ONLY, overall.guarantee]))
        if self._question.alpha is None or overall.effect is None or "interval" in results[best].details:
            return overall
        if withheld := next(filter(None, (result.estimate.withheld for result in results)), ""):
            return overall.with_estimate(withheld=withheld)
        if not _share_estimand(tests):
            return overall.with_estimate(withheld=_OTHER_ESTIMANDS)
        with_interval = tests[best]._changed(confidence_level=confidence_of(self._question.alpha))
        (alone,) = self._run_all([(with_interval, data)], replace(resampling, verbose=False))
        told = {caution.kind for caution in overall.cautions}
        overall = replace(overall, cautions=overall.cautions + tuple(c for c in alone.cautions if c.kind not in told))
        if alone.estimate.withheld:
            return overall
        confint = self._interval(tests, alone, overall, data, resampling)
        explained = alone.estimate.explained and self._question.unbounded(confint)
        overall = overall.with_estimate(confint=confint, explained=explained)
        others = [r.effect for r in results if r.effect is not None and r.estimate.estimand != chosen.estimand]
        if confint is not None and any(not confint.low <= effect <= confint.high for effect in others):
            return with_misfit(
                overall, "The candidates' estimates disagree; report the estimate from the default test instead."
            )
        return overall

    def _search(
        self, tests: list[BaseTest], data: Data, resampling: Resampling
    ) -> tuple[list[Result], Array, Null | None]:
        resampling = replace(resampling, shared=resampling.shared or len(tests) > 1)
        if isinstance(resampling, Look):  # The first candidate makes the look's draws, for the others and the boundary.
            resampling = replace(resampling, n_jobs=None)
        results = self._run_all([(test, data) for test in tests], resampling)
        if (nulls := shared_nulls(tests, results)) is None:
            return results, np.minimum(1.0, [len(tests) * result.p_value for result in results]), None
        adjusted, null = single_step(nulls)
        return results, np.maximum(adjusted, [result.p_value for result in results]), null

    def _interval(
        self, tests: list[BaseTest], alone: Result, overall: Result, data: Data, resampling: Resampling
    ) -> ConfidenceInterval | None:
        question, quiet = self._question.about(data.Y), replace(resampling, verbose=False)
        assert question.alpha is not None and overall.effect is not None
        level, estimate = tail_level(question.alpha, "greater"), np.nan_to_num(overall.effect, posinf=0, neginf=0)
        scale = (
            min((abs(end - estimate) / 2 for end in alone.confint or () if np.isfinite(end)), default=0.0)
            or float(np.nanstd(data.Y)) * (not question.relative)
            or 1.0
        )

        def margin(effect: float) -> float:
            if not alone.estimate.limits[0] <= effect <= alone.estimate.limits[1]:  # It cannot be tested.
                return -1.0
            shifted = [test._changed(null_effect=effect) for test in tests]
            with trying_effect(effect):
                return float(np.log(self._search(shifted, data, quiet)[1].min() / level))

        known = {question.null_effect: float(np.log(overall.average_p_value / level))}
        found = search_interval(margin, estimate, scale, 1e-2, question.open_side, known, least=question.least)
        return found and found._replace(low=max(found.low, question.least))


def _own_name(key: str) -> str:
    return key.rpartition("__")[2]


def _own_names(settings: dict[str, Any]) -> dict[str, Any]:
    """Name the settings of the test as it does, without the steps and wrappers around it. A learner's are left out."""
    return {_own_name(key): value for key, value in settings.items() if "_model__" not in key}


def _share_estimand(tests: list[BaseTest]) -> bool:
    """Whether the effect is a shift for all candidates, or else they differ only in how they use the covariates."""
    inner = [test._innermost for test in tests]
    others = {repr((type(test), test.get_params(deep=False) | {"outcome_model": None})) for test in inner}
    one_scale = len({test._question.relative for test in inner}) == 1
    return len(others) == 1 or (one_scale and all(test._effect_is_added for test in inner))


def _average_p_value(results: list[Result], adjusted: Array, shared: bool) -> float:
    """A candidate rejects only if its own large-sample test does too, with Bonferroni's correction if that is used."""
    own = np.array([result.average_p_value for result in results]) * (1 if shared else len(results))
    return float(min(np.maximum(adjusted, own).min(), 1.0))


def as_test_of(kinds: Any, estimator: Any, name: str, described: str, remedy: str = "") -> BaseTest:
    """Return `as_test`, if what any pipelines and searches hold is of these `kinds`."""
    test = last_step(estimator)
    while isinstance(test, MinPSearch):
        test = last_step(test.estimator)
    if not isinstance(test, kinds):
        raise TypeError(
            f"`{name}` must be {described}, which may be in a Pipeline or a MinPSearch, but got {estimator!r}.{remedy}"
        )
    return as_test(estimator, name)
