"""The rows of a multi-arm test: which arms each compares, and with which coefficients."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._data import check_real, find_label, show, show_all
from .._typing import Array, Label


class Hypothesis(NamedTuple):
    """`keys` name the row in `results_`. The null holds each unit to arms of the same kind as its own."""

    keys: dict[str, Any]
    coefficients: Array
    kinds: Array | None = None
    has_lift: bool = True

    @property
    def size(self) -> float:
        """Any contrast is this many times the difference between two weighted means of arms."""
        return float(self.coefficients.clip(min=0).sum())

    @property
    def name(self) -> str:
        return " against ".join(map(show, self.keys.values()))


def pairs(labels: list[Label], control: Label) -> list[Hypothesis]:
    """Each arm against `control`; or, if that is None, every two arms."""
    arms = np.arange(len(labels))
    if control is None:
        chosen = [(second, first) for first, second in combinations(range(len(labels)), 2)]
    else:
        chosen = [(arm, labels.index(control)) for arm, label in enumerate(labels) if label != control]
    return [
        Hypothesis({"arm": labels[arm], "control": labels[other]}, 1.0 * (arms == arm) - (arms == other))
        for arm, other in chosen
    ]


def named(contrasts: Any, labels: list[Label]) -> list[Hypothesis]:
    """Check the user's `{name: {arm: coefficient}}`."""
    if (
        not isinstance(contrasts, Mapping)
        or not contrasts
        or not all(isinstance(c, Mapping) for c in contrasts.values())
    ):
        raise ValueError(
            "`contrasts` must map names to the arms' coefficients, as in {'any drug': {'low': 0.5, 'high': 0.5, "
            f"'placebo': -1}}}}, but got {contrasts!r}."
        )
    return [Hypothesis({"contrast": name}, _coefficients(name, given, labels)) for name, given in contrasts.items()]


def _coefficients(name: Label, given: Mapping[Label, Any], labels: list[Label]) -> Array:
    coefficients = np.zeros(len(labels))
    for arm, coefficient in given.items():
        if (position := find_label(arm, labels)) is None:
            raise ValueError(
                f"Contrast {show(name)} names {show(arm)}, but the arms of `A` are {show_all(labels, 20)}."
            )
        coefficients[position] += check_real(coefficient, f"contrasts[{name!r}][{arm!r}]")
    if not coefficients.any() or abs(coefficients.sum()) > 1e-9 * np.abs(coefficients).sum():
        raise ValueError(
            f"The coefficients of contrast {show(name)} must add up to 0, and not all be 0, but they add up to "
            f"{coefficients.sum():g}. To pool arms, share a coefficient among them, as in 1/3 for each of three."
        )
    return coefficients
