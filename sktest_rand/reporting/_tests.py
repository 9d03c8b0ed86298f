"""Decide which test each metric gets, from `test=`, `Metric(test=)` and the keywords that are shorthand for a test."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from numbers import Integral
from typing import Any, ParamSpec, TypeVar

from sklearn.base import clone

from .._base import BaseTest, TwoArmTest, last_step
from .._data import show
from .._draws import ABSOLUTE
from .._typing import Label
from ..multitest import _as_test_of as as_test_of
from ..sequential import SequentialTest
from ..two_arm import QuantileTest, RandomizationTest
from ._metric import Metric, has_lift

SHORTHAND = ("confidence_level", "n_resamples", "outcome_model", "missing", "fixed_weights", "n_jobs", "random_state")
_OPEN_IF_NONE = ("confidence_level", "n_jobs", "random_state")
_SET_BY_READOUT = ("treated", "control", "null_effect", "scale")
_DEFAULTS = RandomizationTest().get_params()
_P = ParamSpec("_P")
_T = TypeVar("_T")


def with_settings_of_test(analyze: Callable[_P, _T]) -> Callable[_P, _T]:
    """Fill the shorthand keywords from `test=`. Only here can one that was given be told from its default."""

    @wraps(analyze)
    def filled(*arguments: _P.args, **given: _P.kwargs) -> _T:
        if given.get("test") is not None:
            plan, test = split_plan(given["test"])
            test = _checked(test, "test")
            own = _settings(test._innermost) | {"random_state": test._seed_given}
            own |= {} if plan is None else {"n_looks": plan.n_looks, "n_units": plan.n_units}
            own = {name: value for name, value in own.items() if value is not None or name not in _OPEN_IF_NONE}
            for name in own.keys() & given.keys():
                if given[name] != own[name] and (given[name] is not None or name not in _OPEN_IF_NONE):
                    raise ValueError(
                        f"`{name}` is {given[name]!r} here, but {own[name]!r} in `test`. Set it in `test` alone."
                    )
            given.update(own)
        return analyze(*arguments, **given)

    return filled


def split_plan(given: Any) -> tuple[SequentialTest | None, Any]:
    """Return any sequential plan that `test=` holds, and the test of each look."""
    if not isinstance(plan := last_step(given), SequentialTest):
        return None, given
    if plan is not given:
        raise ValueError("Put the Pipeline inside the SequentialTest, so that its steps do not see later looks.")
    plan = clone(plan)
    last_step(plan.test).random_state = plan._seed_given
    return plan, plan.test


def _settings(test: BaseTest) -> dict[str, Any]:
    return {name: getattr(test, name) for name in SHORTHAND if hasattr(test, name)}


def _checked(given: Any, name: str) -> BaseTest:
    test = as_test_of(TwoArmTest, given, name, "a two-arm test, such as RandomizationTest or WinTest")
    for parameter in _SET_BY_READOUT:
        if getattr(test._innermost, parameter, _DEFAULTS[parameter]) != _DEFAULTS[parameter]:
            raise ValueError(
                f"`{name}` sets `{parameter}`, but a readout compares every arm with `control=`, tests for no effect, "
                "and reports both scales. Leave it out."
            )
    if test._innermost._takes_received:
        raise ValueError(f"`{name}` needs the treatment received, which a readout does not read. Fit it directly.")
    return test


def assign_tests(
    metrics: dict[Label, Metric], test: Any, like: RandomizationTest, running: bool
) -> dict[Label, Metric]:
    """Give each metric its own test or the readout's, unless that is just `like`, which the shorthand describes.

    A test takes from `like` the settings that it leaves at their defaults.
    """
    if test is not None:
        test = _checked(test, "test")
        others = {name: value for name, value in test.get_params(deep=False).items() if name not in SHORTHAND}
        if type(test) is RandomizationTest and not test._steps and others.items() <= _DEFAULTS.items():
            test = None
    assigned = {}
    for name, metric in metrics.items():
        own = test if metric.test is None else metric.test
        if own is not None and metric.quantile is not None:
            own = QuantileTest(metric.quantile, alternative=test._question.alternative.replace(ABSOLUTE, "two-sided"))
            own._steps = test._steps
        if own is not None:
            own = clone(_checked(own, f"Metric({show(metric.column)}, test=)"))
            metric = replace(metric, quantile=None, test=_completed(own, like, running, name))
            _check_metric(name, metric, own)
        is_pair = metric._width > 1 and name == " / ".join(map(str, metric._columns))  # It was named as a ratio.
        assigned[metric._name if is_pair else name] = metric
    return assigned


def _completed(test: BaseTest, like: RandomizationTest, running: bool, metric: Label) -> BaseTest:
    shared = ("confidence_level", "n_resamples", "random_state") if running else ("confidence_level",)
    for name, value in _settings(test._innermost).items():
        is_open = not isinstance(value, Integral) if name == "random_state" else value is None and name in _OPEN_IF_NONE
        if is_open or value == _DEFAULTS[name]:
            setattr(test._innermost, name, getattr(like, name))
        elif name in shared and value != getattr(like, name):
            raise ValueError(
                f"The test of {show(metric)} has `{name}={value!r}`, but all rows of this readout share "
                f"`{name}={getattr(like, name)!r}`. Give it to `analyze` alone."
            )
    test._check_parameters()
    return test


def _check_metric(name: Label, metric: Metric, test: BaseTest) -> None:
    if metric.margin is not None and not has_lift(test):
        raise ValueError(f"{show(name)} has a `margin`, which bounds a lift, but its test has no lift.")
    harm = "less" if metric.better == "higher" else "greater"
    if metric.margin is not None and test._question.alternative == harm:
        raise ValueError(
            f"{show(name)} has a `margin`, but with alternative={harm!r} its interval cannot bound a loss."
        )
    if (width := metric._width) > 1:
        if not isinstance(metric.column, tuple) or len(metric.column) != width:
            raise ValueError(f"The test of {show(name)} needs {width} columns, as in `Metric(('time', 'event'))`.")
        if metric.denominator is not None or metric.cap is not None or metric.per == "unit":
            raise ValueError(f"{show(name)} has several columns, so it takes no `denominator`, `cap` or per='unit'.")
