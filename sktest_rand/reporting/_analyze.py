"""Analyse every metric in every arm of an experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import check_real
from .._report import UNSETTLED, all_cautions, hidden_by_floor, is_unsettled, weakest
from .._runtime import Caution, gathering, issue, one_blas_thread
from .._typing import Label, Model, RandomState, Table
from ..designs import CompleteDesign, Design
from ..exceptions import SampleRatioWarning
from ..multitest import adjust_p_values
from ..two_arm import RandomizationTest
from ._checks import failures
from ._findings import Analysis
from ._notes import Notes
from ._readout import Readout
from ._request import Request
from ._rows import Row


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
    verbose: bool = False,
) -> Readout:
    """Compare every arm with the control on every metric, and check the randomization.

    Each row is a `RandomizationTest` of the average effect, with its lift. Intervals are pointwise, and p-values are
    also adjusted over the whole table by Holm's method. Every caution is a warning, and is printed with the table.

    Parameters
    ----------
    frame : table, lazy table or path
        One row for each unit. If a unit has several, say so with `design=CompleteDesign(clusters=...)`. A pandas,
        Polars or PyArrow table is in memory. A Parquet file or folder, a PyArrow dataset, a Polars lazy frame, a DuckDB
        relation or a Dask frame is read in parts, so it may be larger than memory.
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
    verbose : bool, default=False
        Show a progress bar for each pass over data that are read in parts. A long pass shows one anyway.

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
    request = Request.of(frame, treatment, metrics, covariates, control, design, missing)
    analysis = Analysis(request, test, shares, verbose)
    with gathering() as of_everyone, one_blas_thread():
        found, checks, control = analysis.run(frame)
    notes = analysis.notes
    table, effects = _table(found), [row.effect for row in found.values()]
    unsettled = Notes()
    for (metric, arm), row in found.items():
        by_kind = {caution.kind: caution for caution in (*row.lift.cautions, *all_cautions(row.effect, question))}
        notes.add(by_kind.values(), metric, arm)
        if is_unsettled(row.effect, question):
            unsettled.add([Caution("unsettled", UNSETTLED)], metric, arm)
    floors = hidden_by_floor(effects, table["adjusted_p_value"].to_numpy(), len(effects), question)
    # The sample ratio is among the checks, which know the planned shares.
    cautions = [
        one for one in (*dict.fromkeys(of_everyone), *notes.merged(), *floors) if one.category is not SampleRatioWarning
    ]
    issue([*failures(checks), *cautions])
    return Readout(
        table,
        checks,
        control=control,
        confidence_level=confidence_level,
        adjusted=bool(request.covariates) and outcome_model is not None,
        guarantee=weakest(result.guarantee for result in effects),
        cautions=tuple(caution.message for caution in cautions),
        remarks=tuple(remark.message for remark in unsettled.merged()),
    )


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
