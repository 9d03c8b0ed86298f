"""Analyse every metric in every arm of an experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .._base import UNSETTLED, TestOrPipeline, all_cautions, is_unsettled
from .._data import check_real
from .._draws import tail_level
from .._inference import Question, hidden_by_floor, weakest
from .._runtime import Caution, gathering, issue, one_blas_thread
from .._typing import Label, Model, RandomState, Table
from ..designs import CompleteDesign, Design
from ..designs import _DesignView as DesignView
from ..exceptions import SampleRatioWarning
from ..frames import _as_list as as_list
from ..sequential import SequentialTest
from ..two_arm import RandomizationTest
from ._checks import failures
from ._estimands import describe_estimands
from ._findings import Findings, find
from ._notes import Notes, in_readout_words
from ._readout import Readout
from ._request import Request, define_metrics
from ._running import follow
from ._table import adjust_rows, heterogeneity_table, places_in_order, results_table
from ._tests import assign_tests, split_plan, with_settings_of_test

_ONLY_SHARP = (
    "The adjusted p-value is for the null of no effect on any unit. With the same adjustment, the test that the "
    "average effect is 0 (`average_p_value`) is not significant. There is evidence that treatment changed some "
    "outcomes, but not that it changed their average."
)


@with_settings_of_test
def analyze(
    frame: Table,
    *,
    treatment: Label,
    metrics: Sequence[Any] | Mapping[Any, Any],
    control: Label = None,
    covariates: Sequence[Label] = (),
    categorical: Sequence[Label] = (),
    design: Design | None = None,
    random_state: RandomState = None,
    shares: Mapping[Any, Any] | None = None,
    unit: Label = None,
    mixed_units: str = "raise",
    by: Label | Sequence[Label] = None,
    phases: Label = None,
    entered: Label = None,
    n_looks: int | None = None,
    n_units: int | None = None,
    final: bool = False,
    confidence_level: float = 0.95,
    n_resamples: int = 9999,
    outcome_model: Model = "linear",
    missing: str = "raise",
    fixed_weights: bool = True,
    n_jobs: int | None = None,
    verbose: bool = False,
    test: TestOrPipeline | None = None,
) -> Readout:
    """Compare every arm with the control on every metric, and check the randomization.

    By default each row is a `RandomizationTest` of the average effect, with its lift. The intervals are pointwise. The
    p-values are also adjusted by Holm's method, over all rows except guardrails. Every warning is printed with the
    table too.

    The :doc:`user guide </readouts>` gives the formulas.

    Parameters
    ----------
    frame : table, lazy table or path
        One row for each randomized unit or, with `unit`, for each event. A pandas,
        Polars or PyArrow table is in memory. A Parquet file or folder, a PyArrow dataset, a Polars lazy frame, a DuckDB
        relation or a Dask frame is read in parts, so it may be larger than memory.
    treatment : column name
    metrics : list or dict
        Each is a column, a (numerator, denominator) pair or a `Metric`; a dict gives them names. A pair stands for the
        ratio of its totals, with or without covariates, and treatment may change both.
    control : label, optional
        It may be omitted for 0, False, "control", "ctrl", "placebo" or "holdout".
    covariates : list of column names, optional
        Fixed before treatment. They shorten the intervals, and their balance is checked.
    categorical : list of column names, optional
        The covariates that are categories although they are stored as numbers, such as the codes of shops.
    design : Design, optional
        How treatment was assigned. By default, to each row at random, with the same probabilities for all.
    random_state : int, RandomState, Generator or None
    shares : dict, optional
        Each arm's planned share, for the sample ratio check; or a dict of those for each phase or block. By default
        they are those that the design declares. Otherwise they are equal or, with `phases`, not checked.
    unit : column name, optional
        The ids of the randomized units, if rows are events. A unit with no events must still have a row, with zeros,
        unless treatment cannot affect who has any.
    mixed_units : {"raise", "omit"}, default="raise"
        Whether to refuse units that are seen in more than one arm, or to leave them out with a warning.
    by : column name or list of them, optional
        Segments, which were fixed before treatment. Each column gives every metric in each of its segments, and a test
        that their effects are equal.
    phases : column name, optional
        When each unit was randomized, if the shares changed. Arms are compared within phases, and the effect is the
        average of the phases' effects, weighted for precision.
    entered : column name, optional
        For an experiment that is still running: the first look that included each row, as a number or a date. With
        `unit`, a unit enters with its first event, and each look uses all events so far. Every row of the readout is
        then a `SequentialTest` at an equal share of the level, so the readout may be repeated at every look. It needs
        a fixed integer `random_state`, and all rows in memory.
    n_looks, n_units : int, optional
        With `entered`, one of these gives the planned end. They are shorthand for `test=SequentialTest(...)` with
        O'Brien-Fleming spending.
    final : bool, default=False
        With `entered`, whether the experiment ends before its plan does, as in `SequentialTest.fit`.
    fixed_weights : bool, default=True
        Pass False if treatment may change how many rows a cluster has, as with one row for each order. A plain metric
        is then a ratio of totals too.
    confidence_level, n_resamples, outcome_model, missing, n_jobs
        As in `RandomizationTest`. With `fixed_weights` and `random_state`, they are shorthand for `test`.
    verbose : bool, default=False
        Show a progress bar for each pass over data that are read in parts. A long pass shows one anyway.
    test : two-arm test, optional
        The test of every metric that has none of its own: one of this library's or yours, alone or in a `Pipeline` or
        a `MinPSearch`. A shorthand keyword that contradicts it is an error. Only the default test can read a table in
        parts. With `entered`, it may be inside a `SequentialTest`, which gives the plan and the spending of all rows. A
        plan by events counts those of the first metric.

    References
    ----------
    - Fabijan and others (2019), "Diagnosing sample ratio mismatch in online controlled experiments: a taxonomy and
      rules of thumb for practitioners".
    - Holm (1979), "A simple sequentially rejective multiple test procedure".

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
    like = RandomizationTest(
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        outcome_model=outcome_model,
        missing=missing,
        fixed_weights=fixed_weights,
        n_jobs=n_jobs,
        random_state=random_state,
    )
    resampling, question = like._check_parameters(), like._question
    like.set_params(random_state=resampling.seed)
    plan, test = split_plan(test)
    request = Request(
        treatment=treatment,
        metrics=assign_tests(define_metrics(metrics), test, like, entered is not None),
        covariates=as_list(covariates),
        categorical=as_list(categorical),
        control=control,
        design=DesignView(CompleteDesign() if design is None else design),
        missing=missing,
        unit=unit,
        mixed_units=mixed_units,
        by=as_list(by),
        phases=phases,
        entered=entered,
    )
    if entered is None and (plan is not None or n_looks is not None or n_units is not None or final):
        raise ValueError(
            "A SequentialTest, `n_looks`, `n_units` and `final` describe a running experiment, so name the column that "
            "gives each row's look with `entered=`."
        )
    with gathering() as of_everyone, one_blas_thread():
        if entered is None:
            findings = find(frame, request, like, verbose)
        else:
            plan = plan or SequentialTest(like, n_looks=n_looks, n_units=n_units)
            plan.set_params(test=like._changed(random_state=random_state), random_state=None)._check_parameters()
            findings = follow(frame, request, like, plan, final)
            question = question._replace(alpha=(1 - confidence_level) / len(findings.rows))
        checks = findings.assignment.run_checks(shares, findings.progress and findings.progress.n_looks)
    table, rows = results_table(findings), [findings.rows[place] for place in places_in_order(findings.layout)]
    tested = table["adjusted_p_value"].dropna()
    effects = [rows[at].effect for at in tested.index]
    floors = hidden_by_floor(effects, tested.to_numpy(), len(effects), question) if effects and entered is None else ()
    general = [one._replace(message=in_readout_words(one.message)) for one in of_everyone]
    remarks = _note_rows(findings, question, table, 1 - confidence_level)
    # The sample ratio is among the checks, which know the planned shares.
    cautions = [one for one in (*general, *findings.notes.merged(), *floors) if one.category is not SampleRatioWarning]
    issue([*failures(checks), *cautions])
    return Readout(
        table,
        checks,
        control=findings.layout.control,
        confidence_level=confidence_level,
        adjusted=bool(request.covariates) and outcome_model is not None,
        guarantee=weakest(row.effect.guarantee for row in rows).value,
        cautions=tuple(caution.message for caution in cautions),
        remarks=remarks,
        heterogeneity=heterogeneity_table(findings),
        _estimands=tuple(describe_estimands(findings)),
        _rates=tuple(
            {
                place.metric: 0
                for place, row in findings.rows.items()
                if place.by is None and row.effect.estimate.is_rate
            }
        ),
    )


def _note_rows(findings: Findings, question: Question, table: pd.DataFrame, level: float) -> tuple[str, ...]:
    """Add each row's cautions to the notes, and return the remarks on rows whose p-value and interval disagree."""
    unsettled, for_averages = Notes(), adjust_rows(findings, table["average_p_value"])
    disagrees = (table["adjusted_p_value"] <= tail_level(level, "greater")) & (for_averages > level)
    for place, only_sharp in zip(places_in_order(findings.layout), disagrees, strict=True):
        effect, lift = findings.rows[place][:2]
        test = findings.layout.request.metrics[place.metric].test
        asked = question if test is None else question._replace(alternative=test._question.alternative)
        findings.notes.add({one.kind: one for one in (*lift.cautions, *all_cautions(effect, asked))}.values(), place)
        if is_unsettled(effect, asked):
            unsettled.add([Caution("unsettled", UNSETTLED)], place)
        if only_sharp:
            unsettled.add([Caution("adjusted", _ONLY_SHARP)], place)
    return tuple(remark.message for remark in unsettled.merged())
