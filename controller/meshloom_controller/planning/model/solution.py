"""What solvers hand to each other: routes and tuned channels, by index, before they become a plan."""

from collections.abc import Sequence
from dataclasses import dataclass

Hop = tuple[int, int, int | None]
"""A directed link on a channel: source, target, and the channel or None on a cable."""
RadioHop = tuple[int, int, int]
Tuning = Sequence[frozenset[int]]
"""Each node's channels."""


class Unplannable(Exception):
    """No valid plan was found, not even one that serves nothing: `keep_connected` cannot be kept."""


class SolveFailed(Exception):
    """The planner itself failed. That says nothing about the scenario, and another try may succeed."""


@dataclass(frozen=True, slots=True)
class PathFlow:
    demand: int
    mbps: float
    nodes: tuple[int, ...]
    channels: tuple[int | None, ...]
    """The scenario's channel numbers, one for each hop; None on a cable."""

    @property
    def hops(self) -> list[Hop]:
        return list(zip(self.nodes, self.nodes[1:], self.channels, strict=False))


@dataclass(frozen=True, slots=True)
class Solution:
    flows: tuple[PathFlow, ...]
    tuned: tuple[frozenset[int], ...]
    """For each node, the channels of its flows and those that it holds only to stay connected."""
