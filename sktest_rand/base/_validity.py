"""Checks that a test's p-value is exact, and that its estimate and standard error mean what they claim."""

from itertools import product
from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.tree import DecisionTreeRegressor

from .._base import Rows
from .._scores import classifies
from .._typing import Array
from ..designs import BernoulliDesign, CompleteDesign
from ..exceptions import NoComparisonError
from ._trials import N_ROWS, Trials, numbers, require

_SMALL_DESIGNS = (
    CompleteDesign(n_units=8, n_treated=3),
    CompleteDesign(blocks=[0] * 3 + [1] * 5, n_treated={0: 1, 1: 3}),
    CompleteDesign(clusters=[0, 0, 0, 1, 2, 2, 3, 4, 4, 5], n_treated=3),
    BernoulliDesign([0.3, 0.3, 0.5, 0.5, 0.6, 0.7]),
)
_MANY_ROWS, _TILT, _TOLERANCE = 4000, 0.5, 0.25


def _exact_nulls(trials: Trials, *sizes: float) -> list[float]:
    """No effect and, if the test claims to be exact for others, these multiples of the outcomes' spread."""
    if classifies(trials.test.outcome_model) or not trials.test._effect_is_added:
        return [0.0]
    return [0.0, *(size * float(np.float32(trials.population()[1].std())) for size in sizes)]


def check_scores_do_not_see_the_assignment(trials: Trials) -> None:
    """Under the null, the statistic must have the same values under the draws, whichever assignment was observed."""
    (X, baseline), design = trials.population(6 * N_ROWS), CompleteDesign(n_units=6 * N_ROWS, n_treated=2 * N_ROWS)
    for model, effect in product((None, trials.test.outcome_model), _exact_nulls(trials, 0.5, -2, 32)):
        test = trials.copy(null_effect=effect, confidence_level=None, outcome_model=model)
        fits = (trials.fit(clone(test), X, baseline + effect * A, A, design) for A in design.sample(3, 0))
        first, *others = (np.asarray(fitted.null_distribution_) for fitted in fits)
        require(
            all(np.allclose(first, other, rtol=1e-6, atol=1e-8) for other in others),
            f"Under a constant effect of {effect:.3g}, the null distribution changes with the observed assignment, so "
            "the p-value is not exact. Scores, and any learner behind them, may use only the `rows` that "
            "`compute_scores` is given: never `A`, nor anything that `fit` stored.",
        )


def check_size_by_enumeration(trials: Trials) -> None:
    """Fit at every assignment of small designs, and require P(p <= a) <= a at every level."""
    runs = [(design, trials.test.outcome_model) for design in _SMALL_DESIGNS]
    runs.append((_SMALL_DESIGNS[1], DecisionTreeRegressor(random_state=0)))  # As overfitted as a learner can be.
    for (design, model), effect in product(runs, _exact_nulls(trials, 32)):
        (assignments, chances), p_values = design.enumerate(), []
        X, baseline = trials.population(assignments.shape[1])
        test = trials.copy(null_effect=effect, confidence_level=None, outcome_model=model)
        for A in assignments:
            try:
                p_values.append(trials.fit(test, X, baseline + effect * A, A, design).p_value_)
            except NoComparisonError:  # Coins can leave an arm empty.
                p_values.append(1.0)
            except Exception as error:
                error.add_note(f"This happened with {design!r}, at the assignment {A}. An arm may have a single unit.")
                raise
        for level in np.unique(p_values):
            size = chances[np.array(p_values) <= level * (1 + 1e-12)].sum()
            require(
                size <= level + 1e-9,
                f"With {design!r} and a true constant effect of {effect:.3g}, the test rejects at the level "
                f"{level:.3g} with probability {size:.3g}.",
            )


def check_estimate_is_a_shift(trials: Trials) -> None:
    if not trials.test.estimates_shift:
        return
    X, Y, A, design = trials.experiment()
    test, shift = trials.copy(confidence_level=None, outcome_model=None), 3 * float(np.ptp(Y))
    before, after = (numbers(trials.fit(test, X, Y + added * A, A, design))[1] for added in (0.0, shift))
    require(
        np.isclose(after - before, shift, rtol=0.01),
        f"`estimates_shift` is True, but adding {shift:.3g} to the treated outcomes adds {after - before:.3g} to "
        "`effect_`. Set it to False.",
    )


def check_estimate_and_scores_agree_in_sign(trials: Trials) -> None:
    experiment = trials.experiment(gain=1.5)
    up, down = (trials.fit(trials.copy(alternative=side), *experiment) for side in ("greater", "less"))
    if up.effect_ is not None and min(up.p_value_, down.p_value_) <= 0.01:
        require(
            (up.effect_ > 0) == (up.p_value_ < down.p_value_),
            f"`effect_` is {up.effect_:.3g}, but the scores point the other way. The estimate must be 0 for no effect, "
            "and positive where the treated have the larger scores.",
        )


def check_estimate_is_zero_for_no_effect(trials: Trials) -> None:
    test = trials.fit(trials.copy(confidence_level=None), *trials.experiment(CompleteDesign(n_units=6 * N_ROWS), 0.0))
    if test.effect_ is not None and test.standard_error_ is not None:
        require(
            abs(test.effect_) <= 4 * test.standard_error_,
            f"With no effect, `effect_` is {test.effect_:.3g}, with a standard error of {test.standard_error_:.3g}. It "
            "must be about 0 then: use the logarithm of a ratio.",
        )


def check_influence_values(trials: Trials) -> None:
    """Under a large effect, tilt each arm's weights. The estimate must move as its influence values predict."""
    treated = np.arange(_MANY_ROWS) % 2 == 1
    (X, Y), signs = trials.population(_MANY_ROWS, 1.5 * treated), np.where(treated, 1, -1)
    even = np.full(_MANY_ROWS, 2 / _MANY_ROWS)

    def estimate(weights: Array) -> Any:
        codes = np.zeros(_MANY_ROWS, np.int64), np.arange(_MANY_ROWS)
        rows = Rows(X.copy(), Y.copy(), np.ones(_MANY_ROWS), *codes, random_state=0)
        return trials.copy().estimate_effect(rows, treated.copy(), weights.copy())

    if (found := estimate(even)) is None:
        return
    for arm, name in ((treated, "treated"), (~treated, "control")):
        levels, moves = stats.rankdata(Y[arm]) / arm.sum() - 0.5, []
        for direction in (levels, np.abs(levels)):  # Toward high outcomes, and toward both tails.
            tilt = np.zeros(_MANY_ROWS)
            tilt[arm] = _TILT * even[arm] * (direction - direction.mean())
            moves.append([(estimate(even + tilt)[0] - estimate(even - tilt)[0]) / 2, (signs * tilt) @ found[1]])
        actual, predicted = np.transpose(moves)
        worst = np.abs(actual - predicted).argmax()
        require(
            abs(actual - predicted)[worst] <= _TOLERANCE * np.abs(moves).max(),
            f"Changing the `weights` of the {name} arm moves the estimate by {actual[worst]:.3g}, but its influence "
            f"values predict {predicted[worst]:.3g}. The estimate must use `weights`, and the influence values must "
            "have the scale and the signs that `estimate_effect` defines.",
        )
