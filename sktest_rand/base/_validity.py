"""Checks that a test's p-value is exact, and that its estimate and standard error mean what they claim."""

from itertools import product

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from .._base import TwoArmTest
from .._inputs import NoComparisonError
from .._learning import classifies
from ..designs import BernoulliDesign, CompleteDesign
from ._trials import N_ROWS, Trials, numbers, require

_SMALL_DESIGNS = (
    CompleteDesign(n_units=8, n_treated=3),
    CompleteDesign(blocks=[0] * 3 + [1] * 5, n_treated={0: 1, 1: 3}),
    CompleteDesign(clusters=[0, 0, 0, 1, 2, 2, 3, 4, 4, 5], n_treated=3),
    BernoulliDesign([0.3, 0.3, 0.5, 0.5, 0.6, 0.7]),
)
_N_REPEATS = 200


def _exact_nulls(trials: Trials) -> tuple[float, ...]:
    """The constant effects that the test claims to be exact for. A large one shows a learner that sees raw outcomes."""
    has_estimate = type(trials.test).estimate_effect is not TwoArmTest.estimate_effect
    if classifies(trials.test.outcome_model) or (has_estimate and not trials.test.estimates_shift):
        return (0.0,)
    return 0.0, 8 * float(np.float32(np.ptp(trials.population()[1])))


def check_scores_do_not_see_the_assignment(trials: Trials) -> None:
    """Under the null, the statistic must have the same values under the draws, whichever assignment was observed."""
    (X, baseline), design = trials.population(), CompleteDesign(n_units=N_ROWS, n_treated=N_ROWS // 3)
    for model, effect in product((None, trials.test.outcome_model), _exact_nulls(trials)):
        test = trials.copy(null_effect=effect, confidence_level=None, outcome_model=model)
        fits = (trials.fit(test, X, baseline + effect * A, A, design) for A in design.sample(4, 0))
        first, *others = (np.asarray(fitted.null_distribution_) for fitted in fits)
        require(
            all(np.allclose(first, other, rtol=1e-6, atol=1e-8) for other in others),
            f"Under a constant effect of {effect:.3g}, the null distribution changes with the observed assignment, so "
            "the p-value is not exact. Scores, and any learner behind them, may use only the `rows` that "
            "`compute_scores` is given: never `A`, nor anything that `fit` or `estimate_effect` stored.",
        )


def check_size_by_enumeration(trials: Trials) -> None:
    """Fit at every assignment of small designs, and require P(p <= a) <= a at every level."""
    runs = [(design, trials.test.outcome_model) for design in _SMALL_DESIGNS]
    runs.append((_SMALL_DESIGNS[1], DecisionTreeRegressor(random_state=0)))  # As overfitted as a learner can be.
    for (design, model), effect in product(runs, _exact_nulls(trials)):
        (assignments, chances), p_values = design.enumerate(), []
        X, baseline = trials.population(assignments.shape[1])
        test = trials.copy(null_effect=effect, confidence_level=None, outcome_model=model)
        for A in assignments:
            try:
                p_values.append(trials.fit(test, X, baseline + effect * A, A, design).p_value_)
            except NoComparisonError:  # Coins can leave an arm empty.
                p_values.append(1.0)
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


def check_standard_error(trials: Trials) -> None:
    """With no effect, the estimate must centre on 0, and its standard error match its spread over assignments."""
    design, test = CompleteDesign(n_units=3 * N_ROWS, n_treated=N_ROWS), trials.copy(confidence_level=None)
    (X, Y), found = trials.population(3 * N_ROWS), []
    test.set_params(n_resamples=1, outcome_model="linear")
    for A in design.sample(_N_REPEATS, 0):
        if trials.fit(test, X, Y, A, design).standard_error_ is None:
            return
        found.append((test.effect_, test.standard_error_))
    effects, errors = np.array(found).T
    error, spread = np.sqrt(np.mean(errors**2)), effects.std()
    require(
        abs(effects.mean()) <= spread / 2,
        f"With no effect, `effect_` averages {effects.mean():.3g}. It must be 0 then: use the logarithm of a ratio.",
    )
    require(
        0.8 * spread <= error <= 1.5 * spread,
        f"The standard error is about {error:.3g}, but the estimate's standard deviation over assignments is "
        f"{spread:.3g}. Check the scale and the signs of the influence values, as `estimate_effect` defines them.",
    )
