"""Put the findings into tables: adjusted p-values, guardrails, and the tests that segments differ."""

import numpy as np
import pandas as pd

from .._inference import Result, heterogeneity_p_value
from ..multitest import adjust_p_values
from ._findings import Findings
from ._metric import Metric
from ._rows import Place, Row
from ._summed import Layout


def places_in_order(layout: Layout) -> list[Place]:
    request, labels, control = layout
    return [
        Place(by, segment, metric, arm)
        for by in [None, *request.by]
        for metric in request.metrics
        for arm in labels[request.treatment]
        for segment in labels.get(by, [None])
        if arm != control
    ]


def results_table(findings: Findings) -> pd.DataFrame:
    request, places = findings.layout.request, places_in_order(findings.layout)
    rows, metrics = [findings.rows[place] for place in places], [request.metrics[place.metric] for place in places]
    table = pd.DataFrame([_record(place, row) for place, row in zip(places, rows, strict=True)])
    table["adjusted_p_value"] = adjust_rows(findings, table["p_value"])
    if findings.progress is not None:
        for name, kind in (("stopped_at", object), ("effect_at_stop", float), ("conditional_power", float)):
            table[name] = pd.Series([row.effect.details[name] for row in rows], dtype=kind)
    if request.by:
        table["by"], table["segment"] = (pd.Series([place[at] for place in places], dtype=object) for at in (0, 1))
    if any(metric.margin is not None for metric in metrics):
        table[["passed", "harmed"]] = pd.DataFrame(list(map(_judge_guardrail, metrics, rows)), dtype=object)
    return table


def adjust_rows(findings: Findings, p_values: pd.Series) -> pd.Series:
    """Adjust by Holm's method, or in a running experiment by Bonferroni's. Guardrails get NaN."""
    metrics = findings.layout.request.metrics
    tested = p_values[[metrics[place.metric].margin is None for place in places_in_order(findings.layout)]]
    if findings.progress is not None or tested.empty:
        return np.minimum(len(p_values) * tested, 1.0).reindex(p_values.index)
    return pd.Series(adjust_p_values(tested), tested.index).reindex(p_values.index)


def _record(place: Place, row: Row) -> dict[str, object]:
    effect, lift = row.effect, row.lift
    (low, high), (lift_low, lift_high) = (result.confint or (np.nan, np.nan) for result in (effect, lift))
    numbers = (
        {"control_mean": row.levels[0], "mean": row.levels[1], "effect": effect.effect, "low": low, "high": high}
        | {"lift": lift.effect, "lift_low": lift_low, "lift_high": lift_high}
        | {"p_value": effect.p_value, "adjusted_p_value": None, "standard_error": effect.uncertainty.standard_error}
        | {"average_p_value": effect.average_p_value, "monte_carlo_error": effect.significance.error}
        | {"control_n": row.counts[0], "variance_reduction": effect.variance_reduction}
    )
    return (
        {"metric": place.metric, "arm": place.arm, "n": row.counts[1]}
        | {name: np.nan if value is None else value for name, value in numbers.items()}
        | {name + end: effect.details[name + end] for name in other_effects(effect) for end in ("", "_low", "_high")}
    )


def other_effects(result: Result) -> list[str]:
    """The names of a test's effects on other scales, such as a win ratio."""
    return [name for name in result.details if f"{name}_low" in result.details]


def _judge_guardrail(metric: Metric, row: Row) -> tuple[bool, bool] | tuple[None, None]:
    """Whether the lift's whole interval is on the good side of the margin, and whether it is on the bad side.

    Over a negative mean, a rise is a loss. The interval of a constant outcome says nothing of rare effects.
    """
    if metric.margin is None:
        return None, None
    if row.lift.confint is None or any(caution.kind == "constant outcome" for caution in row.lift.cautions):
        return False, False
    gain = (1 if metric.better == "higher" else -1) * (1 if row.levels[0] >= 0 else -1)
    worst, best = sorted(gain * end for end in row.lift.confint)
    return bool(worst > -metric.margin), bool(best < -metric.margin)


def heterogeneity_table(findings: Findings) -> pd.DataFrame:
    segments: dict[tuple, list] = {}
    for place in places_in_order(findings.layout):
        if place.by is not None:
            segments.setdefault((place.metric, place.arm, place.by), []).append(findings.rows[place].effect)
    linked = findings.linked
    records = [(*key, heterogeneity_p_value(own, key not in linked, linked.get(key))) for key, own in segments.items()]
    return pd.DataFrame(records, columns=["metric", "arm", "by", "p_value"])
