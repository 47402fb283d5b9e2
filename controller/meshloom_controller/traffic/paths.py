"""The hops that each pair's packets take under a layout: its planned routes, or else the fallback tree."""

from array import array
from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from meshloom_controller.planning.model.airtime import HopSet
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Hop
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.link_traffic import RadioLink
from meshloom_controller.state.links import ends_of
from meshloom_controller.traffic.meter import Pair
from meshloom_schemas.channels import channel_of
from meshloom_schemas.wire import NO_HOP


class Paths:
    """Works lazily and keeps its results, so use it from one thread at a time."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.cuts: list[dict[RadioLink, float]] = []
        """For each link that lost packets, what 1 Mbit/s on each link takes of the air around it."""
        self._weights: tuple[tuple[Hop, ...], csr_array[np.float64]] | None = None

    @cached_property
    def network(self) -> Network:
        return Network(self.layout.scenario, self.layout.plan.widths_mhz)

    def shares(self, pair: Pair) -> dict[Hop, float]:
        """Return the share of the pair's traffic that crosses each hop. It is empty if there is no path."""
        return self._planned.get(pair) or dict.fromkeys(self._along_tree(*pair), 1.0)

    def weights(self, hops: tuple[Hop, ...]) -> "csr_array[np.float64]":
        """Return the weight of each hop (column) on each other (row). Most rounds ask for the same hops."""
        if self._weights is None or self._weights[0] != hops:
            used, numbers = HopSet(self.network, hops), {hop: number for number, hop in enumerate(hops)}
            values, columns, starts = array("d"), array("i"), [0]
            for found in map(used.interferers, hops):
                values.extend(found.values())
                columns.extend(map(numbers.__getitem__, found))
                starts.append(len(values))
            parts = np.array(values), np.array(columns), np.array(starts)
            self._weights = hops, csr_array(parts, shape=(len(hops), len(hops)))
        return self._weights[1]

    @cached_property
    def _planned(self) -> dict[Pair, dict[Hop, float]]:
        index, routes = self.network.index, self.layout.plan.routes
        total: dict[Pair, float] = defaultdict(float)
        shares: dict[Pair, dict[Hop, float]] = defaultdict(lambda: defaultdict(float))
        for route in routes:
            total[route.nodes[0], route.nodes[-1]] += route.mbps
        for route in routes:
            pair = route.nodes[0], route.nodes[-1]
            for a, b, channel in zip(route.nodes, route.nodes[1:], route.channels, strict=False):
                shares[pair][index[a], index[b], channel] += route.mbps / total[pair]
        return dict(shares)

    @cached_property
    def _names(self) -> dict[int, str]:
        return {number: name for name, number in self.layout.wiring.numbers.items()}

    def _along_tree(self, node: str, target: str) -> list[Hop]:
        layout, index = self.layout, self.network.index
        if node not in index or target not in index:
            return []
        hops, place = [], 2 * layout.wiring.numbers[target]
        while node != target:
            tables = layout.tables[node]
            tree = next(each for each in tables.trees if each.label == tables.active_tree)
            if (choice := int(tree.choices[place : place + 2], 16)) == NO_HOP:
                return []
            hop = tree.hops[choice]
            mhz, after = layout.port_pairs[ends_of(hop.via, hop.to)].mhz, self._names[hop.node]
            hops.append((index[node], index[after], channel_of(mhz) if mhz else None))
            node = after
        return hops
