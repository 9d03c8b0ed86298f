"""Say in words what the rows of a readout estimate."""

from collections.abc import Iterator

from .._base import BaseTest
from .._data import as_text, estimate_in_words
from .._typing import Label
from ..two_arm import QuantileTest
from ._findings import Findings
from ._table import other_effects


def describe_estimands(findings: Findings) -> Iterator[str]:
    request = findings.layout.request
    if (progress := findings.progress) is not None:
        look = as_text(progress.look).removesuffix(" 00:00:00")
        yield (
            f"This is look {look}, {progress.plan}. The p-values are adjusted for all looks so far, and stay valid "
            "whenever the experiment is stopped."
        )
        if progress.needs_order:
            yield (
                "A learner or a test of your choice may depend on the order of the rows. Earlier looks then repeat "
                "only if each look's rows keep their order, so sort the table by an id, or name that with `unit=`."
            )
    if request.unit is not None:
        yield f"The randomized units are the values of {as_text(request.unit)}, and n counts them."
        if by_row := [name for name, one in request.metrics.items() if one.per != "unit" and one.denominator is None]:
            yield (
                f"These metrics are per row, and not per unit: {', '.join(map(as_text, by_row))}. For each unit's "
                'total, use `Metric(per="unit")`.'
            )
    elif not request.design.declares_units:
        yield "Each row is taken as one randomized unit. If a unit has several rows, name its column with `unit=`."
    if findings.categories:
        yield f"These covariates are taken as categories: {as_text(', '.join(findings.categories))}."
    if request.phases is not None:
        yield (
            f"Arms are compared within each phase of {as_text(request.phases)}. An effect is the precision-weighted "
            "average of the phases' effects: a phase with n0 and n1 units in the two arms has the weight "
            "n0 n1 / (n0 + n1). The means are reweighted in the same way, so they are not the raw means."
        )
    elif findings.assignment.reweighted:
        yield (
            "The means are reweighted by the inverse of each unit's probability of being assigned to its arm, so they "
            "are not the raw means."
        )
    for name, metric in request.metrics.items():
        if metric.test is not None:
            yield _describe_test(name, metric.test, findings)
        if (q := metric.test.q if isinstance(metric.test, QuantileTest) else metric.quantile) is not None:
            yield f"For {as_text(name)}, the columns for the control and the mean show the arms' {q:g} quantiles."
        if name in findings.caps:
            part = "column" if metric.denominator is None else "numerator"
            yield (
                f"For {as_text(name)}, the {part} {as_text(metric.column)} is capped at {findings.caps[name]:,.6g}, "
                f"its {metric.cap:g} quantile in all arms together. The effect is estimated on the capped values."
            )
        if metric.margin is not None:
            worse = "lower" if metric.better == "higher" else "higher"
            one_sided = metric.test is not None and metric.test._question.open_side != 0
            caveat = " Its test is one-sided, so the interval can never show harm." * one_sided
            yield (
                f"{as_text(name)} is a guardrail: it passes if the confidence interval for the lift rules out that the "
                f"metric is {worse} by {100 * metric.margin:g}% or more, and is harmed if the interval rules out "
                f"anything better. Otherwise it is not settled.{caveat}"
            )


def _describe_test(name: Label, test: BaseTest, findings: Findings) -> str:
    rows = {place.arm: row.effect for place, row in findings.rows.items() if place[:3] == (None, None, name)}
    side, estimand = test._question.alternative, next(iter(rows.values())).estimate.estimand
    words = f"For {as_text(name)}, the test is a {type(test).__name__}"
    words += f" for the alternative {side!r}" * (side in ("greater", "less")) + f", and the effect is {estimand}."
    for arm, result in rows.items():
        for other in other_effects(result):
            value, interval = estimate_in_words(*(result.details[other + end] for end in ("", "_low", "_high")))
            words += f" In {as_text(arm)}, the {other.replace('_', ' ')} is {value} {interval}.".replace("+", "")
    return words
