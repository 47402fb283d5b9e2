"""Chooses the nodes that measure more often, because each step of a correction waits for their figures."""

from collections.abc import Collection, Iterable

from meshloom_controller.state.link_traffic import RadioLink
from meshloom_controller.traffic.diagnosis import hop_of
from meshloom_controller.traffic.meter import Pair
from meshloom_controller.traffic.paths import Paths

HOLD_S = 30.0
"""Long enough to judge the plan that follows a cut."""


class FastReports:
    def __init__(self) -> None:
        self._until: dict[Pair, float] = {}
        self.nodes: frozenset[str] = frozenset()

    def update(self, paths: Paths, pairs: Iterable[Pair], cut: Collection[RadioLink], now: float) -> None:
        """Follow each pair that crosses a link in `cut`, also when a new plan moves it."""
        if hops := {hop_of(paths.network, link) for link in cut}:
            self._until |= {pair: now + HOLD_S for pair in pairs if not hops.isdisjoint(paths.shares(pair))}
        self._until = {pair: until for pair, until in self._until.items() if now < until}
        self.nodes = frozenset(
            paths.network.names[end] for pair in self._until for hop in paths.shares(pair) for end in hop[:2]
        )
