"""Check a custom design's assignments against the blocks, clusters and chances that it declares."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from .._data import as_numbers, as_vector, check_lengths, show_all
from .._draws import Grouped, Law, Permutation, Plan, Sampler
from .._runtime import warn
from .._typing import Array, Values
from ..exceptions import PowerWarning
from ._arms import match_arms, read_arms
from ._groups import Groups

_PILOT_DRAWS = 200
_COINCIDENCES = 30  # Two units that are never apart, in this many draws of each arm, are so by design.


class Declaration:
    """The `groups`, and what some `examples` of assignments, one a row, show of their arm sizes."""

    def __init__(self, groups: Groups, examples: Array, n_arms: int) -> None:
        self._groups, self._n_arms, n_rows = groups, n_arms, examples.shape[1]
        self.clusters, self._strata = groups.clusters(groups.size(n_rows)), groups.strata(n_rows)
        self._blocks: Permutation | None = None
        self._declared = groups.n_rows is not None
        if not self._declared:
            return
        units = np.array([self.per_unit(row, "One of the design's assignments") for row in examples])
        self._refuse_undeclared_clusters(units)
        sizes = np.array([self._sizes(row) for row in units])
        if (varies := np.ptp(sizes, axis=0).any(axis=1)).any():
            if groups.block_names is not None:
                warn(
                    f"{groups.block(int(varies.argmax()))} does not have the same arm sizes in every assignment, so "
                    "the outcomes are not adjusted for block effects. To adjust for them, put the blocks in `X`.",
                    PowerWarning,
                )
        elif groups.block_names is not None:
            self._blocks = Permutation(units[0], self._strata, n_arms)

    def per_unit(self, codes: Array, name: str) -> Array:
        """Reduce an assignment of rows to one of randomized units, after checking that it keeps to the groups."""
        units = self._groups.per_cluster(
            codes,
            f"{name} puts cluster {{cluster}} in different arms (rows {{rows}}), but `clusters` are assigned whole.",
        )
        if self._blocks is not None and (differs := (self._sizes(units) != self._blocks.counts).any(axis=1)).any():
            block = int(differs.argmax())
            raise ValueError(
                f"{self._groups.block(block)} has the arm sizes {self._sizes(units)[block].tolist()} in {name}, but "
                f"{self._blocks.counts[block].tolist()} in the design's other assignments. If its sizes can vary, "
                "leave `blocks` out and put them in `X`."
            )
        return units

    def law(self, of_units: Law) -> Law:
        return Grouped(of_units, self._blocks) if self._declared else of_units

    def _sizes(self, units: Array) -> Array:
        shape = self._strata.max() + 1, self._n_arms
        return np.bincount(self._strata * self._n_arms + units, minlength=np.prod(shape)).reshape(shape)

    def _refuse_undeclared_clusters(self, units: Array) -> None:
        moves = np.flatnonzero(np.minimum((units == 0).sum(axis=0), (units > 0).sum(axis=0)) >= _COINCIDENCES)
        _, first, kinds = np.unique(units[:, moves], axis=1, return_index=True, return_inverse=True)
        if (repeated := np.flatnonzero(first[kinds.ravel()] != np.arange(len(moves)))).size:
            pair = moves[[first[kinds.ravel()[repeated[0]]], repeated[0]]]
            one, other = (int(np.argmax(self.clusters == unit)) for unit in pair)
            raise ValueError(
                f"Rows {one} and {other} always get the same arm, so they are one randomized unit. Give them one label "
                "in `clusters`."
            )


def sampler_plan(sampler: Any, groups: Groups, probabilities: Any, A: Array | None) -> Plan:
    """Return the plan of a design that is known by its `sampler`, after trying that out."""

    def call(rng: np.random.Generator) -> Array:
        return as_vector(sampler(rng), "sampler(rng)")

    rng = np.random.Generator(np.random.PCG64(0))
    first = call(rng)
    if not np.array_equal(first, call(np.random.Generator(np.random.PCG64(0)))):
        raise ValueError(
            "`sampler` gave two different assignments from the same generator, so no result could be "
            "reproduced. Draw only from the `rng` that it is given."
        )

    def checked(row: Array) -> Array:
        check_lengths(**{"design": len(first), "sampler(rng)": len(row)})
        return row

    check_lengths(**{"A": None if A is None else len(A), "sampler(rng)": len(first), "design": groups.n_rows})
    rows = chain([first], (checked(call(rng)) for _ in range(_PILOT_DRAWS)))
    pilot = [(codes.astype(np.int16), seen) for codes, seen in (read_arms(row, "sampler(rng)") for row in rows)]
    arms = read_arms(np.concatenate([seen for _, seen in pilot]))[1]
    examples = np.array([match_arms(seen, arms).astype(np.int16)[codes] for codes, seen in pilot])
    declaration = Declaration(groups, examples, len(arms))
    observed = np.empty(0, np.int64) if A is None else declaration.per_unit(match_arms(A, arms), "`A`")
    stated = None
    if probabilities is not None:
        stated = groups.probabilities(_chance_table(probabilities, arms, len(first)))

    def sample(rng: np.random.Generator) -> Array:
        return declaration.per_unit(match_arms(checked(call(rng)), arms, "sampler(rng)"), "`sampler(rng)`")

    law = Sampler(sample, int(declaration.clusters.max()) + 1, len(arms), stated)
    return Plan(declaration.law(law), arms, declaration.clusters, observed)


def _chance_table(probabilities: float | Values | Mapping[Any, float | Values], arms: Array, n_units: int) -> Array:
    """Return the stated chances as (units, arms)."""
    labels = arms.tolist()
    if isinstance(probabilities, Mapping):
        by_arm = probabilities
    else:
        treated = as_numbers(probabilities, "probabilities")
        by_arm = {1: treated, 0: 1 - treated}
    if set(by_arm) != set(labels):
        raise ValueError(
            f"`sampler` gives the arms {show_all(labels)}, so `probabilities` must map each of them to its assignment "
            "probabilities."
        )
    table = np.empty((n_units, len(labels)))
    for column, label in zip(table.T, labels, strict=True):
        chances = as_numbers(by_arm[label], "probabilities")
        if chances.shape not in ((), (n_units,)):
            raise ValueError(f"`probabilities` has shape {chances.shape}, but `sampler` assigns {n_units} units.")
        column[:] = chances
    if (bad := ~((table >= 0).all(axis=1) & (np.abs(table.sum(axis=1) - 1) <= 1e-6))).any():
        raise ValueError(
            f"`probabilities` must lie between 0 and 1 and sum to 1 over the arms, but row {bad.argmax()} has "
            f"{show_all(table[bad.argmax()])} for the arms {show_all(labels)}."
        )
    return table / table.sum(axis=1, keepdims=True)
