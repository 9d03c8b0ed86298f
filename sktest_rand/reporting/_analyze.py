"""Analyse every metric in every arm of an experiment."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import NoComparisonError, check_real, show, show_all, warn
from .._learning import check_classifier
from .._report import UNSETTLED, hidden_by_floor, interval_problem, is_unsettled, weakest
from .._runtime import one_blas_thread
from .._statistics import Question
from .._typing import Label, Model, RandomState, Table
from ..designs import CompleteDesign, Design
from ..multitest import adjust_p_values
from ..two_arm import RandomizationTest
from ._checks import run_checks
from ._metrics import read_trial
from ._readout import Readout
from ._rows import Row, batches, infer_rows


def analyze(
    frame: Table,
    *,
    treatment: Label,
    metrics: Sequence[Any] | Mapping[Any, Any],
    control: Label = None,
    covariates: Sequence[Label] = (),
    design: Design | None = None,
    random_state: RandomState = None,
    shares: Mapping[Any, float] | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 9999,
    outcome_model: Model = "linear",
    missing: str = "raise",
    fixed_weights: bool = True,
    n_jobs: int | None = None,
) -> Readout:
    """Compare every arm with the control on every metric, and check the randomization.

    Each row is a `RandomizationTest` of the average effect, with its lift. Intervals are pointwise, and p-values are
    also adjusted over the whole table by Holm's method. Every caution is a warning, and is printed with the table.

    Parameters
    ----------
    frame : pandas, Polars or PyArrow table
        One row for each unit. If a unit has several, say so with `design=CompleteDesign(clusters=...)`.
    treatment : column name
    metrics : list or dict
        Columns; or names, each mapped to a column or to a (numerator, denominator) pair. A pair stands for the ratio of
        its totals, with or without covariates, and treatment may change both.
    control : label, optional
        It may be omitted for 0, False, "control", "ctrl", "placebo" or "holdout".
    covariates : list of column names, optional
        Fixed before treatment. They shorten the intervals, and their balance is checked.
    design : Design, optional
        How treatment was assigned. By default, to each row at random, with the same chances for all.
    random_state : int, RandomState, Generator or None
    shares : dict, optional
        Each arm's planned share, for the sample ratio check. By default those that the design declares, or else equal.
    fixed_weights : bool, default=True
        Pass False if treatment may change how many rows a cluster has, as with one row for each order. A plain metric
        is then a ratio of totals too.
    confidence_level, n_resamples, outcome_model, missing, n_jobs
        As in `RandomizationTest`.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sktest_rand.reporting import analyze
    >>> frame = pd.DataFrame({"arm": ["control", "new"] * 200, "views": np.arange(400) % 7 + 1})
    >>> frame["spend"] = 10 + np.sin(np.arange(400)) + (frame["arm"] == "new")
    >>> readout = analyze(frame, treatment="arm", metrics={"spend": "spend", "per view": ("spend", "views")})
    >>> readout.table["lift"].round(2).tolist()
    [0.1, 0.1]
    """
    check_real(confidence_level, "confidence_level", 0, 1)
    test = RandomizationTest(
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        outcome_model=outcome_model,
        missing=missing,
        fixed_weights=fixed_weights,
        n_jobs=n_jobs,
        random_state=random_state,
    )
    resampling, question = test._check_parameters(), test._question
    test.set_params(random_state=resampling.seed)
    design = CompleteDesign() if design is None else design
    trial = read_trial(frame, treatment, metrics, control, covariates, design, missing)
    for values, denominators in trial.metrics.values():
        check_classifier(outcome_model, values if denominators is None else np.append(values, denominators))
    arms, notes = [arm for arm in trial.arms if arm != trial.control], _Notes()
    found: dict[tuple[Label, Label], Row] = {}
    with one_blas_thread():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sample ratio mismatch")
            checks = run_checks(trial, shares, resampling)
        for batch in batches(trial.metrics):
            for arm in arms:
                with notes.about(list(batch), arm):
                    rows = infer_rows(trial, list(batch.values()), arm, test)
                found |= {(metric, arm): row for metric, row in zip(batch, rows, strict=True)}
    found = {(metric, arm): found[metric, arm] for metric in trial.metrics for arm in arms}
    table, effects = _table(found), [row.effect for row in found.values()]
    unsettled = _Notes()
    for (metric, arm), row in found.items():
        notes.add_cautions(metric, arm, row, question)
        if is_unsettled(row.effect, question):
            unsettled.add(UNSETTLED, metric, arm)
    floors = hidden_by_floor(effects, table["adjusted_p_value"].to_numpy(), len(effects), question)
    readout = Readout(
        table,
        checks,
        control=trial.control,
        confidence_level=confidence_level,
        adjusted=bool(trial.everyone.covariates.n_columns) and outcome_model is not None,
        guarantee=weakest(result.guarantee for result in effects),
        cautions=(*notes.lines(), *(caution.message for caution in floors)),
        remarks=tuple(unsettled.lines()),
    )
    for name, check in checks[~checks["passed"]].iterrows():
        warn(f"The {name} check failed (p = {check['p_value']:.2g}), so the results may be biased. {check['note']}")
    for caution in readout.cautions:
        warn(caution)
    return readout


def _table(found: dict[tuple[Label, Label], Row]) -> pd.DataFrame:
    records = []
    for (metric, arm), (effect, lift, n_rows) in found.items():
        assert effect.arms is not None
        control, treated = effect.arms
        (low, high), (lift_low, lift_high) = (result.confint or (np.nan, np.nan) for result in (effect, lift))
        records.append(
            {"metric": metric, "arm": arm, "n": n_rows, "control_mean": control.mean, "mean": treated.mean}
            | {"effect": effect.effect, "low": low, "high": high}
            | {"lift": lift.effect, "lift_low": lift_low, "lift_high": lift_high, "p_value": effect.p_value}
        )
    table = pd.DataFrame(records)
    return table.assign(
        adjusted_p_value=adjust_p_values(table["p_value"]),
        standard_error=np.array([row.effect.standard_error for row in found.values()], float),
        average_p_value=[row.effect.average_p_value for row in found.values()],
    )


class _Notes:
    """Gathers what the rows' tests have to say, so that each message stands once, with the rows that it is about."""

    def __init__(self) -> None:
        self._places: dict[str, dict[Label, dict[Label, None]]] = {}

    def add(self, message: str, metric: Label, arm: Label) -> None:
        self._places.setdefault(message, {}).setdefault(metric, {})[arm] = None

    @contextmanager
    def about(self, metrics: list[Label], arm: Label) -> Iterator[None]:
        """Keep the warnings of these rows, and name them in any error."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.filterwarnings("ignore", "Sample ratio mismatch")  # It is among the checks.
            try:
                yield
            except NoComparisonError as error:
                raise NoComparisonError(f"{show_all(metrics)} in arm {show(arm)}: {error}") from error
        for warning in caught:
            if warning.category is not UserWarning:
                warn(str(warning.message), warning.category)
                continue
            for metric in metrics:
                self.add(str(warning.message), metric, arm)

    def add_cautions(self, metric: Label, arm: Label, row: Row, question: Question) -> None:
        cautions = {caution.kind: caution.message for caution in (*row.lift.cautions, *row.effect.cautions)}
        for message in filter(None, [interval_problem(row.effect, question), *cautions.values()]):
            self.add(message, metric, arm)

    def lines(self) -> Iterator[str]:
        for message, places in self._places.items():
            arms = dict.fromkeys(arm for found in places.values() for arm in found)
            yield f"{show_all(places)} in arm{'s' * (len(arms) > 1)} {show_all(arms)}: {message}"
