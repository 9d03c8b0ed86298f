"""What people and spreadsheets put in a cell besides its value, and how to write values and places back to them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\x00\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
#: Joiners and direction marks, which are part of ordinary words in Persian, Hebrew and Indic scripts.
JOINERS = "\u200c\u200d\u200e\u200f\u061c"
_NEEDLESS_SPACE = re.compile(r"(?<!\d) | (?!\d)")
#: What pasting leaves behind: terminal colours, HTML and a full stop; and quotes or Markdown's bold around the whole.
_DEBRIS = re.compile(r"""\x1b\[[\d;]*m|</?(?:b|i|u|p|br|em|strong|span|div)\b[^<>]*>|&nbsp;|(?<=\w)\.$""")
_WRAPPED = re.compile(r"""(\*\*|"|')(.+)\1""")
_OUTER_ZEROS = re.compile(r"(?<=\|)0+(?=\d)|\.0+(?=\||$)")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|ERROR)!|NAME\?|#{2,})|Err:\d{3}")
_CONTROL_CODES = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_NO_VALUE = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", ".", "-", "--", "\u2013", "\u2014"}
#: Row r of part k has the number k * PART_STRIDE + r, which needs no count of the earlier parts.
PART_STRIDE = 2**40


def decoded(cell: Any) -> Any:
    """Read bytes as UTF-8. Those that are no text, such as binary ids, are written as a UUID or in hexadecimal."""
    if not isinstance(cell := cell.bytes if isinstance(cell, UUID) else cell, bytes):
        return cell
    with suppress(UnicodeDecodeError):
        if not _CONTROL_CODES.search(cell):
            return cell.decode()
    return str(UUID(bytes=cell)) if len(cell) == 16 else f"0x{cell.hex()}"


def trim(text: str) -> str:
    """Remove invisible characters and outer spaces, and write every run of spaces as one."""
    return " ".join((text if text.isprintable() else text.translate(_INVISIBLE)).split())


def fold(text: str) -> str:
    """Return a label without its case, spacing and markup. A space between digits stays: "1 12" is no "11 2"."""
    if text.isascii() and text.isalnum():
        return text.lower()
    text = trim(unicodedata.normalize("NFKC", text)).casefold()
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[2]
    return _NEEDLESS_SPACE.sub("", trim(_DEBRIS.sub("", text)) or text)


def plainly_distinct(labels: Sequence[object]) -> bool:
    """Whether these are plain texts, none blank, that `fold` keeps apart. It is quick for a million ids."""
    if not all(type(label) is str for label in labels):
        return False
    joined = "|".join(labels)  # type: ignore[arg-type]
    if not (joined.isascii() and joined.isprintable()) or any(mark in joined for mark in "<&*\"'#:"):
        return False
    keys = _OUTER_ZEROS.sub("", "|" + joined.lower().replace(" ", "")).replace(".", "").split("|")[1:]
    return len(keys) == len(labels) == len(set(keys) - {""})


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not trim(cell)


def says_no_value(cell: object) -> bool:
    """Whether this is how a file marks a missing number or date. Among labels, "NA" or "none" may be meant."""
    return isinstance(cell, str) and trim(cell).lower() in _NO_VALUE


def is_spreadsheet_error(cell: object) -> bool:
    return isinstance(cell, str) and _SPREADSHEET_ERROR.fullmatch(cell.strip()) is not None


def show(value: object) -> str:
    """Write a label as the user typed it, without NumPy's wrapper."""
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value))
    if isinstance(value, pd.Period):
        return str(value)
    value = value.item() if isinstance(value, np.generic) else value
    text = repr(value)
    if isinstance(value, str) and any(letter.isalpha() and not letter.isascii() for letter in value):
        for joiner in JOINERS:  # Among Latin letters they are strays, which a message must make visible.
            text = text.replace(repr(joiner)[1:-1], joiner)
    return text


def show_all(values: Iterable[object], most: int = 6) -> str:
    values = list(values)
    return ", ".join([show(value) for value in values[:most]] + ["..."] * (len(values) > most))


def place(index: Any) -> str:
    """Describe a position in a vector or a matrix."""
    index = np.atleast_1d(index)
    return f"row {index[0]}" + (f", column {index[1]}" if len(index) > 1 else "")


@dataclass(frozen=True)
class Source:
    """Where values came from, so that a message can name the argument, the column and the row.

    `rows` holds the user's row of each value, where that is not its position, and `columns` the names of a table's.
    If the table was read in `parts`, these are their names, and a row is numbered as `PART_STRIDE` says.
    """

    title: str
    columns: Sequence[Any] = ()
    rows: Any = None
    shape: tuple[int, ...] = ()  # Of the matrix that the values were flattened from.
    parts: Sequence[str] = ()

    @classmethod
    def of(cls, data: object, name: "str | Source") -> "Source":
        """Describe an argument."""
        if isinstance(name, Source):
            return name
        if isinstance(data, pd.Series) and data.name is not None:
            return cls(f"`{name}`", [data.name])
        return cls(f"`{name}`", list(data.columns) if isinstance(data, pd.DataFrame) else ())

    def __str__(self) -> str:
        return self.title

    def at(self, positions: Any) -> "Source":
        """Describe a selection of the values."""
        return replace(self, rows=np.asarray(positions) if self.rows is None else self.rows[positions])

    def flattened(self, shape: tuple[int, ...]) -> "Source":
        return replace(self, shape=shape if len(shape) > 1 else ())

    def place(self, position: Any) -> str:
        row, column = int(position if self.rows is None else self.rows[position]), 0
        if self.shape:
            row, column = np.unravel_index(row, self.shape)[:2]  # type: ignore[assignment]
        where = f"row {row % PART_STRIDE} of {self.parts[row // PART_STRIDE]}" if self.parts else place(row)
        if self.columns:
            return f"{where}, column {show(self.columns[column])}"
        return f"{where}, column {column}" if self.shape else where
