"""The base class of every test."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._engine import ALTERNATIVES, ConfidenceInterval, Null, Resampling, one_blas_thread, resolve_seed
from .._inputs import check_choice, check_integer, check_real, warn
from .._typing import Array
from ..designs._fold import Fold
from ._adjustment import check_classifier
from ._data import Data, check_data
from ._docs import fill
from ._inference import Inference, Question
from ._learners import check_model
from ._tuning import REFUSAL, Scorer, cross_score, read

FINITE_SAMPLE = "finite-sample: exact under the design"


@dataclass(frozen=True)
class Result:
    """Everything that a test found.

    `null` is the statistic under each draw, where one set of draws gives the p-value. Two results with equal
    `conditioning`, from one data set, design and seed, share their draws. `attributes` become fitted
    attributes, and `details` extra columns of `summary()`.
    """

    hypothesis: str
    p_value: float
    statistic: float
    exact: bool
    effect: float | None = None
    confint: ConfidenceInterval | None = None
    null_distribution: Array | None = None
    null: Null | None = None
    conditioning: Hashable = None
    guarantee: str = FINITE_SAMPLE
    attributes: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    weights: Array | None = None  # Of the draws, where there is no `null` to hold them.
    explained: bool = False  # Whether the test has already warned of an infinite interval.

    @property
    def draw_weights(self) -> Array:
        """Weights proportional to the probability of each value in `null_distribution`."""
        assert self.null_distribution is not None
        if self.null is not None:
            return self.null.weights[1:]
        return np.ones(len(self.null_distribution)) if self.weights is None else self.weights[1:]

    @classmethod
    def of(cls, inference: Inference, hypothesis: str, conditioning: Hashable, **extra: Any) -> "Result":
        null, statistics, effect, confint = inference
        return cls(
            hypothesis, null.p_value, float(statistics[0]), null.exact, effect, confint, statistics[1:], null,
            conditioning, **extra,
        )  # fmt: skip


class BaseTest(BaseEstimator):
    """Checks the shared parameters and the data, calls `_test`, and stores its result."""

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"A": True, "design": True}
    __metadata_request__score: ClassVar[dict[str, Any]] = {"sample_weight": None}
    #: The names that `statistic` may take; `callable` among them allows a function.
    _statistics: ClassVar[tuple[Any, ...]] = ()
    _result: Result

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = fill(cls.__doc__)

    def fit(self, X: Any, Y: Any, A: Any, design: Any) -> Self:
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
        """
        self._forget()
        resampling = self._check_parameters()
        if isinstance(design, Fold):  # Part of an experiment tests nothing, and `A` is not looked at.
            self._scorer = Scorer(self._tunable(), *read(X, Y), resampling.seed)
            return self
        data = self._check_data(X, Y, A, design)
        self._store(self._run(data, resampling), data)
        self._seed = resampling.seed
        return self

    def score(self, X: Any, Y: Any) -> float:
        """Return a held-out R**2 of the learners, for tuning. It uses neither the assignment nor the p-value.

        In a search, the learners were trained on the other folds; otherwise they are cross-validated on these rows.
        Only a test of no effect at all can be tuned in this way. The tuned test's p-value is exact, but not its
        interval, because the choice saw raw `Y`.
        """
        chains = self._tunable()
        check_is_fitted(self)
        if "_scorer" in vars(self):
            return self._scorer.score(*read(X, Y, self._scorer.like))
        covariates, outcomes = read(X, Y)
        if covariates.n_columns != self.n_features_in_:
            raise ValueError(
                f"X has {covariates.n_columns} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return cross_score(chains, covariates, outcomes, self._seed)

    def _tunable(self) -> list[list[Any]]:
        """Return the chains of models to score, if the null allows a search to see all of `Y`."""
        if not self._sharp or self._question.null_effect != 0:
            raise ValueError(f"This {type(self).__name__} {REFUSAL}")
        return [[self.outcome_model]]

    def _check_data(self, X: Any, Y: Any, A: Any, design: Any) -> Data:
        return check_data(X, Y, A, design)

    def _run(self, data: Data, resampling: Resampling | None = None) -> Result:
        check_classifier(getattr(self, "outcome_model", None), data.Y)
        with one_blas_thread():
            return self._test(data, resampling or self._check_parameters())

    def _run_together(self, parts: Sequence[Data]) -> list[Result] | None:
        """Test several outcomes of one experiment faster than one by one, or return None."""
        return None

    @property
    def _innermost(self) -> Any:
        """The test at the heart of any wrappers."""
        return self

    def _explicit(self) -> Self:
        return self

    def _without_interval(self) -> Self:
        names = [name for name in self._explicit().get_params() if name.split("__")[-1] == "confidence_level"]
        return self.set_params(**dict.fromkeys(names))

    def _test(self, data: Data, resampling: Resampling) -> Result:
        raise NotImplementedError

    @property
    def _sharp(self) -> bool:
        """Whether the null fixes every outcome, so that anything may look at all of `Y`."""
        return False

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_") or name in ("_result", "_scorer", "_seed")]:
            delattr(self, name)

    def _check_parameters(self) -> Resampling:
        given = vars(self)
        choices = {"alternative": ALTERNATIVES, "missing": ("raise", "omit")}
        if self._statistics and not (callable in self._statistics and callable(given["statistic"])):
            choices["statistic"] = tuple(name for name in self._statistics if name is not callable)
        for name in choices.keys() & given.keys():
            check_choice(given[name], name, choices[name])
        check_real(given.get("null_effect", 0.0), "null_effect")
        if given.get("confidence_level") is not None:
            check_real(given["confidence_level"], "confidence_level", 0, 1)
        check_model(given.get("outcome_model"))
        n_jobs = given.get("n_jobs")
        if n_jobs is not None and not check_integer(n_jobs, "n_jobs", -1024):
            raise ValueError("`n_jobs` must be None or a non-zero integer, but got 0.")
        n_resamples = check_integer(given.get("n_resamples", 1), "n_resamples", 1)
        return Resampling(n_resamples, resolve_seed(given.get("random_state")), n_jobs, bool(given.get("verbose")))

    @property
    def _question(self) -> Question:
        level = getattr(self, "confidence_level", None)
        alternative = getattr(self, "alternative", "two-sided")
        return Question(float(getattr(self, "null_effect", 0.0)), alternative, None if level is None else 1 - level)

    @property
    def _null_in_words(self) -> str:
        effect = self._question.null_effect
        return f"adds {effect:g} for every unit" if effect else "has no effect on any unit"

    def _store(self, result: Result, data: Data) -> None:
        self._warn_about_interval(result)
        self._result = result
        self.p_value_, self.statistic_, self.exact_ = float(result.p_value), result.statistic, bool(result.exact)
        self.effect_, self.confint_ = result.effect, result.confint
        self.null_distribution_ = result.null_distribution
        self.n_features_in_ = data.covariates.n_columns
        if (names := data.covariates.names) and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        self.__dict__.update(result.attributes)

    def _warn_about_interval(self, result: Result) -> None:
        alpha = self._question.alpha
        if alpha is None or result.effect is None or result.explained:
            return
        name = f"{100 * (1 - alpha):g}% interval"
        if result.confint is None:
            warn(f"The {name} is empty, so `confint_` is None: the test rejects every constant effect it tried.")
            return
        if self._question.unbounded(result.confint) and np.isnan(result.effect):
            warn(
                f"The {name} is infinite and `effect_` is NaN: the arms cannot be told apart from the covariates or "
                "blocks, or one has no outcomes."
            )
        elif self._question.unbounded(result.confint):
            warn(
                f"The {name} is infinite: with these data the design cannot reach that confidence level, because "
                "even an extreme effect is not rejected. Lower `confidence_level`, "
                + ("or randomize more units." if result.exact else "raise `n_resamples`, or randomize more units.")
            )

    def __sklearn_is_fitted__(self) -> bool:
        return "_result" in vars(self) or "_scorer" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags

    def summary(self) -> pd.DataFrame:
        """Return the result as one row, with the null in words and the kind of guarantee."""
        check_is_fitted(self, "p_value_")
        result, (_, alternative, alpha) = self._result, self._question
        low, high = result.confint or (np.nan, np.nan)
        row = {
            "null": result.hypothesis,
            "alternative": alternative,
            "statistic": result.statistic,
            "p_value": result.p_value,
            "effect": np.nan if result.effect is None else result.effect,
            "low": low,
            "high": high,
            "confidence_level": np.nan if alpha is None or result.confint is None else round(1 - alpha, 12),
            "exact": result.exact,
            "guarantee": result.guarantee,
        }
        return pd.DataFrame([row | result.details], index=[type(self).__name__])
