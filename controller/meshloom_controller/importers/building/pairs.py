"""Directed pairs of numbered nodes, each with a value: a link's capacity, or a signal's level."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Values = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Pairs:
    source: Indices
    target: Indices
    value: Values

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, rows: Mask | Indices) -> "Pairs":
        return Pairs(self.source[rows], self.target[rows], self.value[rows])

    def __add__(self, other: "Pairs") -> "Pairs":
        return Pairs(
            np.r_[self.source, other.source], np.r_[self.target, other.target], np.r_[self.value, other.value]
        )

    def directed_keys(self) -> Indices:
        return self.source << 32 | self.target

    def undirected_keys(self) -> Indices:
        keys: Indices = np.minimum(self.source, self.target) << 32 | np.maximum(self.source, self.target)
        return keys

    def shares_ends_with(self, other: "Pairs") -> Mask:
        """Tell for each pair whether `other` joins the same two nodes, in either direction."""
        if not len(other):
            return np.zeros(len(self), np.bool_)
        keys, own = np.sort(other.undirected_keys()), self.undirected_keys()
        found: Mask = keys[np.searchsorted(keys, own) % len(keys)] == own
        return found

    def first_of_each_link(self) -> Indices:
        """Return the rows in which two nodes are first paired, in either direction."""
        return np.flatnonzero(is_first(self.undirected_keys()))

    def best(self, rank: Indices | None = None) -> "Pairs":
        """Keep one row for each direction, in order of first mention: the highest value of the top rank."""
        first = _first_rows(self.directed_keys())
        if (kept := first == np.arange(len(self))).all():
            return self
        values = self.value
        if rank is not None:
            values = np.where(rank == _maximum(rank, first)[first], values, -np.inf)
        return Pairs(self.source, self.target, _maximum(values, first))[kept]

    def without_equal_reverses(self) -> "Pairs":
        """A scenario lists a reverse direction only where it differs."""
        first = _first_rows(self.undirected_keys())
        differs: Mask = (first == np.arange(len(self))) | (self.value != self.value[first])
        return self[differs]

    def islands(self, nodes: int) -> Indices:
        """Return the number of each node's connected component."""
        return connected_components(self._matrix(nodes), directed=False)[1].astype(np.int64)

    def nearest(self, nodes: int, origins: Mask) -> tuple[Values, Indices]:
        """Return each node's hops to the nearest origin, and that origin. It is negative where none is."""
        if not origins.any():
            return np.full(nodes, np.inf), np.full(nodes, -1)
        hops, _, origin = dijkstra(
            self._matrix(nodes),
            directed=False,
            indices=np.flatnonzero(origins),
            return_predecessors=True,
            unweighted=True,
            min_only=True,
        )
        return hops, origin.astype(np.int64)

    def _matrix(self, nodes: int) -> "csr_array[np.float64]":
        ends = self.source.astype(np.int32), self.target.astype(np.int32)
        return csr_array((np.ones(len(self)), ends), shape=(nodes, nodes))


def is_first(keys: Indices) -> Mask:
    """Tell for each row whether no earlier one has its key."""
    found: Mask = _first_rows(keys) == np.arange(len(keys))
    return found


def _first_rows(keys: Indices) -> Indices:
    """Return for each row the first that has its key. `np.unique` takes a stable sort, which is slower."""
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=keys[order[:1]] - 1))
    first = np.empty_like(order)
    first[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(keys)))
    return first


def _maximum(values: Values | Indices, first: Indices) -> Values:
    """Return each group's highest value, in its first row."""
    result = np.full(len(first), -np.inf)
    np.maximum.at(result, first, values.astype(np.float64))
    return result
