"""The table that people share, as text, HTML, Markdown and a plot."""

import html
import re
import textwrap
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data import as_text, check_choice, estimate_in_words, in_digits, last_digit, p_in_words, text_width
from .._inference import Guarantee
from .._typing import Label
from ..plotting import ForestDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: What Markdown would read as emphasis, a link, a cell's end or mathematics. Within a word, "_" is plain.
_MARKUP = re.compile(r"[\\`*\[\]|$~@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_NEAR, _RED = "?", "#b00020"
_HARMED, _UNSETTLED = "NOT PASSED: harmed", "NOT PASSED: not settled"


@dataclass(frozen=True, repr=False, eq=False)
class Readout:
    """What `analyze` found. It prints as a table, in a terminal and in a notebook.

    Attributes
    ----------
    table : DataFrame
        For each `metric` and `arm`: the numbers `n` and `control_n` with a value, `control_mean` and `mean`, the
        `effect` from `low` to `high`, the `lift` from `lift_low` to `lift_high` (0.05 is 5%), the `p_value` for no
        effect at all with its `monte_carlo_error` and its `adjusted_p_value`, the effect's `standard_error`, and the
        `average_p_value` that agrees with its interval. The adjustment is of the tests of no effect at all, and a
        remark names any row for which adjusting `average_p_value` would give another answer. `variance_reduction` is
        the share of the effect's variance that the covariates removed.
        A test's other effects, such as `win_ratio`, have columns of their own, with `_low` and `_high`.
        With `by=`, the columns `by` and `segment` say whom a row is about, and are None for everyone. With guardrails,
        `passed` and `harmed` say whether the lift's interval lies wholly on the good side of the margin, or wholly
        beyond it. A guardrail for which both are False is not settled. For other rows, both are None.
        With `entered=`, the p-values allow for all looks so far, the intervals cover together over all rows and looks,
        and `stopped_at` is the first look at which a row rejected at its share of the level, or None. `effect_at_stop`
        is the effect at that look, and `conditional_power` is as in `SequentialTest`.
    checks : DataFrame
        For "sample ratio" and, with covariates, "covariate balance": the `p_value`, whether it `passed` at the level
        0.001, and a `note`. A check that could not be made has a p-value of NaN, and does not fail. With
        `entered=`, the sample ratio's p-value allows for any number of looks.
    heterogeneity : DataFrame
        For each `metric`, `arm` and column `by`: the `p_value` for the null that all segments have one average effect.
    control, confidence_level
    adjusted : bool
        Whether the effects are adjusted for covariates. The means never are.
    guarantee : str
        The weakest guarantee of any row.
    cautions : tuple of str
    remarks : tuple of str
        Explanations that are not warnings, such as why a p-value is significant although the interval contains 0.
    """

    table: pd.DataFrame
    checks: pd.DataFrame
    _: KW_ONLY
    control: Label
    confidence_level: float
    adjusted: bool
    guarantee: str
    cautions: tuple[str, ...]
    remarks: tuple[str, ...] = ()
    heterogeneity: pd.DataFrame = field(default_factory=pd.DataFrame)
    _estimands: tuple[str, ...] = ()
    _rates: tuple[Label, ...] = ()  # The metrics that are written as percentages.

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(text_width, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell + " " * (width - text_width(cell)) if at < self._n_names else cell.rjust(width)
                for at, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
        width = min(len(lines[0]), 120)
        alarms = [
            textwrap.fill(alarm, width, initial_indent="!! ", subsequent_indent="!! ") for alarm in self._alarms()
        ]
        banner = ["!" * width, *alarms, "!" * width] if alarms else []
        notes = [textwrap.fill(note, width, subsequent_indent="  ") for note in self._notes()]
        return "\n".join([*banner, *lines, "", *notes])

    def to_markdown(self) -> str:
        """Return the table and its notes as Markdown."""
        n_names = self._n_names
        header, *rows = ([*map(_escape_markdown, row[:n_names]), *row[n_names:]] for row in self._cells())
        rule = [":--" if at < n_names else "--:" for at in range(len(header))]
        alarms = [f"> **{_escape_markdown(alarm)}**\n" for alarm in self._alarms()]
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
        return "\n".join([*alarms, *lines, "", *(f"- {_escape_markdown(note)}" for note in self._notes())]) + "\n"

    def to_html(self) -> str:
        """Return the table and its notes as HTML."""
        header, *rows = self._cells()
        style = f"background:{_RED};color:white;padding:8px 12px;margin-bottom:8px;font-weight:bold"
        alarms = "".join(f'<div role="alert" style="{style}">{html.escape(alarm)}</div>\n' for alarm in self._alarms())
        body = "\n".join(self._html_row(row, "td") for row in rows)
        notes = "\n".join(f"<li>{html.escape(note)}</li>" for note in self._notes())
        # The classes stop a notebook from typesetting a name with two dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">\n{alarms}'
            f'<table style="border-collapse:collapse">\n<thead>{self._html_row(header, "th")}</thead>\n'
            f'<tbody>\n{body}\n</tbody>\n</table>\n<ul style="font-size:90%">\n{notes}\n</ul>\n</div>'
        )

    def _repr_html_(self) -> str:
        return self.to_html()

    def plot(self, ax: "Axes | None" = None, *, scale: str | None = None) -> ForestDisplay:
        """Draw a forest plot, of the lifts with `scale="relative"` or the effects with "absolute".

        By default it shows the lifts, which all metrics can share an axis for, unless none of them is bounded, or a
        row has an effect but no lift.
        """
        table = self.table
        if scale is None:
            bounded = np.isfinite(table["lift_high"] - table["lift_low"])
            hidden = table["lift"].isna() & table["effect"].notna()
            scale = "relative" if bounded.any() and not hidden.any() else "absolute"
        check_choice(scale, "scale", ("absolute", "relative"))
        if scale == "relative":
            table = table.assign(effect=table["lift"], low=table["lift_low"], high=table["lift_high"])
        labels = [
            f"{row.metric}: {row.arm}" + f", {_segment(row)}" * (getattr(row, "by", None) is not None)
            for row in table.itertuples()
        ]
        display = ForestDisplay(table, labels, round(1 - self.confidence_level, 12), scale == "relative").plot(ax)
        if failed := " and ".join(map(str, self.checks.index[~self.checks["passed"]])):
            box = {"facecolor": _RED, "edgecolor": "none", "pad": 4}
            title = f"FAILED: {failed}. Results may be biased."
            display.ax_.set_title(
                title, color="white", fontsize="medium", fontweight="bold", bbox=box, pad=34 + 16 * ("passed" in table)
            )
        return display

    @property
    def _n_names(self) -> int:
        """How many columns hold names. The rest hold numbers."""
        return 2 + ("segment" in self.table)

    @property
    def _running(self) -> bool:
        return "stopped_at" in self.table

    @property
    def _reduces(self) -> bool:
        return self.adjusted and "variance_reduction" in self.table

    def _cells(self) -> list[list[str]]:
        interval, table = f"{100 * self.confidence_level:g}% interval", self.table
        names = ["metric", "arm", "segment"][: self._n_names]
        header = [*names, "control n", "n", "control", "mean", "effect", interval, "lift", interval, "p", "adj. p"]
        header += ["var. red."] * self._reduces + ["stopped at"] * self._running + ["guardrail"] * ("passed" in table)
        return [header, *map(self._in_words, table.itertuples())]

    def _in_words(self, row: Any) -> list[str]:
        is_rate = row.metric in self._rates
        effect = [value * (100 if is_rate else 1) for value in (row.effect, row.low, row.high)]
        levels = [
            in_digits(level * (100 if is_rate else 1), last_digit(*effect)) for level in (row.control_mean, row.mean)
        ]
        estimate, interval = estimate_in_words(*effect)
        if is_rate and not np.isnan(row.effect):
            levels, estimate = [f"{level}%" for level in levels], f"{estimate} pp"
        adjusted = "" if np.isnan(row.adjusted_p_value) else self._p_in_words(row.adjusted_p_value, row)
        stop, reduction = getattr(row, "stopped_at", None), getattr(row, "variance_reduction", np.nan)
        stopped = "" if stop is None else as_text(stop).removesuffix(" 00:00:00")
        if not np.isnan(then := getattr(row, "effect_at_stop", np.nan) * (100 if is_rate else 1)):
            stopped += f" (effect {estimate_in_words(then, *effect[1:])[0]}{' pp' * is_rate})"
        return [
            *[as_text(row.metric), as_text(row.arm), as_text(_segment(row))][: self._n_names],
            *(f"{count:,}" for count in (getattr(row, "control_n", row.n), row.n)),
            *levels,
            estimate,
            interval,
            *estimate_in_words(row.lift, row.lift_low, row.lift_high, percent=True),
            self._p_in_words(row.p_value, row),
            adjusted,
            *["" if np.isnan(reduction) else f"{reduction:z.0%}"] * self._reduces,
            *[stopped] * self._running,
            *([_guardrail_in_words(row)] if "passed" in self.table else []),
        ]

    def _p_in_words(self, p_value: float, row: Any) -> str:
        """Mark a p-value within two Monte Carlo errors of the level. An adjustment multiplies the error too."""
        error = getattr(row, "monte_carlo_error", 0.0) * p_value / row.p_value
        near = error > 0 and abs(p_value - (1 - self.confidence_level)) <= 2 * error
        return (_NEAR if near else "") + p_in_words(p_value)

    def _alarms(self) -> list[str]:
        return [
            as_text(f"{_check_in_words(name, check)} The results may be biased.")
            for name, check in self.checks[~self.checks["passed"]].iterrows()
        ]

    def _notes(self) -> list[str]:
        adjustment = "Intervals are not adjusted for multiple comparisons; adj. p is Holm-adjusted over all rows"
        adjustment += " except the guardrails." if "passed" in self.table else "."
        if self._running:
            adjustment = (
                "The intervals are simultaneous over all rows and looks; adj. p is Bonferroni-adjusted over all rows."
            )
        method = (
            f"Effects are relative to {as_text(self.control)}"
            + (", and are adjusted for the covariates; the means are not" if self.adjusted else "")
            + f". {adjustment}"
            + " var. red. is the share of an effect's variance that the covariates removed." * self._reduces
            + " A rate's effect is in percentage points (pp)." * bool(self._rates)
            + " With this design and model, the intervals and p-values are valid only for constant effects."
            * (self.guarantee == Guarantee.CONSTANT_ONLY.value)
        )
        notes = [method, *self._estimands]
        if any(cell.startswith(_NEAR) for row in self._cells() for cell in row[self._n_names :]):
            notes.append(
                f"{_NEAR} marks a p-value within Monte Carlo error of {1 - self.confidence_level:.3g}: another seed "
                "could put it on the other side of that level. Raise `n_resamples` to reduce the error."
            )
        for by, tests in self.heterogeneity.groupby("by", sort=False) if len(self.heterogeneity) else ():
            found = "; ".join(f"{row.metric} in {row.arm}, p {p_in_words(row.p_value)}" for row in tests.itertuples())
            caveat = "not adjusted" + ", even for earlier looks" * self._running
            notes.append(f"Test of equal effects in all segments of {by} ({caveat}): {found}.")
        notes += [_check_in_words(name, check) for name, check in self.checks[self.checks["passed"]].iterrows()]
        return list(map(as_text, [*notes, *self.remarks, *(f"Caution: {caution}" for caution in self.cautions)]))

    def _html_row(self, cells: list[str], tag: str) -> str:
        parts = []
        for at, cell in enumerate(cells):
            style = f"padding:2px 10px;white-space:nowrap;text-align:{'left' if at < self._n_names else 'right'}"
            if at >= self._n_names and cell in (_HARMED, _UNSETTLED):
                style += f";color:{_RED};font-weight:bold"
            parts.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"


def _segment(row: Any) -> str:
    return "all" if getattr(row, "by", None) is None else f"{row.by} = {row.segment}".removesuffix(" 00:00:00")


def _guardrail_in_words(row: Any) -> str:
    return _HARMED if getattr(row, "harmed", False) else {None: "", True: "passed", False: _UNSETTLED}[row.passed]


def _check_in_words(name: object, check: pd.Series) -> str:
    verdict = f"{'passed' if check['passed'] else 'FAILED'} (p {p_in_words(check['p_value'])})"
    return f"{str(name).capitalize()}: {'not checked' if np.isnan(check['p_value']) else verdict}. {check['note']}"


def _escape_markdown(text: str) -> str:
    return html.escape(_MARKUP.sub(r"\\\g<0>", text), quote=False)
