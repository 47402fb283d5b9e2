"""What solvers hand to each other: routes and tuned channels, by index, before they become a plan."""

from dataclasses import dataclass


class Unplannable(Exception):
    """No valid plan was found, not even one that serves nothing: `keep_connected` cannot be kept."""


@dataclass(frozen=True, slots=True)
class PathFlow:
    demand: int
    mbps: float
    nodes: tuple[int, ...]
    channels: tuple[int | None, ...]
    """The scenario's channel numbers, one for each hop; None on a cable."""


@dataclass(frozen=True, slots=True)
class Solution:
    flows: tuple[PathFlow, ...]
    tuned: tuple[frozenset[int], ...]
    """For each node, the channels of its flows and those that it holds only to stay connected."""
