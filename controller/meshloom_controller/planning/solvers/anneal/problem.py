"""A network as the tables that the kernel reads."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress, zip_longest

import numpy as np

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.cliques import Link
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.anneal import tables
from meshloom_controller.planning.solvers.anneal.kernel import layout
from meshloom_controller.planning.solvers.anneal.kernel.layout import (
    CABLE,
    MOST_BANDS,
    MOST_CHANNELS,
    NONE,
    Mesh,
    Table,
)
from meshloom_schemas.channels import Band, band_of

_BANDS: tuple[Band, ...] = ("2.4", "5", "6")
_CABLE_COST = 0.02
"""A cable takes no airtime, but paths over cables should still be short."""
_SAME_MBPS = 2e-5


class SearchProblem:
    def __init__(self, network: Network, start: Solution, budget: Budget) -> None:
        """Raises OutOfTime."""
        self.network = network
        self.channels: list[int | None] = [None, *_working_channels(network, start)]
        """The scenario's number for each of the kernel's channels."""
        self.bit = {channel: place for place, channel in enumerate(self.channels)}
        self._alike = _by_rates(network, filter(None, self.channels))
        self.links = sorted(network.arcs)
        self.arc_number = {link: number for number, link in enumerate(self.links)}
        ends = tables.edges_by_place(network)
        self.mesh = self._mesh(ends, budget)
        self.foreign = self._foreign(ends)
        demands = self.mesh.demands
        self.levels = int(demands["level"].max()) + 1
        longest = max([2 * int(demands["hops"].max()) + 12, *(len(flow.channels) for flow in start.flows)])
        self.most_hops = min(longest, len(network.names) - 1)
        self.tolerance = float(np.min(demands["mbps"][demands["mbps"] > 0] / 10, initial=_SAME_MBPS))

    def by_level(self, mbps: Table) -> Table:
        """Sum what demands get by priority: their Mbit/s, or under fair sharing its worth in like units."""
        utility = self.network.utility
        if utility.fair:
            mbps = np.array(
                [utility.of(*each) - utility.of(each[0], 0.0) for each in enumerate(mbps.tolist())]
            )
            mbps = mbps / utility.per_mbps
        return np.bincount(self.mesh.demands["level"], mbps, self.levels)

    def reaches(self, served: Table, goal: Table) -> bool:
        """Compare sums by priority: the highest that differs decides."""
        differing = np.flatnonzero(abs(served - goal) > self.tolerance)
        return not len(differing) or bool(served[differing[0]] > goal[differing[0]])

    def mask(self, channels: Iterable[int | None]) -> int:
        return sum(1 << self.bit[channel] for channel in channels if channel in self.bit)

    def unmask(self, mask: int) -> frozenset[int]:
        return frozenset(channel for channel, bit in self.bit.items() if channel and mask >> bit & 1)

    def _mesh(self, ends: Sequence[Link], budget: Budget) -> Mesh:
        nodes, radio_lists = self._nodes()
        arcs = self._arcs(nodes["able"] | CABLE, ends)
        edges, words, pairs = tables.interference(self.network, ends, budget)
        ways = tables.given_ways(self.network, nodes, self.arc_number)
        demands, corridors = tables.demand_tables(self.network, nodes, arcs, ways, budget)
        rules = _rules(self.network, demands[demands["mbps"] > 0], arcs)
        for costs in (arcs["cost"], demands["distance"], corridors["distance"]):
            costs *= rules["unit_cost"]
        nearby = tables.index_by_node(nodes, demands, corridors)
        links = (nodes, radio_lists, self._channels(), arcs, edges, words, pairs)
        return Mesh(rules, *links, demands, corridors, nearby, *tables.given_tables(ways))

    def _nodes(self) -> tuple[Table, Table]:
        network = self.network
        pool = [channel for channel in self.channels if channel is not None]
        lists: list[int] = []
        kinds = {}
        for kind in set(network.kind):
            able = self.mask(channel for channel in pool if network.fits(kind, frozenset({channel})))
            radios = network.radios[kind]
            masks = [able & self.mask(radio) if radio else able for radio in radios or ()]
            masks = [mask for mask in masks if mask]
            alike = len(set(masks)) <= 1
            kinds[kind] = (
                able,
                MOST_CHANNELS if radios is None else len(masks),
                NONE if alike else len(lists),
            )
            lists += [] if alike else masks
        nodes = np.zeros(len(network.names), layout.NODE)
        nodes[["able", "radios", "first_list"]] = [kinds[kind] for kind in network.kind]
        nodes["first_arc"], nodes["end_arc"] = tables.ranges([len(around) for around in network.neighbours])
        leaves = nodes["end_arc"] - nodes["first_arc"] < 2
        nodes["relays"] = ~leaves & [not node.drained for node in network.scenario.nodes]
        return nodes, np.array(lists, np.int64)

    def _channels(self) -> Table:
        table = np.zeros(len(self.channels), layout.CHANNEL)
        least = self.network.scenario.min_spacing_mhz
        for band, group in enumerate(self._alike):
            for channel in group:
                others = filter(None, self.channels if least else ())
                close = (
                    each for each in others if each != channel and self.network.gap_mhz(channel, each) < least
                )
                table[self.bit[channel]] = (min(band, MOST_BANDS - 1), self.mask(close))
        return table

    def _arcs(self, able: Table, ends: Sequence[Link]) -> Table:
        edge_number = {link: number for number, link in enumerate(ends)}
        masks = [self.mask(group) for group in self._alike]
        wireless = self.mask(self.channels) & ~CABLE
        rows = []
        for a, b in self.links:
            arc = self.network.arcs[a, b]
            channels = CABLE if arc.wired else wireless
            shares = [1 / arc.mbps] * MOST_BANDS
            if arc.varies:
                rates = [arc.capacity(group[0]) for group in self._alike]
                channels = sum(compress(masks, rates))
                shares = _shares(rates) if channels else shares
            edge = edge_number[(a, b) if (a, b) in edge_number else (b, a)]
            cost = min(shares) * (_CABLE_COST if arc.wired else 1)
            rows.append((channels, 0, a, b, self.arc_number[b, a], edge, cost, shares))
        arcs = np.array(rows, layout.ARC)
        arcs["channels"] &= able[arcs["source"]] & able[arcs["target"]]
        arcs["joining"] = arcs["channels"] | arcs["channels"][arcs["back"]]
        return arcs

    def _foreign(self, ends: Sequence[Link]) -> Table:
        """Return what other networks take, by channel and edge."""
        at_node = np.zeros((len(self.channels), len(self.network.names)))
        for node, spec in enumerate(self.network.scenario.nodes):
            for channel, share in (spec.foreign_airtime or {}).items():
                if channel in self.bit:
                    at_node[self.bit[channel], node] = share
        a, b = np.array(ends).T
        return np.maximum(at_node[:, a], at_node[:, b])


def _by_rates(network: Network, channels: Iterable[int]) -> list[list[int]]:
    groups: dict[object, list[int]] = defaultdict(list)
    for channel in channels:
        groups[band_of(channel), network.channel_kinds.get(channel)].append(channel)
    return list(groups.values())


def _shares(rates: list[float]) -> list[float]:
    """Return the airtime of 1 Mbit/s by band. Those that share the last place count as their slowest."""
    last = min(filter(None, rates[MOST_BANDS - 1 :]), default=0.0)
    padded = [*rates, *[0.0] * MOST_BANDS][: MOST_BANDS - 1]
    return [1 / mbps if mbps else np.inf for mbps in (*padded, last)]


def _working_channels(network: Network, start: Solution) -> list[int]:
    """Return the channels to search. If too many are allowed: the start's, then some of every radio's."""
    in_use = Counter(channel for channels in start.tuned for channel in channels)
    pool = channel_pool(network, MOST_CHANNELS)
    lists = {radio for radios in network.radios for radio in radios or () if radio}
    groups = [sorted(radio.intersection(pool)) for radio in sorted(lists, key=sorted)]
    groups += [[channel for channel in pool if band_of(channel) == band] for band in (*_BANDS, None)]
    in_turn = [channel for row in zip_longest(*groups) for channel in row if channel is not None]
    wanted = dict.fromkeys([*(channel for channel, _ in in_use.most_common()), *in_turn])
    return sorted(list(wanted)[:MOST_CHANNELS])


def _rules(network: Network, demands: Table, arcs: Table) -> Table:
    """Also choose units of cost and rate, so that the search behaves alike on slow and fast meshes."""
    scenario = network.scenario
    hop_cost = unit_mbps = 1.0
    if len(demands):
        wireless = arcs["cost"][arcs["channels"] > CABLE]
        hop_cost = max(
            demands["distance"].sum() / demands["hops"].sum(),
            np.quantile(wireless, 0.1) if len(wireless) else 0,
        )
        unit_mbps = np.minimum(demands["mbps"], demands["widest"]).mean()
    if network.priced:
        unit_mbps = network.utility.typical_mbps
    switches = scenario.keep_connected, scenario.min_spacing_mhz > 0, network.weighted, network.priced
    row = (scenario.max_paths, *switches, unit_mbps, 1 / hop_cost, network.utility.per_mbps)
    return np.array([row], layout.RULES)[0]
