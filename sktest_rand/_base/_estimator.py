"""The base class of every test."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._data import Covariates, Unread, check_choice, check_integer, check_real
from .._docs import fill
from .._draws import ABSOLUTE, ALTERNATIVES, Resampling
from .._inference import Deferred, Finding, Question, Result, apply_rule, null_beyond_rates, settle_cautions
from .._runtime import Caution, child_seed, gathering, issue, one_blas_thread, resolve_seed
from .._scores import (
    REFUSAL,
    Scorer,
    TuningData,
    check_classifier,
    check_model,
    check_settings,
    cross_score,
    read,
    recording_stacks,
)
from .._typing import Array, Outcomes, Table, Values
from ..designs import Design
from ..designs import _DesignView as DesignView
from ._arguments import Data, check_data
from ._balance import IMBALANCE
from ._inspection import with_outcome_model
from ._plausibility import check_entry_order, check_frequency_weights, check_null_is_possible
from ._searches import after_tuning, called_by_a_search, refuse_uncut_folds, warn_if_chosen, warn_of_unscored
from ._summary import all_cautions, summary_row

_WEIGHTED = ", weighted by `sample_weight`"
_LIFT = "the lift, which divides by the mean untreated outcome: "
_IF_UNAFFECTED = "; but only if treatment cannot affect the covariates, which here predict the assignment"
_FITTED_STATE = ("_result", "_as_fitted", "_scorer", "_seed")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "alternative": ALTERNATIVES,
    "fixed_weights": (True, False),
    "missing": ("raise", "omit"),
    "scale": ("absolute", "relative"),
    "two_sided": ("doubled", ABSOLUTE),
}


class BaseTest(BaseEstimator):
    """Checks the shared parameters and the data, calls `_test`, and stores its result."""

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"A": True, "design": True, "sample_weight": True}
    __metadata_request__score: ClassVar[dict[str, Any]] = {"sample_weight": True}
    #: The names that `statistic` may take; `callable` among them allows a function. The default is first.
    _statistics: ClassVar[tuple[Any, ...]] = ()
    #: Those of them that compare no means, and so give no lift.
    _without_lift: ClassVar[tuple[Any, ...]] = ()
    #: The parameters that state an assumption, each with what picks the weakest of some values, if one can.
    _assumptions: ClassVar[dict[str, Callable[[list[Any]], Any] | None]] = {"fixed_weights": all}
    #: The earlier steps of the pipeline that this test stands for.
    _steps: Sequence[Any] = ()
    #: Whether `fit` takes the treatment `received`.
    _takes_received: ClassVar[bool] = False
    _result: Result
    #: An unfitted copy with the parameters of the last fit, which `set_params` may have changed since.
    _as_fitted: Self

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = fill(cls.__doc__)

    def __sklearn_clone__(self) -> Self:
        spare = super().__sklearn_clone__()
        vars(spare).update({"_steps": self._steps} if self._steps else {})
        return spare

    def fit(self, X: Table | None, Y: Outcomes, A: Values, design: Design, sample_weight: Values | None = None) -> Self:
        """Run the test.

        Parameters
        ----------
        X : array-like or None
            Covariates that treatment cannot affect. Strings, categoricals and missing values are allowed.
        Y : array-like
            Outcomes.
        A : array-like
            The assignment, in the form that the design describes.
        design : Design
            How treatment was assigned.
        sample_weight : array-like, optional
            Shaped like `Y`: survey weights, trials, traffic, or a ratio's denominator with `Y` the ratio. The effect is
            then the weighted average, and learners get the weights. `Y` may be NaN where its weight is 0.
        """
        return self._fit(X, Y, A, design, sample_weight)

    def _fit(
        self, X: Table | None, Y: Outcomes, A: Values, design: Design, sample_weight: Values | None, **more: Any
    ) -> Self:
        self._forget()
        resampling = self._check_parameters()
        if DesignView.is_fold(design):  # Part of an experiment tests nothing, and `A` is not looked at.
            self._refuse_tuning()
            self._scorer = self._train(self._tuning_data(X, Y, sample_weight), resampling.seed, design)
            return self
        if tuned := called_by_a_search():
            refuse_uncut_folds()
            warn_if_chosen(self)
        with gathering() as on_the_way:
            data = self._check_data(self._input(X), Y, A, design, sample_weight=sample_weight, **more)
            self._check_null(data)
            for part in data.parts:
                check_entry_order(part)
                check_frequency_weights(part)
            with recording_stacks() as stacks:
                result = self._run(data, resampling)
            result = _with_deferred_attributes(result)
        if "outcome_model" in vars(self):
            result = self._with_variance_reduction(result, data, resampling)
            result = with_outcome_model(result, self.outcome_model, stacks.values(), data.covariates)
        told = {caution.kind for caution in on_the_way}
        result = replace(result, proviso=result.proviso + _IF_UNAFFECTED * (IMBALANCE in told))
        if tuned:  # The choice saw outcomes that hold the effect, so only the null of no effect fixes it.
            result = replace(result, guarantee=after_tuning(result.guarantee))
        untold = [caution for caution in all_cautions(result, self._question) if caution.kind not in told]
        result = replace(result, cautions=(*on_the_way, *untold), uncertainty=result.uncertainty._replace(test=None))
        issue(result.cautions)
        self._as_fitted = _snapshot(self)
        self._store(result, data)
        self._seed = resampling.seed
        return self

    def _with_variance_reduction(self, result: Result, data: Data, resampling: Resampling) -> Result:
        """Unless the test has found it on the way, run it again without covariates, for the standard error alone."""
        if (error := result.uncertainty.standard_error) is None or result.variance_reduction is not None:
            return result
        if self.outcome_model is None:
            return result.with_estimate(variance_reduction=0.0)
        plain = copy.copy(self).set_params(outcome_model=None)._without_interval()
        data = replace(data, X=None, covariates=Covariates(None, data.covariates.n_rows))
        with gathering():  # The test itself has given these cautions.
            without = plain._run(data, replace(resampling, n_resamples=1, verbose=False)).uncertainty.standard_error
        return result.with_estimate(variance_reduction=1 - (error / without) ** 2 if without else None)

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, as in scikit-learn."""
        check_settings(parameters, self.get_params(deep=False))
        if self._sharp:  # Any other test refuses the search.
            warn_of_unscored(parameters)
        return super().set_params(**parameters)

    def score(self, X: Table | None, Y: Outcomes, sample_weight: Values | None = None) -> float:
        """Return the outcome model's held-out R**2, for tuning. It uses neither the assignment nor the p-value.

        It is for what the test trains the model on, such as ranks. A `cate_model` adds its own `score` to it.
        In a search, the learners were trained on the other folds; otherwise they are cross-validated on these rows.
        Only a test of no effect at all can be tuned in this way. The tuned test's p-value is exact, but not its
        interval, because the choice saw raw `Y`.
        """
        self._refuse_tuning()
        check_is_fitted(self)
        if "_scorer" in vars(self):
            return self._scorer.score(self._tuning_data(X, Y, sample_weight, self._scorer.like))
        rows = self._tuning_data(X, Y, sample_weight)
        rows.covariates.check_columns(self.n_features_in_, owner=type(self).__name__)
        return cross_score(lambda part: self._train(part, self._seed), rows, self._seed)

    def _refuse_tuning(self) -> None:
        """Raise unless the null allows a search to see all of `Y`."""
        if not self._sharp or self._question.null_effect != 0:
            raise ValueError(f"This {type(self).__name__} {REFUSAL}")

    def _tuning_data(
        self, X: Table | None, Y: Outcomes, sample_weight: Values | None, like: Covariates | None = None
    ) -> TuningData:
        """Return the rows with what the outcome model is trained on."""
        return read(X, Y, sample_weight, like)

    def _train(self, rows: TuningData, seed: int, fold: Design | None = None) -> Scorer:
        return Scorer(self.outcome_model, rows, seed)

    @property
    def _has_steps(self) -> bool:
        return bool(self._steps)

    def _input(self, X: Table | None) -> Any:
        """Return `X` for `_check_data`, marked as not to be read if it is for a pipeline's steps."""
        return Unread(X) if self._has_steps and X is not None else X

    def _transformed(self, data: Data) -> Data:
        if not self._steps:
            return data
        return data.through(self._steps, child_seed(self._check_parameters().seed, "steps"))

    def _check_data(
        self, X: Table | None, Y: Outcomes, A: Values, design: Design, sample_weight: Values | None = None
    ) -> Data:
        return self._read_data(X, Y, A, design, sample_weight)

    def _read_data(
        self,
        X: Table | None,
        Y: Outcomes,
        A: Values,
        design: Design,
        sample_weight: Values | None,
        covariates: Covariates | None = None,
    ) -> Data:
        """Read the data of one outcome. A wrapper leaves this to the test at its heart."""
        return check_data(X, Y, A, design, sample_weight, covariates)

    def _check_null(self, data: Data) -> None:
        issue(self._innermost._doubts_of_null())
        if self._innermost._effect_is_bounded(data):
            for part in data.parts:
                check_null_is_possible(part.Y, self._question)

    def _doubts_of_null(self) -> tuple[Caution, ...]:
        """Any signs that `null_effect` was given on the wrong scale."""
        return ()

    def _effect_is_bounded(self, data: Data) -> bool:
        """Whether the effect compares one mean outcome with another, so that the outcome's range limits it."""
        return self._effect_is_added

    def _run(self, data: Data, resampling: Resampling | None = None) -> Result:
        return self._without_curve(self._run_with_curve(data, resampling))

    def _run_with_curve(self, data: Data, resampling: Resampling | None = None) -> Result:
        check_classifier(getattr(self, "outcome_model", None), data.Y)
        data = self._transformed(data)
        data = data if self._takes_counts(data) else data.one_row_a_unit()
        with one_blas_thread():
            return self._finish(self._test(data, resampling or self._check_parameters()), data)

    @staticmethod
    def _without_curve(result: Result) -> Result:
        """The curve holds on to the draws' sums, so only a plot keeps it."""
        had_curve = result.had_curve or result.estimate.curve is not None
        return replace(result.with_estimate(curve=None), had_curve=had_curve)

    def _takes_counts(self, data: Data) -> bool:
        """Whether the test can work on these data as a table of counts."""
        return False

    def _finish(self, found: Finding | Result, data: Data, question: Question | None = None) -> Result:
        """Complete the words, apply the one rule, and keep the cautions that hold for its interval.

        A part of a test, such as a row, may have its own `question`.
        """
        question, words = question or self._question, found.estimate.estimand
        if found.effect is not None:
            words += _WEIGHTED * (data.weights is not None and _WEIGHTED not in words)
            found = found.with_estimate(estimand=_LIFT * (question.relative and _LIFT not in words) + words)
        if self._effect_is_added and not self._takes_received:
            found = found.with_cautions(*null_beyond_rates(found, data.Y, question))
        return settle_cautions(apply_rule(found, question), question, data.name_unit)

    def _run_together(self, parts: Sequence[Data], resampling: Resampling) -> list[Result] | None:
        """Test several outcomes of one experiment faster than one by one, or return None."""
        return None

    def _compare_segments(self, data: Data, segments: Array) -> float | None:
        """Test on one set of draws that `segments`, which may share clusters, have one effect; or return None."""
        return None

    @property
    def _innermost(self) -> "BaseTest":
        """The test at the heart of any wrappers."""
        return self

    def _explicit(self) -> Self:
        return self

    def _without_interval(self) -> Self:
        names = [name for name in self._explicit().get_params() if name.split("__")[-1] == "confidence_level"]
        return self.set_params(**dict.fromkeys(names))

    def _changed(self, **parameters: Any) -> Self:
        """Return a copy with other parameters. Those that a wrapper lacks are set on the test at its heart."""
        spare = _snapshot(self)
        for name, value in parameters.items():
            setattr(spare if name in vars(spare) else spare._innermost, name, value)
        return spare

    def _test(self, data: Data, resampling: Resampling) -> Finding | Result:
        raise NotImplementedError

    @property
    def _sharp(self) -> bool:
        """Whether the null fixes every outcome, so that anything may look at all of `Y`."""
        return False

    @property
    def _effect_is_added(self) -> bool:
        """Whether a nonzero `null_effect` says what treatment does to each outcome, and is not on some other scale."""
        return True

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_") or name in _FITTED_STATE]:
            delattr(self, name)

    def _check_parameters(self) -> Resampling:
        given = vars(self)
        choices = dict(_CHOICES)
        if self._statistics and not (callable in self._statistics and callable(given["statistic"])):
            choices["statistic"] = tuple(name for name in self._statistics if name is not callable)
        for name in choices.keys() & given.keys():
            check_choice(given[name], name, choices[name])
        statistic = callable if callable(given.get("statistic")) else given.get("statistic")
        if given.get("scale") == "relative" and statistic in self._without_lift:
            raise ValueError(
                "A lift is a ratio of means, which this `statistic` does not compare. Use the default statistic; or "
                "use scale='absolute', with the logarithm of a positive outcome as `Y`."
            )
        if not given.get("fixed_weights", True) and self._statistics and statistic != self._statistics[0]:
            raise ValueError(
                f"`fixed_weights=False` is supported only with the default statistic, {self._statistics[0]!r}."
            )
        check_real(given.get("null_effect", 0.0), "null_effect")
        if given.get("confidence_level") is not None:
            check_real(given["confidence_level"], "confidence_level", 0, 1)
        check_model(given.get("outcome_model"))
        n_jobs = given.get("n_jobs")
        if n_jobs is not None and not check_integer(n_jobs, "n_jobs", -1024):
            raise ValueError("`n_jobs` must be None or a non-zero integer, but got 0.")
        n_resamples = check_integer(given.get("n_resamples", 1), "n_resamples", 1)
        return Resampling(n_resamples, resolve_seed(self._seed_given), n_jobs, bool(given.get("verbose")))

    @property
    def _seed_given(self) -> Any:
        return vars(self).get("random_state")

    @property
    def _question(self) -> Question:
        level = getattr(self, "confidence_level", None)
        alternative = getattr(self, "alternative", "two-sided")
        if alternative == "two-sided" and getattr(self, "two_sided", None) == ABSOLUTE:
            alternative = ABSOLUTE
        return Question(
            null_effect=float(getattr(self, "null_effect", 0.0)),
            alternative=alternative,
            alpha=None if level is None else float(1 - level),
            relative=getattr(self, "scale", None) == "relative",
        )

    @property
    def _null_in_words(self) -> str:
        effect = self._question.null_effect
        if effect and self._question.relative:
            return f"multiplies the outcome by {1 + effect:g} for every unit"
        return f"adds {effect:g} for every unit" if effect else "has no effect on any unit"

    def _store(self, result: Result, data: Data) -> None:
        self._result, test = result, result.significance
        self.p_value_, self.statistic_, self.exact_ = float(test.p_value), test.statistic, bool(test.exact)
        self.effect_, self.confint_ = result.effect, result.confint
        self.randomization_confint_, self.standard_error_, self.degrees_of_freedom_, _ = result.uncertainty
        self.average_p_value_, self.null_distribution_ = result.average_p_value, test.null_distribution
        self.n_features_in_ = data.covariates.n_columns
        if (names := data.covariates.names) and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        self.__dict__.update(result.attributes)

    def __sklearn_is_fitted__(self) -> bool:
        return "_result" in vars(self) or "_scorer" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags

    def summary(self) -> pd.DataFrame:
        """Return the result as one row; `summary().T` is easier to read.

        Beside the numbers it gives the `null` and the `estimand` in words, the `guarantee` that holds for this design,
        model and statistic, each arm's size and mean, the p-value's `monte_carlo_error`, and any `cautions`. `exact`
        and `draws` tell whether assignments were listed or sampled; the guarantee is the same either way.
        A `note` explains a significant p-value beside an interval that holds 0.
        """
        check_is_fitted(self, "p_value_")
        return pd.DataFrame([summary_row(self._result, self._as_fitted._question)], index=[type(self).__name__])


def _with_deferred_attributes(result: Result) -> Result:
    with one_blas_thread():
        attributes = {
            name: value.compute() if isinstance(value, Deferred) else value for name, value in result.attributes.items()
        }
    return replace(result, attributes=attributes)


def _snapshot(value: Any) -> Any:
    """Copy what `set_params` can change: estimators, and the lists of them in pipelines. Nothing else need copy."""
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    if not isinstance(value, BaseEstimator):
        return value
    spare = copy.copy(value)
    vars(spare).update({name: _snapshot(part) for name, part in vars(value).items() if not name.endswith("_")})
    return spare
