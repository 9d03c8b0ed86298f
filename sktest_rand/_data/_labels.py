"""Turn labels into codes, and treatment labels into 0 and 1."""

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array, Label, Values
from ._numbers import is_number
from ._tables import as_array, as_vector, distinct_cells, to_pandas
from ._text import Source, decoded, fold, is_spreadsheet_error, plainly_distinct, show, show_all

_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:\.0+)?")  # A spreadsheet drops the zero of "07", and pandas writes "7.0".
_TREATED = ("1", "true", "t", "yes", "y", "on", "treated", "treatment", "intervention")
_CONTROL = ("0", "false", "f", "no", "n", "off", "control", "untreated")
#: Among several arms, a letter such as "f" or "n" is only a name.
_PLAINLY_CONTROL = ("0", "false", "no", "none", "off", "control", "ctrl", "untreated", "placebo", "holdout")
_MEANINGS = dict.fromkeys(_TREATED, 1) | dict.fromkeys(_CONTROL, 0)


def label_codes(data: object, name: str | Source) -> tuple[Array, Array]:
    """Return integer codes and their labels, taking the labels as they are.

    Codes follow the order of first appearance, so they do not depend on how the labels sort.
    """
    return _factorize(data, name)[:2]


def as_labels(data: object, name: str | Source) -> tuple[Array, Array]:
    """Return `label_codes` of a user's labels, refusing any that may not mean what they seem to."""
    codes, labels, source = _factorize(data, name)
    check_whole_digits(labels, source)
    if labels.dtype.kind in "OU" and not plainly_distinct(labels.tolist()):
        _check_spellings(labels, source)
    return codes, labels


def check_whole_digits(labels: Array, source: Source) -> None:
    """Refuse ids or periods that are stored as floats too large for their type to hold every whole number."""
    if labels.dtype.kind != "f":
        return
    if (inexact := np.isfinite(labels) & (np.abs(labels) >= 2.0 ** (np.finfo(labels.dtype).nmant + 1))).any():
        raise ValueError(
            f"{source} holds {show(labels[inexact.argmax()])} in {source.place(inexact.argmax())}. As a "
            f"{labels.dtype}, an id this long has lost its last digits and may have merged with others. Read the "
            "column as text or as integers, from a source that still has those digits."
        )


def check_arms(A: Values | None, name: str = "A") -> Any:
    """Return an assignment of any shape as it is, after refusing an arm that is spelled in two ways."""
    table = to_pandas(A, name)
    if A is not None and (values := as_array(table, name)).dtype.kind in "OU":
        as_labels(values.ravel(), Source.of(table, name).flattened(values.shape))
    return A


def _factorize(data: object, name: str | Source) -> tuple[Array, Array, Source]:
    data = to_pandas(data, str(name))
    source = Source.of(data, name)
    codes, labels, of_labels = distinct_cells(as_vector(data, name), source)
    if (missing := codes < 0).any():
        row = int(missing.argmax())
        remedy = " If the table ends in blank rows, drop them first, as `dropna(how='all')` does." * bool(
            missing[row:].all()
        )
        raise ValueError(f"{source} is missing in {source.place(row)}. Every row needs a label.{remedy}")
    return codes, labels, of_labels


def _check_spellings(labels: Array, source: Source) -> None:
    """A cluster that is spelled in two ways would be redrawn as two, and the test would reject too often."""
    seen: dict[str, int] = {}
    for at, label in enumerate(labels.tolist()):
        key = _spelling(label)
        if not key or (key[0] in "#e" and is_spreadsheet_error(label)):
            raise ValueError(
                f"{source} is missing in {source.place(at)}, which holds {label!r}. Every row needs a label."
            )
        if (first := seen.setdefault(key, at)) != at:
            raise ValueError(
                f"{source} holds both {show(labels[first])} and {show(label)} (in {source.place(first)} and in "
                f"{source.place(at)}), which differ only in case, spacing, markup or type. If they are the same label, "
                "spell them the same way. If they are different, replace the labels by integer codes, as "
                "`pandas.factorize(column)[0]` does."
            )


def _spelling(label: Label) -> str:
    if isinstance(label := decoded(label), str):
        text = fold(label)
        return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text
    if isinstance(label, datetime.date | np.datetime64):
        moment = pd.Timestamp(label)
        return str(moment if moment.tz is None else moment.tz_convert("UTC")).removesuffix(" 00:00:00")
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(label))
    if isinstance(label, float | Decimal):
        return str(int(label) if float(label).is_integer() else float(label))
    return str(label).lower()


def label_key(label: Label) -> str:
    """The same text for all ways of storing one label: as text or bytes, 1, 1.0 or True, or a time in any unit."""
    return _spelling(int(label) if isinstance(label, bool) else label)


def find_label(wanted: Label, labels: Sequence[Label]) -> int | None:
    """Return the position of a label that the user named, whatever its case and spacing."""
    if wanted in labels:
        return list(labels).index(wanted)
    spellings = [_spelling(label) for label in labels]
    return spellings.index(_spelling(wanted)) if spellings.count(_spelling(wanted)) == 1 else None


def plain_meanings(labels: Sequence[Label]) -> list[int] | None:
    """Return 1 for a label that plainly means treated and 0 for one that means control, or None unless all do."""
    meanings = [_MEANINGS.get(_spelling(label), -1) for label in labels]
    return meanings if -1 not in meanings and len(set(meanings)) == len(meanings) else None


def as_binary(data: object, name: str | Source, treated: Label = None, remedy: str | None = None) -> Array:
    """Return 0 and 1, from those numbers, from words such as "yes" and "no", or from the label `treated`."""
    data = to_pandas(data, str(name))
    values = as_array(data, name)
    if treated is None and values.dtype.kind in "biuf" and ((values == 0) | (values == 1)).all():
        return values.astype(np.int64, order="C")
    source = Source.of(data, name).flattened(values.shape)
    codes, found = as_labels(values.ravel(), source)
    labels = found.tolist()
    if treated is not None:
        if len(labels) > 2:
            raise ValueError(f"{source} must hold two arms, but holds {show_all(labels)}. Recode it as two.")
        if (position := find_label(treated, labels)) is None:
            raise ValueError(
                f"`treated={treated!r}` is not among the values {show_all(labels)}. {source} must contain the treated "
                "arm's label."
            )
        return (codes == position).astype(np.int64).reshape(values.shape)
    if (meanings := plain_meanings(labels)) is None:
        at = next((at for at, label in enumerate(labels) if plain_meanings([label]) is None), len(labels) - 1)
        if remedy is None:
            remedy = (
                ""
                if is_number(labels[at])
                else f"Convert it by comparing it with the label that means 1, as in `== {labels[at]!r}`."
            )
        raise ValueError(
            f"{source} must be 0 or 1, but {source.place(np.argmax(codes == at))} holds {show(labels[at])} (its values "
            f"are {show_all(labels)}). {remedy if len(labels) <= 2 else 'Recode it as two arms.'}".strip()
        )
    return np.array(meanings, np.int64)[codes].reshape(values.shape)


def sorted_labels(column: pd.Series, source: Source) -> tuple[Array, Array]:
    """Return `as_labels` in an order that does not depend on the order of the rows."""
    codes, labels = as_labels(column, source)
    ranks, ordered = pd.factorize(labels, sort=True)
    return ranks[codes], np.asarray(ordered)


def ordered_labels(data: object, name: str | Source) -> tuple[Array, list[Label]]:
    """Return codes and labels in the order of an ordered categorical, or else sorted."""
    column = to_pandas(data, str(name))
    codes, labels = as_labels(column, name)
    if isinstance(dtype := getattr(column, "dtype", None), pd.CategoricalDtype) and dtype.ordered:
        order = np.argsort(dtype.categories.get_indexer(labels))
    else:
        order = np.argsort(pd.factorize(labels, sort=True)[0])
    return np.argsort(order).take(codes), as_objects(labels[order])


def as_objects(labels: Array) -> list[Label]:
    """Return labels as Python's objects. NumPy's `tolist` would turn times in nanoseconds into integers."""
    return (pd.Index(labels) if labels.dtype.kind in "mM" else labels).tolist()


def find_control(labels: Sequence[Label]) -> Label:
    """Return the one label that plainly means control, or None."""
    found = [label for label in labels if _spelling(label) in _PLAINLY_CONTROL]
    if not found and len(labels) == 2 and (meanings := plain_meanings(labels)):
        return labels[meanings.index(0)]
    return found[0] if len(found) == 1 else None
