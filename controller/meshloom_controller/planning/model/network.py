"""A scenario with nodes and links as indices: the form that every solver works on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

from meshloom_controller.planning.model.interference import near_nodes
from meshloom_controller.planning.model.utility import Utility
from meshloom_schemas.channels import Band, band_of, mhz_of
from meshloom_schemas.scenario import Link, Node, Scenario

if TYPE_CHECKING:
    from meshloom_controller.planning.model.contention import Contention
    from meshloom_controller.planning.model.weights import WeightTable

RadioChannels = frozenset[int] | None
"""The channels that one radio can hold; None for any that the scenario allows."""


@dataclass(frozen=True, slots=True)
class Arc:
    """One direction of a link."""

    source: int
    target: int
    mbps: float
    wired: bool
    bands: dict[Band, float] | None

    def capacity(self, channel: int | None) -> float:
        """Return the Mbit/s on a channel, 0 where the link does not exist. A cable's channel is None."""
        if self.wired != (channel is None):
            return 0.0
        if self.bands is None or channel is None:
            return self.mbps
        band = band_of(channel)
        return self.bands.get(band, 0.0) if band else 0.0


class Network:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.names = [node.id for node in scenario.nodes]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.radios = [_radios_of(node) for node in scenario.nodes]
        """For each node, its radios in order; None if it has as many as it needs."""
        first: dict[object, int] = {}
        self.kind = [first.setdefault(radios, node) for node, radios in enumerate(self.radios)]
        """For each node, the first node that has the same radios."""
        self._fitting: dict[tuple[int, frozenset[int]], bool] = {}
        self.ends = [(self.index[demand.source], self.index[demand.target]) for demand in scenario.demands]
        listed = {(self.index[link.source], self.index[link.target]): link for link in scenario.links}
        directed: dict[tuple[int, int], Link] = {(b, a): link for (a, b), link in listed.items()} | listed
        self.arcs = {
            (a, b): Arc(a, b, link.mbps, bool(link.wired), link.bands) for (a, b), link in directed.items()
        }
        self.neighbours: list[list[int]] = [[] for _ in self.names]
        for a, b in self.arcs:
            self.neighbours[a].append(b)
        self.weighted = scenario.model == "contention"
        """Links interfere by degrees, and not by `near`."""
        self.priced = self.weighted or scenario.sharing == "fair" or scenario.objective == "spread"
        """The search puts a price on load, and rates come from `share_rates`."""
        self._weights: dict[int, WeightTable] = {}

    @cached_property
    def utility(self) -> Utility:
        return Utility(self.scenario)

    @cached_property
    def contention(self) -> "Contention":
        from meshloom_controller.planning.model.contention import Contention  # Loads numpy.

        return Contention(self.scenario)

    def weights(self, channel: int) -> "WeightTable":
        """Return the contention model's weights on a channel."""
        if channel not in self._weights:
            from meshloom_controller.planning.model.weights import WeightTable

            table = self.contention.table(band_of(channel))
            known = (each for each in self._weights.values() if each.by_victim is table)
            self._weights[channel] = next(known, None) or WeightTable(self.contention, table)
        return self._weights[channel]

    @cached_property
    def near(self) -> list[frozenset[int]]:
        """For each node, those that are near it by the scenario's `interference` rule, itself included."""
        return near_nodes(self.scenario, self.index)

    def zone(self, a: int, b: int) -> frozenset[int]:
        """Return the nodes at which a link must have an end to interfere with the link a-b."""
        return self.near[a] | self.near[b]

    def foreign_airtime(self, a: int, b: int, channel: int) -> float:
        """Return what other networks take from a link: the larger share at its two ends."""
        at_a, at_b = self.scenario.nodes[a].foreign_airtime, self.scenario.nodes[b].foreign_airtime
        return max(at_a.get(channel, 0.0) if at_a else 0.0, at_b.get(channel, 0.0) if at_b else 0.0)

    def fits(self, node: int, channels: frozenset[int]) -> bool:
        """Say whether a node can hold these channels. Answers are remembered for each kind of router."""
        key = (self.kind[node], channels)
        if key not in self._fitting:
            self._fitting[key] = self.assign_radios(node, channels) is not None
        return self._fitting[key]

    def assign_radios(
        self, node: int, channels: Collection[int], previous: Sequence[int | None] = ()
    ) -> tuple[int | None, ...] | None:
        """Give each channel a radio, the `previous` one where possible. None if they do not fit."""
        radios = self.radios[node]
        if radios is None:
            return _assign_freely(channels, previous) if self._spaced(channels) else None
        # A pinned radio transmits on its channel whether or not the plan needs it.
        pins = {channel for radio in radios if radio and len(radio) == 1 for channel in radio}
        beside_pins = all(self._spaced((pin, channel)) for pin in pins for channel in set(channels) - pins)
        if len(channels) > len(radios) or not self._spaced(channels) or not beside_pins:
            return None
        assigned: list[int | None] = [None] * len(radios)
        for place, (radio, channel) in enumerate(zip(radios, previous, strict=False)):
            if channel in channels and channel not in assigned and (radio is None or channel in radio):
                assigned[place] = channel
        waiting = sorted(set(channels).difference(assigned))
        return (
            tuple(assigned) if all(_find_radio(radios, assigned, each, set()) for each in waiting) else None
        )

    def _spaced(self, channels: Collection[int]) -> bool:
        least = self.scenario.min_spacing_mhz
        if not least:
            return True
        return all(abs((mhz_of(a) or a) - (mhz_of(b) or b)) >= least for a, b in combinations(channels, 2))


def _radios_of(node: Node) -> tuple[RadioChannels, ...] | None:
    if node.radios is None:
        return None
    if isinstance(node.radios, int):
        return (None,) * node.radios
    return tuple(frozenset(radio.channels) if radio.channels else None for radio in node.radios)


def _assign_freely(channels: Collection[int], previous: Sequence[int | None]) -> tuple[int | None, ...]:
    """Assign channels on a node that has as many radios as it needs."""
    waiting = sorted(set(channels).difference(previous), reverse=True)
    assigned: list[int | None] = []
    for channel in previous:
        stays = channel in channels and channel not in assigned
        assigned.append(channel if stays else waiting.pop() if waiting else None)
    return (*assigned, *reversed(waiting))


def _find_radio(
    radios: Sequence[RadioChannels], assigned: list[int | None], channel: int, tried: set[int]
) -> bool:
    """Assign a channel by an augmenting path, trying free radios first so that few others move."""
    able = [place for place, radio in enumerate(radios) if radio is None or channel in radio]
    for place in sorted(able, key=lambda place: assigned[place] is not None):
        if place not in tried:
            tried.add(place)
            holder = assigned[place]
            if holder is None or _find_radio(radios, assigned, holder, tried):
                assigned[place] = channel
                return True
    return False
