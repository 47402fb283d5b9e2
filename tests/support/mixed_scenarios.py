"""Small seeded scenarios that mix every feature of the shared model, and a judge for solutions."""

import random
from itertools import combinations

import networkx as nx

from meshloom_controller.planning.model.assemble import to_plan
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.verify import verify
from meshloom_schemas.scenario import Scenario

CHANNELS = [1, 6, 11, 36, 40, 44, 48, 149, 5955, 5975]


def mesh(links, demands=(), nodes=None, **rules):
    """Build a network from links such as ("ab", 10) and demands such as ("ab", 2, {"priority": 1})."""

    def row(ends, mbps, more=None):
        return {"source": ends[0], "target": ends[1], "mbps": mbps} | (more or {})

    names = sorted({name for link in links for name in link[0]} | set(nodes or ()))
    data = {
        "nodes": [{"id": name} | (nodes or {}).get(name, {}) for name in names],
        "links": [row(*link) for link in links],
        "demands": [{"id": f"d{number}"} | row(*demand) for number, demand in enumerate(demands)],
    }
    return Network(Scenario.model_validate(data | rules))


def judged(network, solution):
    """Return the verifier's figures for a solution, which must be valid."""
    verdict = verify(network, to_plan(network, solution))
    assert verdict.faults == []
    return verdict


def mixed_network(seed, most_nodes=12, **rules):
    chance = random.Random(seed)
    channels = chance.sample(CHANNELS, chance.randint(1, 7)) if chance.random() < 0.8 else None
    names = [f"n{number}" for number in range(chance.randint(2, most_nodes))]
    graph = nx.Graph(pair for pair in combinations(names, 2) if chance.random() < 3 / len(names))
    graph.add_nodes_from(names)
    data = {
        "channels": channels,
        "airtime_limit": chance.choice([1.0, 0.8, 0.3]),
        "interference": {"hops": chance.randint(0, 2), "range_m": chance.choice([None, 100])},
        "max_paths": chance.randint(1, 3),
        "keep_connected": chance.random() < 0.5,
        "min_spacing_mhz": chance.choice([0, 0, 40]) if channels else 0,
        "objective": chance.choice(["channels", "channels", "headroom"]),
        "nodes": [_node(chance, name, channels or CHANNELS) for name in names],
        "links": [link for a, b in graph.edges for link in _links(chance, a, b, banded=bool(channels))],
        "demands": [_demand(chance, graph, number) for number in range(chance.randint(0, 8))],
    }
    return Network(Scenario.model_validate(data | rules))


def _node(chance, name, channels):
    def radio():
        count = chance.choice([0, 1, len(channels) // 2 + 1, len(channels)])
        return {"channels": chance.sample(channels, count) or None}

    listed = [radio() for _ in range(chance.randint(1, 3))]
    noisy = chance.sample(channels, chance.choice([0, 0, 1, len(channels)]))
    return {
        "id": name,
        "x": chance.uniform(0, 400),
        "y": chance.uniform(0, 400),
        "radios": 0 if chance.random() < 0.01 else chance.choice([None, 1, 2, 2, 3, listed, listed]),
        "foreign_airtime": {channel: chance.choice([0.1, 0.25, 0.5, 1.0]) for channel in noisy},
        "drained": chance.random() < 0.1,
    }


def _links(chance, a, b, banded):
    wired = chance.random() < 0.15
    for source, target in [(a, b), (b, a)][: chance.choice([1, 1, 2])]:
        mbps = chance.choice([2, 6, 18, 54])
        link = {"source": source, "target": target, "mbps": mbps, "wired": wired}
        if banded and not wired and chance.random() < 0.25:
            bands = chance.sample(["2.4", "5", "6"], chance.randint(1, 3))
            link["bands"] = {band: mbps * chance.choice([1, 0.5]) for band in bands}
        yield link


def _demand(chance, graph, number):
    source, target = chance.sample(sorted(graph), 2)
    demand = {"id": f"d{number}", "source": source, "target": target}
    demand |= {"mbps": chance.choice([0, 0.002, 0.5, 1, 2, 5, 40]), "priority": chance.choice([0, 0, 1, -3])}
    if chance.random() < 0.2:
        paths = list(nx.all_simple_paths(graph, source, target, cutoff=4))
        demand["paths"] = chance.sample(paths, min(len(paths), 4))
    return demand
