"""Gather what the rows' tests have to say, so that each message stands once, with the rows that it is about."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .._inputs import show, show_all
from .._runtime import Caution, gathering
from .._typing import Label
from ..exceptions import NoComparisonError


class Notes:
    def __init__(self) -> None:
        self._places: dict[Caution, dict[Label, dict[Label, None]]] = {}

    def add(self, cautions: Iterable[Caution], metric: Label, arm: Label) -> None:
        for caution in cautions:
            self._places.setdefault(caution, {}).setdefault(metric, {})[arm] = None

    @contextmanager
    def about(self, metrics: list[Label], arm: Label) -> Iterator[None]:
        """Keep the cautions that arise for these rows, and name the rows in any error."""
        with gathering() as cautions:
            try:
                yield
            except NoComparisonError as error:
                raise NoComparisonError(f"{show_all(metrics)} in arm {show(arm)}: {error}") from error
        for metric in metrics:
            self.add(cautions, metric, arm)

    def merged(self) -> Iterator[Caution]:
        for caution, places in self._places.items():
            arms = dict.fromkeys(arm for found in places.values() for arm in found)
            rows = f"{show_all(places)} in arm{'s' * (len(arms) > 1)} {show_all(arms)}"
            yield caution._replace(message=f"{rows}: {caution.message}")
