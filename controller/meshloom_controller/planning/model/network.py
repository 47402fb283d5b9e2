"""A scenario with nodes and links as indices: the form that every solver works on."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import TYPE_CHECKING

from meshloom_controller.planning.model.assignment import ANY_RADIO, assign_freely, find_radio, radios_of
from meshloom_controller.planning.model.interference import near_nodes
from meshloom_controller.planning.model.utility import Utility
from meshloom_controller.planning.model.widths import (
    ChannelKind,
    Division,
    LinkLevels,
    power_offset,
    radio_width,
    within_division,
)
from meshloom_schemas.channels import Band, band_of, channels_in, mhz_of
from meshloom_schemas.scenario import Link, Scenario

if TYPE_CHECKING:
    from meshloom_controller.planning.model.contention import Contention
    from meshloom_controller.planning.model.weights import WeightTable


@dataclass(frozen=True, slots=True)
class Arc:
    """One direction of a link."""

    source: int
    target: int
    mbps: float
    wired: bool
    bands: dict[Band, float] | None
    rates: dict[int, float] | None = None
    """The capacity on each channel that is wide or has a lower power limit."""

    @property
    def varies(self) -> bool:
        """Its capacity depends on the channel, and may be above or below `mbps`."""
        return bool(self.bands or self.rates)

    def capacity(self, channel: int | None) -> float:
        """Return the Mbit/s on a channel, 0 where the link does not exist. A cable's channel is None."""
        if self.wired != (channel is None):
            return 0.0
        if self.rates and channel in self.rates:
            return self.rates[channel]
        if self.bands is None or channel is None:
            return self.mbps
        band = band_of(channel)
        return self.bands.get(band, 0.0) if band else 0.0


class Network:
    """A scenario under one division of its channels into blocks. To judge a plan, give its `widths_mhz`."""

    def __init__(self, scenario: Scenario, division: Division | None = None) -> None:
        self.stated = scenario
        self.names = [node.id for node in scenario.nodes]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.ends = [(self.index[demand.source], self.index[demand.target]) for demand in scenario.demands]
        listed = {(self.index[link.source], self.index[link.target]): link for link in scenario.links}
        self._links: dict[tuple[int, int], Link] = {(b, a): link for (a, b), link in listed.items()} | listed
        self.neighbours: list[list[int]] = [[] for _ in self.names]
        for a, b in self._links:
            self.neighbours[a].append(b)
        self.weighted = scenario.model == "contention"
        """Links interfere by degrees, and not by `near`."""
        self.priced = self.weighted or scenario.sharing == "fair" or scenario.objective == "spread"
        """The search puts a price on load, and rates come from `share_rates`."""
        self._contentions: dict[float, Contention] = {}
        self._tables: dict[int, WeightTable] = {}
        """By the id of their weights. All divisions share both, since they are slow to build."""
        self._divide(division or {})

    def divided(self, division: Division) -> "Network":
        if division == self.division:
            return self
        other = copy(self)
        other._divide(division)
        return other

    def _divide(self, division: Division) -> None:
        stated, self.division = self.stated, dict(division)
        self.scenario = within_division(stated, division) if division else stated
        """With a channel for each block, so that solvers need not know of widths."""
        self.radios = [radios_of(stated, node) for node in stated.nodes]
        """For each node, its radios in order; None if it has as many as it needs."""
        self.channel_kinds = self._find_channel_kinds()
        """For each channel that is wide or has a lower power limit."""
        first: dict[object, int] = {}
        self.kind = [first.setdefault(radios, node) for node, radios in enumerate(self.radios)]
        """For each node, the first node that has the same radios."""
        self.arcs = {
            (a, b): Arc(a, b, link.mbps, bool(link.wired), link.bands) for (a, b), link in self._links.items()
        }
        if self.channel_kinds:
            self._add_rates()
        self._fitting: dict[tuple[int, frozenset[int]], bool] = {}
        self._weights: dict[int, WeightTable] = {}

    def _find_channel_kinds(self) -> dict[int, ChannelKind]:
        stated, nodes = self.stated, range(len(self.names))
        weaker = set(stated.power_offsets_db or ()).union(*(n.power_offsets_db or () for n in stated.nodes))
        kinds = {}
        for channel in sorted(weaker.union(self.division)):
            widths = tuple(self._join_block(node, channel) for node in nodes)
            power = (power_offset(stated, stated.nodes[node], channel, widths[node]) for node in nodes)
            kinds[channel] = ChannelKind(widths, tuple(power))
        return kinds

    def _join_block(self, node: int, channel: int) -> int:
        """Return a node's width on a channel, and leave the channel to its widest radios."""
        if channel not in self.division:
            return 20
        spec, radios = self.stated.nodes[node], list(self.radios[node] or ())
        width_of = partial(radio_width, self.stated, spec, channel=channel, block_mhz=self.division[channel])
        if not isinstance(spec.radios, tuple):
            return width_of(ANY_RADIO)
        able = [place for place, radio in enumerate(radios) if radio is None or channel in radio]
        widths = {place: width_of(spec.radios[place]) for place in able}
        widest = max(widths.values(), default=20)
        for place in able:
            others = frozenset(radios[place] or self.stated.channels or ()) - {channel}
            # A radio that was left with one channel would count as pinned.
            if widths[place] < widest and len(others) > 1:
                radios[place] = others
                del widths[place]
        self.radios[node] = tuple(radios)
        return min(widths.values(), default=20)

    def _add_rates(self) -> None:
        alike: dict[tuple[Band | None, ChannelKind], list[int]] = defaultdict(list)
        for channel, kind in self.channel_kinds.items():
            alike[band_of(channel), kind].append(channel)
        for (a, b), arc in self.arcs.items():
            rates: dict[int, float] = {}
            for (_, kind), channels in () if arc.wired else alike.items():
                rates |= dict.fromkeys(channels, self.levels.mbps(a, b, arc.capacity(channels[0]), kind))
            self.arcs[a, b] = Arc(a, b, arc.mbps, arc.wired, arc.bands, rates)

    def at_best(self) -> "Network":
        """Return the network with every channel as fast as the best width. No division can do better."""
        best, levels = copy(self), self.levels
        best._divide({})
        for (a, b), arc in best.arcs.items():
            if not arc.wired:
                fastest = partial(levels.best_mbps, a, b, widths_mhz=self.stated.widths_mhz)
                bands = arc.bands and {band: fastest(mbps) for band, mbps in arc.bands.items()}
                best.arcs[a, b] = Arc(a, b, fastest(arc.mbps), False, bands)
        return best

    def width_at(self, node: int, channel: int) -> int:
        kind = self.channel_kinds.get(channel)
        return kind.widths_mhz[node] if kind else 20

    @property
    def note_on_weak_links(self) -> str:
        """A clause for a sentence about a missing path, if a width or a power limit may be the cause."""
        is_due = any(0 in arc.rates.values() for arc in self.arcs.values() if arc.rates)
        return "; some links are too weak for a channel's width or power limit" * is_due

    def gap_mhz(self, a: int, b: int) -> int:
        """Return the distance between the closest 20 MHz channels of two blocks."""
        one, other = (channels_in(each, self.division.get(each, 20)) for each in (a, b))
        return min(abs((mhz_of(x) or x) - (mhz_of(y) or y)) for x in one for y in other)

    @cached_property
    def levels(self) -> LinkLevels:
        return LinkLevels(self.stated, self.index, self._links)

    @cached_property
    def utility(self) -> Utility:
        return Utility(self.scenario)

    @cached_property
    def contention(self) -> "Contention":
        """At 20 MHz and full power."""
        from meshloom_controller.planning.model.contention import Contention  # Loads numpy.

        if 0 not in self._contentions:
            self._contentions[0] = Contention(self.stated)
        return self._contentions[0]

    def contention_on(self, channel: int) -> "Contention":
        kind = self.channel_kinds.get(channel)
        if not (loss_db := kind.typical_loss_db() if kind else 0.0):
            return self.contention
        if loss_db not in self._contentions:
            working = [arc for arc in self.contention.arcs if self.levels.bears(*arc, loss_db)]
            self._contentions[loss_db] = self.contention.weakened(loss_db, working)
        return self._contentions[loss_db]

    def weights(self, channel: int) -> "WeightTable":
        """Return the contention model's weights on a channel."""
        if channel not in self._weights:
            from meshloom_controller.planning.model.weights import WeightTable

            table = self.contention_on(channel).table(band_of(channel))
            if id(table) not in self._tables:
                self._tables[id(table)] = WeightTable(self.contention, table)
            self._weights[channel] = self._tables[id(table)]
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
            return assign_freely(channels, previous) if self._spaced(channels) else None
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
        return tuple(assigned) if all(find_radio(radios, assigned, each, set()) for each in waiting) else None

    def _spaced(self, channels: Collection[int]) -> bool:
        least = self.scenario.min_spacing_mhz
        if not least:
            return True
        return all(self.gap_mhz(a, b) >= least for a, b in combinations(channels, 2))
