"""The best plans of a tiny mesh, by trying every set of loaded links and channels.

It reads the scenario directly and shares no code with the planner.
"""

import math
import random
from itertools import combinations, pairwise, permutations, product

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from meshloom_schemas.scenario import Scenario

MHZ = {1: 2412, 36: 5180, 40: 5200}


def tiny_scenario(seed):
    """Four or five nodes and two or three channels, with every feature turning up in some seeds."""
    chance = random.Random(seed)
    names = "abcde"[: chance.randint(4, 5)]
    channels = chance.sample(sorted(MHZ), chance.choice([2, 2, 3]) if len(names) == 4 else 2)
    pairs = [*pairwise(names), chance.choice([("a", "c"), ("a", names[-1]), ("b", "d")])]

    def node(name):
        listed = [{"channels": [chance.choice(channels)]}, {}][: chance.randint(1, 2)]
        foreign = {chance.choice(channels): 0.3} if chance.random() < 0.2 else None
        radios = chance.choice([1, 2, 2, 2, None, listed])
        return {"id": name, "radios": radios, "foreign_airtime": foreign, "drained": chance.random() < 0.05}

    def link(a, b):
        more = chance.choice([{}] * 7 + [{"wired": True}, {"bands": {"5": 6}}, {"bands": {"5": 6, "2.4": 3}}])
        return {"source": a, "target": b, "mbps": chance.choice([6, 12, 24])} | more

    def demand(number):
        source, target = sorted(chance.sample(names, 2), reverse=chance.random() < 0.1)
        return {
            "id": f"d{number}",
            "source": source,
            "target": target,
            "mbps": chance.choice([1, 2, 3, 5, 9]),
        }

    return Scenario.model_validate(
        {
            "model": chance.choice(["shared"] * 5 + ["exclusive"]),
            "channels": channels,
            "airtime_limit": chance.choice([1, 0.8]),
            "interference": {"hops": chance.choice([0, 0, 1])},
            "max_paths": chance.choice([1, 3, 3]),
            "keep_connected": chance.random() < 0.3,
            "min_spacing_mhz": chance.choice([0, 0, 0, 40]),
            "nodes": [node(name) for name in names],
            "links": [link(*pair) for pair in pairs],
            "demands": [demand(number) for number in range(chance.randint(1, 3))],
        }
    )


class BruteForce:
    def __init__(self, scenario):
        self.scenario = scenario
        self.nodes = {node.id: node for node in scenario.nodes}
        self.links = {
            ends: k for k in scenario.links for ends in ((k.source, k.target), (k.target, k.source))
        }
        self.graph = nx.Graph(list(self.links))
        air = nx.Graph([ends for ends, link in self.links.items() if not link.wired])
        air.add_nodes_from(self.nodes)
        self.near = {name: set(nx.ego_graph(air, name, scenario.interference.hops)) for name in self.nodes}
        self.paths = [
            [
                tuple(pairwise(path))
                for path in nx.all_simple_paths(self.graph, demand.source, demand.target)
                if not any(self.nodes[name].drained for name in path[1:-1])
            ]
            for demand in scenario.demands
        ]
        self.arcs = sorted({arc for paths in self.paths for path in paths for arc in path})

    def work(self):
        return 2 ** (len(self.arcs) * len(self.scenario.channels))

    def solve(self):
        """Return the most Mbit/s and the fewest channels that serve everything; None where no plan does."""
        asked = sum(demand.mbps for demand in self.scenario.demands)
        most, fewest = None, None
        tunings = list(self._tunings())
        choices = [
            _subsets([c for c in (None, *self.scenario.channels) if self._mbps(arc, c)]) for arc in self.arcs
        ]
        for choice in product(*choices):
            hops = [(arc, c) for arc, channels in zip(self.arcs, choice, strict=True) for c in channels]
            if not self._worth_trying(hops):
                continue
            needed = {(end, channel) for arc, channel in hops for end in arc if channel}
            count = min((len({c for _, c in tuning}) for tuning in tunings if needed <= tuning), default=None)
            if count is None or (fewest is not None and count >= fewest):
                continue
            served = self._most_served(hops)
            most = max(served, most or 0.0)
            fewest = count if served > asked - 1e-6 else fewest
        return most, fewest

    def _worth_trying(self, hops):
        arcs = {arc for arc, _ in hops}
        if arcs != {arc for paths in self.paths for path in paths if arcs.issuperset(path) for arc in path}:
            return False
        return self.scenario.model == "shared" or not any(
            self._clash(*pair) for pair in combinations(hops, 2)
        )

    def _tunings(self):
        options = [
            [s for s in _subsets(self.scenario.channels) if self._holds(node, s)]
            for node in self.nodes.values()
        ]
        for choice in product(*options):
            tuned = dict(zip(self.nodes, choice, strict=True))
            joined = (
                nx.Graph(
                    [
                        (a, b)
                        for a, b in self.links
                        if any(self._mbps((a, b), c) for c in (None, *set(tuned[a]) & set(tuned[b])))
                    ]
                )
                if self.scenario.keep_connected
                else self.graph
            )
            if len(joined) == len(self.nodes) and nx.is_connected(joined):
                yield {(name, channel) for name, channels in tuned.items() for channel in channels}

    def _holds(self, node, channels):
        radios = node.radios if isinstance(node.radios, tuple) else None
        pins = {radio.channels[0] for radio in radios or () if radio.channels}
        if any(
            abs(MHZ[a] - MHZ[b]) < self.scenario.min_spacing_mhz
            for a, b in combinations({*channels, *pins}, 2)
        ):
            return False
        if radios is None:
            return len(channels) <= (math.inf if node.radios is None else node.radios)
        return any(
            all(
                channel in (radio.channels or [channel])
                for radio, channel in zip(chosen, channels, strict=True)
            )
            for chosen in permutations(radios, len(channels))
        )

    def _mbps(self, arc, channel):
        link = self.links[arc]
        if bool(link.wired) != (channel is None):
            return 0
        return link.bands.get("2.4" if channel == 1 else "5", 0) if link.bands else link.mbps

    def _clash(self, one, other):
        if one[1] is None or one[1] != other[1]:
            return one == other
        return any(a in self.near[b] for a in one[0] for b in other[0])

    def _most_served(self, hops):
        """One linear program for each way to keep `max_paths`, with a variable for each route."""
        routes = [
            (demand, path, route)
            for demand, paths in enumerate(self.paths)
            for path in paths
            for route in product(*([hop for hop in hops if hop[0] == arc] for arc in path))
        ]
        if not routes:
            return 0.0
        rows = [
            [sum(self._clash(hop, own) / self._mbps(*own) for own in route) for _, _, route in routes]
            for hop in hops
        ]
        rows += [[owner == demand for owner, _, _ in routes] for demand in range(len(self.paths))]
        limits = [self._airtime(*hop) for hop in hops] + [demand.mbps for demand in self.scenario.demands]
        best = 0.0
        for kept in product(*(combinations(p, min(len(p), self.scenario.max_paths)) for p in self.paths)):
            bounds = [(0, None if path in kept[demand] else 0) for demand, path, _ in routes]
            best = max(
                best, -linprog(-np.ones(len(routes)), np.array(rows, float), limits, bounds=bounds).fun
            )
        return best

    def _airtime(self, arc, channel):
        foreign = max((self.nodes[end].foreign_airtime or {}).get(channel, 0) for end in arc)
        return self.scenario.airtime_limit - foreign if channel else 1


def _subsets(items):
    return [subset for size in range(len(items) + 1) for subset in combinations(items, size)]
