"""Test metrics in one arm against the control from their rows, on both scales and on shared draws."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base import BaseTest, Data
from .._data import Measured, show
from .._draws import Look, Resampling
from .._inference import ConfidenceInterval, Result, span
from .._runtime import Caution
from .._typing import Label
from ..two_arm import QuantileTest, RandomizationTest
from ._metric import has_lift
from ._trial import EventValues, Trial

_FLOOR = 1e-12  # For a logarithm, outcomes that are not positive become this share of the least positive one.


class Place(NamedTuple):
    """A row of the readout. For everyone, the column `by` and the `segment` are None."""

    by: Label
    segment: Label
    metric: Label
    arm: Label


class Row(NamedTuple):
    """`counts` and `levels` are the control's and the arm's: how many have a value, and their mean or quantile."""

    effect: Result
    lift: Result
    counts: tuple[int, ...]
    levels: tuple[float, ...]

    @classmethod
    def of_means(cls, effect: Result, lift: Result, counts: list[int]) -> "Row":
        assert effect.estimate.arms is not None
        return cls(effect, lift, tuple(counts), tuple(arm.mean for arm in effect.estimate.arms))

    @classmethod
    def blank(cls, reason: str) -> "Row":
        """For a segment in which the arms cannot be compared."""
        return cls(Result.blank(reason), Result.blank(), (0, 0), (np.nan, np.nan))


def batches(trial: Trial, names: list[Label]) -> Iterator[list[Label]]:
    """Group the plain means that have the same gaps, as those can share their passes over the draws."""
    while names:
        alike = [name for name in names if name == names[0] or _share_rows(trial, names[0], name)]
        yield alike
        names = [name for name in names if name not in alike]


def _share_rows(trial: Trial, *names: Label) -> bool:
    first, second = (trial.metrics[name] for name in names)
    if any((one := trial.request.metrics[name]).quantile is not None or one.test is not None for name in names):
        return False
    assert isinstance(first, Measured) and isinstance(second, Measured)
    plain = first.denominators is None and second.denominators is None
    return plain and np.array_equal(np.isnan(first.values), np.isnan(second.values))


def row_test(trial: Trial, name: Label, arm: Label, like: RandomizationTest) -> BaseTest:
    """Return the test of a metric's absolute effect. Treatment may change any denominator that differs between rows."""
    defined, metric = trial.request.metrics[name], trial.metrics[name]
    test = like if defined.test is None else defined.test
    if defined.quantile is not None:
        shared = QuantileTest().get_params().keys() & like.get_params(deep=False).keys()
        test = QuantileTest(defined.quantile, **{parameter: getattr(like, parameter) for parameter in shared})
    test = test._changed(treated=arm, control=trial.control, missing="omit", confidence_level=like.confidence_level)
    sizes = None if isinstance(metric, EventValues) else metric.denominators
    is_ratio = sizes is not None and np.fmin.reduce(sizes) < np.fmax.reduce(sizes)
    if hasattr(inner := test._innermost, "fixed_weights"):
        inner.fixed_weights = inner.fixed_weights and not is_ratio and not isinstance(metric, EventValues)
    elif is_ratio:
        raise ValueError(f"{show(name)} is a ratio of totals, which a {type(inner).__name__} cannot compare.")
    return test


def infer_rows(trial: Trial, batch: list[Label], arm: Label, like: RandomizationTest) -> list[Row]:
    """Test metrics that share their rows, on each scale that their test has."""
    parts, test = [as_data(trial, name) for name in batch], row_test(trial, batch[0], arm, like)
    resampling = look_at(trial, batch[0]) or test._check_parameters()
    counts = _counts(trial, trial.metrics[batch[0]], arm)
    if isinstance(test, QuantileTest):
        return [_quantile_row(parts[0], test, resampling, counts)]
    if not has_lift(test):
        effect = test._run(parts[0], resampling)
        arms = effect.estimate.arms if test._innermost._effect_is_added else None
        levels = tuple(arm.mean for arm in arms) if arms else (np.nan, np.nan)
        return [Row(effect, Result.blank(), tuple(counts), levels)]
    assert isinstance(test, RandomizationTest)
    results = test._run_together(list(map(test._transformed, parts)), resampling, with_lifts=True)
    assert results is not None
    return [Row.of_means(effect, lift, counts) for effect, lift in zip(results[::2], results[1::2], strict=True)]


def _counts(trial: Trial, metric: Measured | EventValues, arm: Label) -> list[int]:
    """How many of the control's and of the arm's rows have a value, in the blocks that have both arms."""
    codes, present = trial.columns[trial.request.treatment].codes, ~np.isnan(metric.values)
    if isinstance(metric, EventValues):
        present = np.bincount(metric.rows, present, len(codes)) > 0
    sides = [codes == trial.arms.index(label) for label in (trial.control, arm)]
    if (blocks := trial.everyone.design.by_row("blocks")) is not None:
        blocks = pd.factorize(blocks)[0]
        present &= (np.bincount(blocks, sides[0]) * np.bincount(blocks, sides[1]) > 0)[blocks]
    return [int((side & present).sum()) for side in sides]


def _quantile_row(data: Data, test: QuantileTest, resampling: Resampling, counts: list[int]) -> Row:
    """A quantile of logarithms is the logarithm of the quantile, so their difference gives the lift's interval."""
    effect = test._run(data, resampling)
    control, treated = (effect.attributes["quantiles_"][side] for side in ("control", "treated"))
    lift = replace(effect.with_estimate(effect=np.nan, confint=None), cautions=())
    if min(control, treated) <= 0:
        message = "A quantile that is not positive in both arms has no lift. Report the absolute effect."
        return Row(effect, lift.with_cautions(Caution("quantile lift", message)), tuple(counts), (control, treated))
    logs = test._run(replace(data, Y=np.log(np.maximum(data.Y, _FLOOR * data.Y[data.Y > 0].min()))), resampling)
    assert effect.effect is not None
    estimate, confint = effect.effect / control, logs.confint
    if confint is not None:  # An end that reaches the floor is a ratio to 0.
        high = np.expm1(confint.high) if confint.high < -np.log(_FLOOR) / 2 else np.inf
        confint = span(ConfidenceInterval(np.expm1(confint.low), high), (estimate, estimate))
    return Row(effect, lift.with_estimate(effect=estimate, confint=confint), tuple(counts), (control, treated))


def as_data(trial: Trial, name: Label) -> Data:
    data, metric = trial.everyone, trial.metrics[name]
    if isinstance(metric, EventValues):
        rows, design = metric.rows, data.design.rebuilt(metric.rows, clustered=True)
        return replace(data.take(rows, design), Y=metric.values, outcome_table=trial.tables.get(name))
    values, weights = metric
    if weights is None:
        return replace(data, Y=values, outcome_table=trial.tables.get(name))
    ratios = values / np.where(weights > 0, weights, np.nan)
    return replace(data, Y=ratios, weights=np.where(np.isnan(values), np.nan, weights), numerators=values)


def look_at(trial: Trial, name: Label) -> Look | None:
    """Return the draws of a running experiment, for the rows of `as_data`."""
    look, metric = trial.look, trial.metrics[name]
    return replace(look, entered=look.entered[metric.rows]) if look and isinstance(metric, EventValues) else look
