"""What one would do without a planner: shortest paths, on one channel or coloured by the gcol package."""

import math
import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import gcol
import networkx as nx

from meshloom_controller.planning.graph.cliques import Link
from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.lp.program import Program
from meshloom_controller.planning.model.airtime import HopSet, Ledger, allowance
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import busy_channels
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.solvers.exclusive.allocation import Allocation
from meshloom_controller.planning.solvers.exclusive.problem import ExclusiveProblem, link_loads

_GCOL_STEPS = 2000


def single_channel(network: Network) -> Solution:
    """Every link shares the first channel, so `network` must be of the shared model."""
    channel = (network.scenario.channels or (1,))[0]
    return _fill(network, _shortest(network), defaultdict(lambda: channel))


def coloured(network: Network) -> Solution | None:
    random.seed(0)  # gcol draws from the global generator.
    if network.scenario.model == "exclusive":
        return _coloured_apart(network)
    # No router may run out of radios, so there are only as many colours as the least has radios.
    radios = min((len(each) for each in network.radios if each), default=None)
    channels = (network.scenario.channels or range(1, (radios or 9) + 1))[:radios]
    if len(channels) == 1:
        return single_channel(network)
    paths = _shortest(network)
    graph = _conflicts(network, {link: 1 for path in paths.values() for link in pairwise(path)})
    colours = gcol.min_cost_k_coloring(graph, len(channels), weights_at="edges", it_limit=_GCOL_STEPS)
    return _fill(network, paths, {link: channels[colour] for (link, _), colour in colours.items()})


def _coloured_apart(network: Network) -> Solution | None:
    problem, paths = ExclusiveProblem(network), _shortest(network)
    loads = link_loads((path, problem.asked[demand]) for demand, path in paths.items())
    limit = network.scenario.airtime_limit
    counts = {
        link: math.ceil(mbps / (limit * network.arcs[link].mbps) - 1e-9) for link, mbps in loads.items()
    }
    colours = gcol.node_coloring(_conflicts(network, counts), opt_alg=2, it_limit=_GCOL_STEPS)
    if max(colours.values(), default=0) >= len(problem.pool):
        return None
    allocation = Allocation(problem)
    for (link, _), colour in colours.items():
        allocation.grant(link, 1 << colour)
    for demand, path in paths.items():
        allocation.carry(demand, {path: problem.asked[demand]})
    return allocation.solution()


def _shortest(network: Network) -> dict[int, Path]:
    finder = PathFinder(network)
    wanted = (number for number, demand in enumerate(network.scenario.demands) if demand.mbps)
    return {demand: min(paths, key=len) for demand in wanted if (paths := finder.shortest(demand, 1))}


def _conflicts(network: Network, counts: Mapping[Link, int]) -> "nx.Graph[tuple[Link, int]]":
    """One vertex for each channel that a wireless link needs."""
    graph: nx.Graph[tuple[Link, int]] = nx.Graph()
    wireless = [link for link in counts if not network.arcs[link].wired]
    hops = HopSet(network, ((*link, 0) for link in wireless))
    for link in wireless:
        mine = [(link, copy) for copy in range(counts[link])]
        others = sorted(hop[:2] for hop in hops.interferers((*link, 0)))
        theirs = [(other, copy) for other in others for copy in range(counts[other])]
        graph.add_nodes_from(mine)
        graph.add_edges_from((a, b) for a in mine for b in theirs if a != b)
    return graph


def _fill(network: Network, paths: Mapping[int, Path], channel_of: Mapping[Link, int]) -> Solution:
    """Serve the most that these routes can carry."""
    routes = [
        PathFlow(
            demand, 1.0, path, tuple(None if network.arcs[n].wired else channel_of[n] for n in pairwise(path))
        )
        for demand, path in paths.items()
    ]
    routes = [flow for flow in routes if all(network.arcs[a, b].capacity(c) for a, b, c in flow.hops)]
    flows = [replace(flow, mbps=mbps) for flow, mbps in zip(routes, _most(network, routes), strict=True)]
    flows = [flow for flow in flows if flow.mbps > 1e-9]
    return Solution(tuple(flows), tuple(busy_channels(network, flows)))


def _most(network: Network, routes: Sequence[PathFlow]) -> list[float]:
    program = Program()
    rates = [program.amount(network.scenario.demands[flow.demand].mbps) for flow in routes]
    for hop, loads in Ledger(network).loads_of(routes).items():
        terms = ((rates[place], load) for place, load in loads.items())
        program.require(terms, most=max(0.0, allowance(network, hop)))
    program.maximise((rate, 1) for rate in rates)
    program.solve()
    return [rate.solution_value() for rate in rates]
