"""The base class of two-arm tests, ours and our users'."""

import copy
import inspect
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from .._data import Covariates, check_outcomes, index_of
from .._draws import Resampling
from .._inference import Comparison, Finding, Sample, ScoreStatistic, blocks_of, compare_scores
from .._runtime import child_seed
from .._scores import TuningData
from .._typing import Array, Label, Model, Outcomes, RandomState, Table, Values
from ..designs import Design
from ._arguments import Data, check_data
from ._estimator import BaseTest
from ._rows import ComparedRows


@dataclass(frozen=True)
class Rows:
    """The rows that a two-arm test compares: those of its two arms that have an outcome. The arrays are copies.

    Attributes
    ----------
    X : ndarray of shape (n_rows, n_features)
        The covariates, encoded as numbers. Without covariates it has no columns.
    Y : ndarray of shape (n_rows,), or (n_rows, n_outcome_columns) if there are several
    sample_weight : ndarray of shape (n_rows,)
        The user's weights, or ones.
    blocks, clusters : ndarray of shape (n_rows,)
        Integer codes of each row's block and of its randomized unit.
    random_state : int
        A seed for any learner. It follows the test's `random_state`, and is the same throughout a fit.
    """

    X: Array
    Y: Array
    sample_weight: Array
    blocks: Array
    clusters: Array
    random_state: int


class TwoArmTest(BaseTest, ABC):
    """The base class for a test of one arm against another. Write `compute_scores`, and perhaps `estimate_effect`.

    The statistic is the difference between the arms' mean scores, divided by its standard error (Wu and Ding, 2021).
    The scores are first adjusted for blocks and by the outcome model (Rosenbaum, 2002), and the means are weighted by
    inverse probabilities. The p-value is exact for any scores, because they are computed without the assignment.

    To add a parameter, write `__init__(self, cap=0.99, **options)`, store it, and call `super().__init__(**options)`.

    The :doc:`user guide </extending>` gives the formulas.

    Parameters
    ----------
    {arms}
    {alternative}
    {null_effect}
    {confidence_level}
    {n_resamples}
    {outcome_model}
    {missing}
    {execution}

    Attributes
    ----------
    {results}

    References
    ----------
    - Rosenbaum (2002), "Covariance adjustment in randomized experiments and observational studies".
    - Wu and Ding (2021), "Randomization tests for weak null hypotheses in randomized experiments".

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand.base import TwoArmTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> class MedianTest(TwoArmTest):
    ...     def compute_scores(self, rows):
    ...         return rows.Y > np.median(rows.Y)
    >>> Y, A = [7, 9, 8, 12, 10, 4, 6, 5, 2, 3], [1] * 5 + [0] * 5
    >>> round(MedianTest().fit(None, Y, A, CompleteDesign()).p_value_, 4)
    0.0079
    """

    #: Set this to True if the effect is in the outcome's units, so that adding d to every treated outcome adds d to it.
    #: The scores must then rise with the outcome, and exist for any real one. The test is inverted, which gives an
    #: estimate and an interval that is exact for a constant effect.
    estimates_shift: ClassVar[bool] = False
    #: What `estimate_effect` estimates, in words for `summary()`.
    estimand: ClassVar[str] = "the quantity that `estimate_effect` estimates"
    #: How many columns one outcome has, such as 2 for a time and an event. With several, a row is missing if any of
    #: them is, `estimates_shift` must be False, and a nonzero `null_effect` needs `estimate_effect`.
    n_outcome_columns: ClassVar[int] = 1
    #: Whether a row's outcome is usually still incomplete at the look at which it enters.
    _changes_with_follow_up: ClassVar[bool] = False
    _sharp = True

    def __init__(
        self,
        *,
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

    def read_outcomes(self, Y: Outcomes) -> Outcomes:
        """Return the user's `Y` as numbers, or raise a ValueError. By default it is returned as it is.

        Override this to check the outcomes, or to accept another form of them. Wrappers call it too.
        """
        return Y

    @abstractmethod
    def compute_scores(self, rows: Rows) -> Array:
        """Return one number for each row, which is larger where the outcome speaks for a greater effect.

        Parameters
        ----------
        rows : Rows
            Here `rows.Y` has the null effect taken from the treated, so it is the same under every assignment. Any
            learner may be fitted to these rows, and to nothing else.
        """

    def estimate_effect(self, rows: Rows, treated: Array, weights: Array) -> tuple[float, Array] | None:
        """Return the estimate without adjustment, and each row's influence value; by default there are none.

        They give the large-sample test, and so the interval for effects that vary. Blocks, clusters and the outcome
        model are then allowed for, in the estimate too. This runs on a copy of the test, so what it stores is lost.

        Parameters
        ----------
        rows : Rows
            With the outcomes as observed.
        treated : boolean ndarray of shape (n_rows,)
        weights : ndarray of shape (n_rows,)
            Each row's `sample_weight` over its chance of its arm, scaled to add up to 1 in each arm. The estimate
            must use them: it is biased otherwise, wherever chances differ.

        Returns
        -------
        estimate : float
        influence : ndarray of shape (n_rows,)
            To first order, the estimate's error must be the weighted mean of these over the treated, less that over the
            controls. A constant may be added in each arm. For a difference in means, they are the outcomes.
        """
        return None

    @classmethod
    def _get_param_names(cls) -> list[str]:
        """As in scikit-learn, but a constructor that takes `**options` also has its parent's parameters."""
        names = set()
        for constructor in (vars(parent)["__init__"] for parent in cls.__mro__ if "__init__" in vars(parent)):
            parameters = list(inspect.signature(constructor).parameters.values())[1:]
            names |= {one.name for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)}
            if all(one.kind is not one.VAR_KEYWORD for one in parameters):
                break
        return sorted(names)

    def _check_parameters(self) -> Resampling:
        if absent := set(TwoArmTest._get_param_names()) - set(vars(self)):
            raise TypeError(
                f"{type(self).__name__} lacks the parameter `{min(absent)}`. Its `__init__` must take `**options`, and "
                "call `super().__init__(**options)`."
            )
        if type(self)._compare is TwoArmTest._compare and (taken := {"scale", "fixed_weights"} & set(vars(self))):
            raise TypeError(f"`{min(taken)}` has its own meaning in this library, so give that parameter another name.")
        if self.n_outcome_columns > 1 and self._effect_is_added and (self.estimates_shift or self.null_effect):
            raise ValueError(
                "An additive effect is not defined for an outcome with several columns. Such a test cannot set "
                "`estimates_shift`, and it must define `estimate_effect` to test a nonzero `null_effect`."
            )
        return super()._check_parameters()

    def _read_data(
        self,
        X: Table | None,
        Y: Outcomes,
        A: Values,
        design: Design,
        sample_weight: Values | None,
        covariates: Covariates | None = None,
    ) -> Data:
        Y = self.read_outcomes(Y)
        if self.n_outcome_columns == 1:
            return check_data(X, Y, A, design, sample_weight, covariates)
        if (table := check_outcomes(Y)).shape[1:] != (self.n_outcome_columns,):
            raise ValueError(f"`Y` must have {self.n_outcome_columns} columns, but has shape {table.shape}.")
        first = np.where(np.isnan(table).any(axis=1), np.nan, table[:, 0])
        labelled = first if index_of(Y) is None else pd.Series(first, index_of(Y))
        return replace(check_data(X, labelled, A, design, sample_weight, covariates), outcome_table=table)

    def _tuning_data(
        self, X: Table | None, Y: Outcomes, sample_weight: Values | None, like: Covariates | None = None
    ) -> TuningData:
        table = check_outcomes(self.read_outcomes(Y))
        table = table.reshape(len(table), -1)
        tuning = super()._tuning_data(X, np.where(np.isnan(table).any(axis=1), np.nan, 0.0), sample_weight, like)
        covariates, zeros, weights = tuning.period(0)
        seen = ~np.isnan(tuning.outcomes[:, 0])
        rows = Rows(
            X=covariates.matrix.copy(),
            Y=table[seen] if table.shape[1] > 1 else table[seen, 0],
            sample_weight=zeros + 1 if weights is None else weights,
            blocks=zeros.astype(np.int64),
            clusters=np.arange(len(zeros)),
            random_state=0,
        )
        tuning.outcomes[seen, 0] = copy.copy(self).compute_scores(rows)
        return tuning

    @property
    def _effect_is_added(self) -> bool:
        return self.estimates_shift or type(self).estimate_effect is TwoArmTest.estimate_effect

    def _count_events(self, data: Data) -> int:
        """How many rows have had the event, in all arms together. The null of no effect fixes that."""
        values = data.Y[~np.isnan(data.Y)]
        if self.n_outcome_columns > 1 or not np.isin(values, (0, 1)).all():
            raise ValueError(
                "A plan of `n_events` needs a SurvivalTest, or an outcome of 0 and 1. Plan any other outcome by "
                "`n_units` or `n_looks`."
            )
        return int(values.sum())

    def _test(self, data: Data, resampling: Resampling) -> Finding:
        data.require_one_outcome()
        return self._compare(self._condition(data, resampling), data)

    def _condition(self, data: Data, resampling: Resampling) -> ComparedRows:
        """Choose the rows to compare. Other arms stay fixed."""
        compared = ComparedRows.of(data, self.treated, self.control, self.missing, resampling)
        compared.warn_of_rows_left_out()
        return compared

    def _statistic(self, compared: ComparedRows, data: Data) -> ScoreStatistic:
        sample = compared.to_sample(data)
        sample = sample.take(sample.has_outcome)

        def score(outcomes: Array) -> Array:
            spare = copy.copy(self)  # What it stores under one effect would reveal the assignment under another.
            scores = self._checked(
                spare.compute_scores(rows_of(sample, outcomes, data)), "score", "compute_scores", sample
            )
            if (bad := ~np.isfinite(scores)).any():
                raise ValueError(
                    f"{type(self).__name__}.compute_scores gave row {sample.rows[bad.argmax()]} the score "
                    f"{scores[bad.argmax()]}. Scores must be finite. That row's outcome, after subtracting the effect "
                    f"under test, is {outcomes[bad.argmax()]:g}."
                )
            return scores

        outcomes = data.Y.ravel()[sample.rows]
        return ScoreStatistic(self._comparison(sample), outcomes, score, self._question)

    def _comparison(self, sample: Sample) -> Comparison:
        return Comparison(sample, self.outcome_model)

    def _compare(self, compared: ComparedRows, data: Data) -> Finding:
        statistic, hypothesis = self._statistic(compared, data), f"{compared.name} {self._null_in_words}"
        estimate = self._estimate(statistic, data)
        result = compare_scores(statistic, estimate, self.estimates_shift, hypothesis, compared.labels, self.estimand)
        return self._complete(result, statistic, data, compared.labels)

    def _complete(self, result: Finding, statistic: ScoreStatistic, data: Data, labels: tuple[Label, Label]) -> Finding:
        """Add what a built-in test reports besides, before the one rule is applied. `labels` name the arms."""
        return result

    def _estimate(self, statistic: ScoreStatistic, data: Data) -> tuple[float, Array] | None:
        sample, arm_rows = statistic.comparison.sample, statistic.arm_rows
        spare = copy.deepcopy(self)  # What it stores could otherwise reach the scores, and reveal the assignment.
        found = spare.estimate_effect(
            rows_of(sample, arm_rows.outcomes, data), arm_rows.treated.copy(), arm_rows.shares.copy()
        )
        if found is None:
            return None
        if not isinstance(found, tuple) or len(found) != 2 or np.ndim(found[0]):
            raise ValueError(
                f"{type(self).__name__}.estimate_effect must return the estimate and the influence values, as a "
                f"pair, but returned {found[0] if isinstance(found, tuple) and found else found!r}."
            )
        return float(found[0]), self._checked(found[1], "influence value", "estimate_effect", sample)

    def _checked(self, values: Array, noun: str, method: str, sample: Sample) -> Array:
        values, place = np.asarray(values), f"{type(self).__name__}.{method}"
        if values.shape != sample.rows.shape or values.dtype.kind not in "biuf":
            raise ValueError(
                f"{place} must return one {noun} for each of the {len(sample.rows)} rows, as numbers, but returned "
                f"shape {values.shape} and type {values.dtype}."
            )
        return values.astype(float)


def rows_of(sample: Sample, outcomes: Array, data: Data) -> Rows:
    blocks, n_rows = blocks_of(sample.draws, sample.units), len(outcomes)
    return Rows(
        X=sample.covariates.matrix.copy(),
        Y=outcomes.copy() if data.outcome_table is None else data.outcome_table[sample.rows],
        sample_weight=np.ones(n_rows) if sample.sample_weight is None else sample.sample_weight.copy(),
        blocks=np.zeros(n_rows, np.int64) if blocks is None else blocks,
        clusters=sample.units.copy(),
        random_state=child_seed(sample.draws.resampling.seed, "scores") % 2**31,
    )
