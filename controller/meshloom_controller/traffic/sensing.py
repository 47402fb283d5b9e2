"""Concludes from some nodes that take turns on the air which others do.

Without this, each new plan would move the traffic next to another node that is not known yet.
"""

from collections.abc import Collection, Iterator

import numpy as np

from meshloom_controller.planning.model.network import Network
from meshloom_controller.traffic.diagnosis import likely_signals

FAINTEST_SENSED_DBM = -100.0
"""Nothing is concluded from a weaker node."""
MARGIN_DB = 2.0
"""The faintest node that was found is seldom the faintest there is. Each further one would cost a plan."""

Pair = tuple[str, str]


class Sensing:
    def __init__(self) -> None:
        self._faintest: dict[str, float] = {}
        """By reporting node, the weakest level at which two nodes were found to take turns."""

    def note(self, network: Network, reported_by: str, pairs: Collection[Pair]) -> None:
        for _, _, level in _levels(network, pairs):
            self._faintest[reported_by] = min(level, self._faintest.get(reported_by, level))

    def implied(self, network: Network, pairs: Collection[Pair]) -> Iterator[Pair]:
        """Taking turns is mutual, and a node that waits for one node also waits for all louder ones.

        A level that two nodes have found is also taken to hold for the nodes around.
        """
        found = list(_levels(network, pairs))
        for a, b, level in found:
            yield from _both_ways(network, b, level)
            yield from _both_ways(network, a, level)
        if len(self._faintest) > 1:
            agreed = sorted(self._faintest.values())[1]
            for end in dict.fromkeys(end for a, b, _ in found for end in (b, a)):
                for node in (end, *_louder(network, end, agreed)):
                    yield from _both_ways(network, node, agreed)


def _levels(network: Network, pairs: Collection[Pair]) -> Iterator[tuple[int, int, float]]:
    index = network.index
    for a, b in sorted((index[a], index[b]) for a, b in pairs if a in index and b in index):
        if (level := float(likely_signals(network).dbm[a, b])) >= FAINTEST_SENSED_DBM:
            yield a, b, level


def _louder(network: Network, node: int, level: float) -> list[int]:
    """Return the nodes that this one hears at a level or above, the loudest first."""
    dbm = likely_signals(network).dbm[:, node]
    return [int(other) for other in np.argsort(-dbm, kind="stable")[: np.count_nonzero(dbm >= level)]]


def _both_ways(network: Network, node: int, level: float) -> Iterator[Pair]:
    for other in _louder(network, node, level - MARGIN_DB):
        if other != node and (other, node) not in network.arcs:
            yield network.names[other], network.names[node]
            yield network.names[node], network.names[other]
