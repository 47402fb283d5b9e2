"""The contention model's weights on one band, looked up by link."""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from meshloom_controller.planning.model.contention import Contention, Weights

Link = tuple[int, int]


class WeightTable:
    def __init__(self, contention: Contention, by_victim: Weights) -> None:
        self.links, self.number = contention.arcs, contention.number
        self.by_victim, self.by_source = by_victim, by_victim.transposed()
        self._starts: list[int] = by_victim.starts.tolist()
        # Single items come out of a memory view several times quicker than out of an array.
        self._others, self._weights = by_victim.others.data, by_victim.weights.data

    def weight(self, victim: Link, source: Link) -> float:
        row, column = self.number[victim], self.number[source]
        end = self._starts[row + 1]
        place = bisect_left(self._others, column, self._starts[row], end)
        return self._weights[place] if place < end and self._others[place] == column else 0.0

    def row(self, weights: Weights, link: Link) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
        """Return the numbers and weights of a link's row in `by_victim` or `by_source`."""
        number = self.number[link]
        row = slice(weights.starts[number], weights.starts[number + 1])
        return weights.others[row], weights.weights[row]

    def among(self, weights: Weights, link: Link, members: bytearray) -> "zip[tuple[int, float]]":
        """Return the part of a row for the links whose byte in `members` is set."""
        others, values = self.row(weights, link)
        chosen = np.frombuffer(members, np.bool_).take(others).nonzero()[0]
        return zip(others.take(chosen).tolist(), values.take(chosen).tolist(), strict=True)

    def taking_turns_with(self, link: Link) -> set[Link]:
        """Return the links, lower node first, that weigh 1 or more on this one and it on them, both ways."""
        rows = [self.row(w, each) for w in (self.by_victim, self.by_source) for each in (link, link[::-1])]
        numbers, counts = np.unique(np.concatenate([n[w >= 1] for n, w in rows]), return_counts=True)
        found = {self.links[number] for number in numbers[counts == len(rows)].tolist()}
        return {(a, b) for a, b in found if a < b and (b, a) in found}
