"""From a long frame, one row per unit and period, to a panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data import check_integer
from .._experiment import Experiment, WeightedExperiment
from .._typing import Array, Frame, Label
from ..designs import CrossoverDesign, Design, StaggeredDesign
from ..designs import _DesignView as DesignView
from ._cells import Cells
from ._columns import Columns, as_list
from ._measure import Measure, as_outcome, weight_column
from ._starts import infer_starts, read_starts


def to_panel(
    frame: Frame,
    *,
    unit: Label,
    time: Label,
    outcome: Label,
    start: Label = None,
    treatment: Label = None,
    treated: Label = None,
    never: Label = None,
    covariates: Sequence[Label] = (),
    blocks: Label = None,
    clusters: Label = None,
    weight: Label = None,
    transition: int = 0,
) -> Experiment | WeightedExperiment:
    """Turn a long frame into `(X, Y, A, design)` for the roll-out tests.

    Units are put in the order of their ids and periods in the order of time; the design keeps both as
    `unit_labels` and `period_labels`. A unit and period with no row is NaN in `Y`.

    The design is a `StaggeredDesign`; or a `CrossoverDesign`, if `treatment` shows two opposite sequences that switch
    after the same period, such as AB and BA or ABB and BAA.

    Parameters
    ----------
    frame : pandas, Polars or PyArrow table
        One row per unit and period, or with `weight` several, in any order. Wholly blank rows are ignored.
    outcome : column name, or a (numerator, denominator) pair of them
        A pair, such as events and trials, gives the ratio of their totals, weighted by the denominator.
    unit, time : column names
        Periods may be numbers, dates, date strings, labels such as "2016Q1" or "week 10", or an ordered
        categorical. Lags count the periods that occur in the frame.
    start : column name, optional
        When the unit starts treatment, written like `time`. A start between two periods counts from the later
        one, with a warning. A missing start, inf, "never" and a start after the last period are never treated.
    treatment : column name, optional
        Whether the unit is treated in that period, in place of `start`. If both are given they must agree.
    treated : label, optional
        The value of `treatment` that means treated, unless it is 1, True, "yes", "treatment" or the like.
    never : optional
        The value of `start` that means never treated, such as 0.
    covariates : column names
        Constant within each unit.
    blocks, clusters : column names, optional
        Groups that were randomized separately, and groups of units that started together.
    weight : True or column name, optional
        Average the rows of each unit and period: True counts each row once, as for one row per person, and a column
        weights each row. With this or a ratio, the result has the cells' weights as a fifth field.
    transition : int, default=0
        As in `StaggeredDesign`. In these periods `treatment` must be 1 or missing, or their rows absent, unless
        `start` is given.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktest_rand.frames import to_panel
    >>> frame = pd.DataFrame({"id": list("aabb"), "year": [2020, 2021] * 2, "y": [1, 5, 2, 3], "on": [0, 1, 0, 0]})
    >>> X, Y, A, design = to_panel(frame, unit="id", time="year", outcome="y", treatment="on")
    >>> Y.tolist(), A.tolist()
    ([[1.0, 5.0], [2.0, 3.0]], [2.0, inf])
    """
    if start is None and treatment is None:
        raise ValueError("Say when units were treated: pass a `start` column or a 0/1 `treatment` column.")
    if treated is not None and treatment is None:
        raise ValueError("`treated` names a value of the `treatment` column. Pass that column, or leave `treated` out.")
    covariates, outcome, transition = as_list(covariates), as_outcome(outcome), check_integer(transition, "transition")
    table = Columns(
        frame, [unit, time, outcome, start, treatment, blocks, clusters, weight_column(weight), *covariates]
    )
    cells, measure = Cells(table, unit, time), Measure(table, outcome, weight)
    if not measure.weighted:
        cells.require_single_rows()
    Y, weights = measure.means(
        cells.cell_of, cells.shape[0] * cells.shape[1], lambda at: cells.name(*divmod(at, cells.shape[1]))
    )
    block_of, cluster_of = (
        None if name is None else cells.per_unit(name, table.labels(name)[0]).to_numpy() for name in (blocks, clusters)
    )
    on = (
        None if treatment is None else cells.spread(treatment, table.treatment(treatment, treated, gaps=transition > 0))
    )
    common: dict[str, Any] = {"blocks": block_of, "clusters": cluster_of, "n_units": cells.shape[0]}
    common |= {"unit_labels": cells.units, "period_labels": cells.periods}
    design: Design
    if start is None and not transition and on is not None and (crossover := find_crossover(on)):
        design, A, counted = CrossoverDesign(crossover[0], **common), crossover[1], np.ones(cells.shape, bool)
    else:
        if start is None:
            assert on is not None
            A = infer_starts(on, cells, cluster_of, transition)
        else:
            A = read_starts(start, never, cells)
        lags = np.arange(1, cells.shape[1] + 1) - A[:, None]
        design, counted = StaggeredDesign(transition=transition, **common), (lags < 0) | (lags >= transition)
        if on is not None and (wrong := counted & (on == (lags < 0))).any():
            raise ValueError(f"Columns {start!r} and {treatment!r} disagree for {cells.name(*np.argwhere(wrong)[0])}.")
    features = {name: cells.per_unit(name, table.feature(name), skip_gaps=True) for name in covariates}
    DesignView(design).plan(A)
    experiment = Experiment(pd.DataFrame(features) if features else None, Y.reshape(cells.shape), A, design)
    if not measure.weighted:
        return experiment
    weights = measure.allow_for_gaps(weights, cells.cell_of, measure.absent & counted.flat[cells.cell_of])
    return WeightedExperiment(*experiment, weights.reshape(cells.shape))


def find_crossover(on: Array) -> tuple[int, Array] | None:
    """Return the last period of the first phase, and 1 for each unit that was treated in it; or None.

    `on` is NaN where a row is absent. Unless treatment is seen to switch off, the panel is a roll-out.
    """
    if not (np.fmax.accumulate(on, axis=1) > on).any():
        return None
    fits = []
    for switch_after in range(1, on.shape[1]):
        treated_first = np.where(np.arange(on.shape[1]) < switch_after, on, 1 - on)
        sequences = np.fmax.reduce(treated_first, axis=1)
        if (sequences == np.fmin.reduce(treated_first, axis=1)).all():
            fits.append((switch_after, sequences.astype(np.int64)))
    return fits[0] if len(fits) == 1 else None
