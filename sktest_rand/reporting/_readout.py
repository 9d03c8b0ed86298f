"""The table that people share, as text, HTML, Markdown and a plot."""

import html
import re
import textwrap
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._inputs import check_choice
from .._report import CONSTANT_ONLY, as_text, estimate_in_words, in_digits, last_digit, p_in_words, text_width
from .._typing import Label
from ..plotting import ForestDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_NAMES = 2  # The first columns hold names, and the rest numbers.
#: What Markdown would read as emphasis, a link, a cell's end or mathematics. Within a word, "_" is plain.
_MARKUP = re.compile(r"[\\`*\[\]|$~@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


@dataclass(frozen=True, repr=False, eq=False)
class Readout:
    """What `analyze` found. It prints as a table, in a terminal and in a notebook.

    Attributes
    ----------
    table : DataFrame
        For each `metric` and `arm`: the arm's `n` rows with a value, `control_mean` and `mean`, the `effect` from `low`
        to `high`, the `lift` from `lift_low` to `lift_high` (0.05 is 5%), the `p_value` and the `adjusted_p_value`
        for no effect at all, the effect's `standard_error`, and the `average_p_value` that agrees with its interval.
    checks : DataFrame
        For "sample ratio" and, with covariates, "covariate balance": the `p_value`, whether it `passed` at the level
        0.001, and a `note`.
    control, confidence_level
    adjusted : bool
        Whether the effects are adjusted for covariates. The means never are.
    guarantee : str
        The weakest of the rows'.
    cautions : tuple of str
    remarks : tuple of str
        Explanations that are no warnings, such as of a significant p-value beside an interval that holds 0.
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

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(text_width, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell + " " * (width - text_width(cell)) if at < _N_NAMES else cell.rjust(width)
                for at, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        notes = [textwrap.fill(note, min(len(lines[0]), 120), subsequent_indent="  ") for note in self._notes()]
        return "\n".join([*lines, "", *notes])

    def to_markdown(self) -> str:
        """Return the table and its notes as Markdown."""
        header, *rows = ([*map(_escape_markdown, row[:_N_NAMES]), *row[_N_NAMES:]] for row in self._cells())
        rule = [":--" if at < _N_NAMES else "--:" for at in range(len(header))]
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
        return "\n".join([*lines, "", *(f"- {_escape_markdown(note)}" for note in self._notes())]) + "\n"

    def to_html(self) -> str:
        """Return the table and its notes as HTML."""
        header, *rows = self._cells()
        body = "\n".join(_html_row(row, "td") for row in rows)
        notes = "\n".join(f"<li>{html.escape(note)}</li>" for note in self._notes())
        # The classes stop a notebook from typesetting a name with two dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">\n'
            f'<table style="border-collapse:collapse">\n<thead>{_html_row(header, "th")}</thead>\n'
            f'<tbody>\n{body}\n</tbody>\n</table>\n<ul style="font-size:90%">\n{notes}\n</ul>\n</div>'
        )

    def _repr_html_(self) -> str:
        return self.to_html()

    def plot(self, ax: "Axes | None" = None, *, scale: str | None = None) -> ForestDisplay:
        """Draw a forest plot, of the lifts with `scale="relative"` or the effects with "absolute".

        By default it shows the lifts, which all metrics can share an axis for, unless none of them is bounded.
        """
        table = self.table
        if scale is None:
            scale = "relative" if np.isfinite(table["lift_high"] - table["lift_low"]).any() else "absolute"
        check_choice(scale, "scale", ("absolute", "relative"))
        if scale == "relative":
            table = table.assign(effect=table["lift"], low=table["lift_low"], high=table["lift_high"])
        labels = [f"{metric}: {arm}" for metric, arm in zip(table["metric"], table["arm"], strict=True)]
        return ForestDisplay(table, labels, round(1 - self.confidence_level, 12), scale == "relative").plot(ax)

    def _cells(self) -> list[list[str]]:
        interval = f"{100 * self.confidence_level:g}% interval"
        header = ["metric", "arm", "n", "control", "mean", "effect", interval, "lift", interval, "p", "adj. p"]
        return [header, *map(_in_words, self.table.itertuples())]

    def _notes(self) -> list[str]:
        method = (
            f"Effects are against {as_text(self.control)}"
            + (", and are adjusted for the covariates; the means are not" if self.adjusted else "")
            + ". Each interval holds on its own; adj. p is Holm's, over all rows."
            + " With this design and model, they hold for constant effects only." * (self.guarantee == CONSTANT_ONLY)
        )
        checks = [
            f"{str(name).capitalize()}: {'passed' if check['passed'] else 'FAILED'} "
            f"(p {p_in_words(check['p_value'])}). {check['note']}"
            for name, check in self.checks.iterrows()
        ]
        return [
            method,
            *checks,
            *map(as_text, self.remarks),
            *(f"Caution: {as_text(caution)}" for caution in self.cautions),
        ]


def _in_words(row: Any) -> list[str]:
    last = last_digit(row.effect, row.low, row.high)
    return [
        as_text(row.metric),
        as_text(row.arm),
        f"{row.n:,}",
        in_digits(row.control_mean, last),
        in_digits(row.mean, last),
        *estimate_in_words(row.effect, row.low, row.high),
        *estimate_in_words(row.lift, row.lift_low, row.lift_high, percent=True),
        p_in_words(row.p_value),
        p_in_words(row.adjusted_p_value),
    ]


def _escape_markdown(text: str) -> str:
    return html.escape(_MARKUP.sub(r"\\\g<0>", text), quote=False)


def _html_row(cells: list[str], tag: str) -> str:
    style = "padding:2px 10px;white-space:nowrap;text-align:"
    parts = (
        f'<{tag} style="{style}{"left" if at < _N_NAMES else "right"}">{html.escape(cell)}</{tag}>'
        for at, cell in enumerate(cells)
    )
    return f"<tr>{''.join(parts)}</tr>"
