"""What people and spreadsheets put in a cell besides its value: stray spaces, and ways to say that there is none."""

import re
import unicodedata
from collections.abc import Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\x00\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
#: Joiners and direction marks, which are part of ordinary words in Persian, Hebrew and Indic scripts.
JOINERS = "\u200c\u200d\u200e\u200f\u061c"
_NEEDLESS_SPACE = re.compile(r"(?<!\d) | (?!\d)")
#: What pasting leaves behind: terminal colours, HTML and a full stop; and quotes or Markdown's bold around the whole.
_DEBRIS = re.compile(r"""\x1b\[[\d;]*m|</?(?:b|i|u|p|br|em|strong|span|div)\b[^<>]*>|&nbsp;|(?<=\w)\.$""")
_WRAPPED = re.compile(r"""(\*\*|"|')(.+)\1""")
_OUTER_ZEROS = re.compile(r"(?<=\|)0+(?=\d)|\.0+(?=\||$)")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|ERROR)!|NAME\?|#{2,})|Err:\d{3}")
_NO_VALUE = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", ".", "-", "--", "\u2013", "\u2014"}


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
