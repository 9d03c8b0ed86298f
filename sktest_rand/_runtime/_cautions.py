"""Carry cautions as values, and turn them into warnings only when the user's call ends.

Python's own way to collect or hide warnings, `warnings.catch_warnings`, swaps state that all threads share. Whatever is
collected or hidden here belongs to the current thread alone.
"""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

from ..exceptions import EstimateWarning


class Caution(NamedTuple):
    """A warning that `fit` gives. A wrapper gives one for each `kind`, however many of its tests have it.

    If `unbounded` is set, it is given only where the final interval is infinite, or only where it is not. With a `row`
    of the user's data, "{unit}" in the message stands for that row's randomized unit; and "{effect}" for an `effect`.
    """

    kind: str
    message: str
    category: type[Warning] = EstimateWarning
    unbounded: bool | None = None
    row: int | None = None
    effect: float | None = None
    unit: str = ""  # The name of the row's unit, once it is in the message.


_GATHERED: ContextVar[dict[Caution, None] | None] = ContextVar("gathered", default=None)
_QUIET: ContextVar[bool] = ContextVar("quiet", default=False)


@contextmanager
def gathering() -> Iterator[Iterable[Caution]]:
    """Hold back the cautions that arise in this block, and yield them, each once and in order."""
    gathered: dict[Caution, None] = {}
    token = _GATHERED.set(gathered)
    try:
        yield gathered.keys()
    finally:
        _GATHERED.reset(token)


def issue(cautions: Iterable[Caution]) -> None:
    """Hand cautions to whatever is `gathering` them; or else warn, at the first caller outside this package."""
    if (gathered := _GATHERED.get()) is not None:
        gathered.update(dict.fromkeys(cautions))
        return
    frame, level, root = inspect.currentframe(), 1, os.path.dirname(os.path.dirname(__file__)) + os.sep
    while frame is not None and frame.f_code.co_filename.startswith(root):
        frame, level = frame.f_back, level + 1
    for caution in cautions:
        warnings.warn(caution.message, caution.category, stacklevel=level)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a caution from a step that has no result to attach it to."""
    issue([Caution(message, message, category)])


class _MatchesWhileQuiet(type):
    def __subclasscheck__(cls, other: type) -> bool:
        return _QUIET.get() or other is cls


class _AnyWarningWhileQuiet(Warning, metaclass=_MatchesWhileQuiet):
    """As a filter's category, it matches every warning in a thread that runs `quietly`, and none in the others."""


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the warnings that other libraries give in this block."""
    filters: Any = warnings.filters
    ignore, token = ("ignore", None, _AnyWarningWhileQuiet, None, 0), _QUIET.set(True)
    filters.insert(0, ignore)
    try:
        yield
    finally:
        _QUIET.reset(token)
        with suppress(ValueError):  # The filters were reset in the meantime.
            filters.remove(ignore)
