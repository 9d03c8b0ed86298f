"""Gather what the rows' tests have to say, so that each kind of message stands once, with the rows that it is about."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .._data import show, show_all
from .._runtime import Caution, gathering
from ..exceptions import NoComparisonError
from ._rows import Place

#: The tests' messages name their own arguments and attributes. These are the readout's words for them.
_WORDS = {
    " (scale='absolute')": "",
    "Use scale='absolute', or negate `Y`.": "Report the absolute effect, or negate the metric.",
    "`effect_` and `confint_`": "the effect and its interval",
    "`effect_` treats": "The effect treats",
    "`effect_`": "the effect",
    ", so `confint_` is None": "",
    " `randomization_confint_` is valid if the effect is constant.": "",
    "use a test that takes `fixed_weights=False`, with its default statistic": "pass `fixed_weights=False`",
    "Use statistic='studentized'.": "Randomize more than one unit to each arm.",
    "`q`": "`quantile=`",
    "compare means with RandomizationTest": "compare means",
    "to cap a skewed outcome": "to cap a skewed metric, as `Metric(..., cap=0.99)` does",
    " in `Y`": "",
    "`Y`": "the metric",
    "`X`": "`covariates`",
    "`A`": "`treatment`",
}
_VARYING = re.compile(r"[\d.,%]+")


def in_readout_words(message: str) -> str:
    for theirs, ours in _WORDS.items():
        message = message.replace(theirs, ours)
    return message


class Notes:
    def __init__(self) -> None:
        self._found: dict[str, dict[Caution, dict[Place, None]]] = {}

    def add(self, cautions: Iterable[Caution], place: Place) -> None:
        for caution in cautions:
            self._found.setdefault(_VARYING.sub("", caution.kind), {}).setdefault(caution, {})[place] = None

    @contextmanager
    def about(self, places: list[Place]) -> Iterator[None]:
        """Keep the cautions that arise for these rows, and name the rows in any error."""
        with gathering() as cautions:
            try:
                yield
            except NoComparisonError as error:
                raise NoComparisonError(f"{_name(places)}: {in_readout_words(str(error))}") from error
        for place in places:
            self.add(cautions, place)

    def merged(self) -> Iterator[Caution]:
        for variants in self._found.values():
            (caution, places), *others = variants.items()
            message = f"{_name(places)}: {in_readout_words(caution.message)}"
            if others:
                names = [_name(own) + f" ({other.unit})" * bool(other.unit) for other, own in others]
                message += f" A similar warning applies to {'; '.join(names[:6])}{'; and more' * (len(names) > 6)}."
            yield caution._replace(message=message)


def _name(places: Iterable[Place]) -> str:
    """Name rows by their metrics and arms, and by their segments unless one of them is for everyone."""
    metrics, arms, segments = ({} for _ in range(3))  # type: ignore[var-annotated]
    for place in places:
        metrics[place.metric], arms[place.arm], segments[place.by, place.segment] = None, None, None
    name = f"{show_all(metrics)} in arm{'s' * (len(arms) > 1)} {show_all(arms)}"
    if (None, None) in segments:
        return name
    conditions = [f"{by} is {show(segment)}" for by, segment in segments]
    return f"{name}, where {' or '.join(conditions[:4])}{', and elsewhere' * (len(conditions) > 4)}"
