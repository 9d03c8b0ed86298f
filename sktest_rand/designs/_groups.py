"""Blocks and clusters: which rows are randomized together, and which are randomized against each other."""

import numpy as np

from .._data import as_labels, check_indexes, check_integer, check_lengths, index_of, show
from .._typing import Array, Values


class Groups:
    """The checked `blocks` and `clusters` of a design. `n_rows` is None until something shows it."""

    _blocks: Array | None
    _clusters: Array | None
    block_names: Array | None
    cluster_names: Array | None

    def __init__(self, blocks: Values | None, clusters: Values | None, n_units: int | None) -> None:
        self._blocks, self.block_names = (None, None) if blocks is None else as_labels(blocks, "blocks")
        self._clusters, self.cluster_names = (None, None) if clusters is None else as_labels(clusters, "clusters")
        lengths = {
            "blocks": None if self._blocks is None else len(self._blocks),
            "clusters": None if self._clusters is None else len(self._clusters),
            "n_units": None if n_units is None else check_integer(n_units, "n_units", 1),
        }
        check_lengths(**lengths)
        check_indexes(blocks=index_of(blocks), clusters=index_of(clusters))
        self.n_rows = next((length for length in lengths.values() if length is not None), None)
        self._sized_by = next((name for name, length in lengths.items() if length is not None), "design")
        self.index = index_of(blocks) if index_of(blocks) is not None else index_of(clusters)
        if self._blocks is not None:
            self._blocks = self.per_cluster(
                self._blocks,
                "Cluster {cluster} lies in more than one block (rows {rows}), but a cluster is assigned whole, "
                "within one block. If cluster labels restart in each block, make them unique.",
            )

    def size(self, n_rows: int | None, remedy: str = "`n_units`") -> int:
        """Return the number of rows, from the assignment if there is one."""
        check_lengths(**{"A": n_rows, self._sized_by: self.n_rows})
        n_rows = self.n_rows if n_rows is None else n_rows
        if n_rows is None:
            raise ValueError(f"The design does not know how many units there are. Declare {remedy}, or pass `A`.")
        if n_rows == 0:
            raise ValueError("The experiment has no units: `A` is empty.")
        return n_rows

    def clusters(self, n_rows: int) -> Array:
        return np.arange(n_rows) if self._clusters is None else self._clusters

    def strata(self, n_rows: int) -> Array:
        """The block of each cluster."""
        if self._blocks is not None:
            return self._blocks
        return np.zeros(n_rows if self.cluster_names is None else len(self.cluster_names), np.int64)

    def block(self, code: int) -> str:
        return "The experiment" if self.block_names is None else f"Block {show(self.block_names[code])}"

    def per_cluster(self, values: Array, complaint: str) -> Array:
        """Reduce per-row values to one per cluster, refusing a cluster whose rows disagree."""
        if self._clusters is None or self.cluster_names is None:
            return values
        first = np.empty(len(self.cluster_names), np.int64)
        first[self._clusters[::-1]] = np.arange(len(values))[::-1]
        differs = (values != values[first[self._clusters]]).reshape(len(values), -1).any(axis=1)
        if differs.any():
            row = int(np.argmax(differs))
            cluster = self._clusters[row]
            name, rows = show(self.cluster_names[cluster]), f"{first[cluster]} and {row}"
            raise ValueError(complaint.format(cluster=name, rows=rows))
        return values[first]

    def assignment(self, codes: Array) -> Array:
        return self.per_cluster(
            codes,
            "Cluster {cluster} has units in different arms (rows {rows}), but the design assigns whole "
            "clusters. Check `A`, or pass `blocks=` if units were randomized within these groups.",
        )

    def probabilities(self, values: Array) -> Array:
        return self.per_cluster(
            values, "Cluster {cluster} has different probabilities in rows {rows}, but it is assigned whole."
        )
