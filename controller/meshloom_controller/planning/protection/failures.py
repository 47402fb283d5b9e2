"""What each single failure of a loaded link or a relay would cost a plan, before any repair."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.protection.exposure import Topology

Part = tuple[int, ...]
"""A link's two nodes, or a relay alone."""


@dataclass(frozen=True, slots=True)
class Failure:
    nodes: tuple[str, ...]
    """A link's two ends, or a relay."""
    way_around: Literal["tuned", "needs_retune", "none"]
    """For the traffic that passes through. The worst case counts."""
    detoured_mbps: float
    lost_mbps: float
    """With a relay, that includes the traffic that starts or ends there."""
    left_mbps: float
    """All that still has a path, whether or not the detours have the airtime for it."""
    demands: tuple[str, ...]
    """Those that lose traffic."""


def single_failures(network: Network, solution: Solution) -> list[Failure]:
    """Return the failures with the worst first."""
    tuned, every_link = Topology(network, solution.tuned), Topology(network)
    through: dict[Part, list[int]] = defaultdict(list)
    ending: dict[Part, list[int]] = defaultdict(list)
    cut_by: list[set[Part]] = []
    hopeless: set[Part] = set()
    for place, flow in enumerate(flows := solution.flows):
        for link in pairwise(flow.nodes):
            through[min(link), max(link)].append(place)
        for relay in flow.nodes[1:-1]:
            through[relay,].append(place)
        for end in flow.nodes[0], flow.nodes[-1]:
            ending[end,].append(place)
        cut_by.append({*tuned.bridges_on(flow), *(each[:1] for each in tuned.crossings_on(flow))})
        hopeless.update(every_link.bridges_on(flow), (each[:1] for each in every_link.crossings_on(flow)))
    served, failures = sum(flow.mbps for flow in flows), []
    for part, places in through.items():
        cut = [place for place in places if part in cut_by[place]]
        lost = [flows[place] for place in (*cut, *ending.get(part, ()))]
        lost_mbps = sum(flow.mbps for flow in lost)
        failures.append(
            Failure(
                nodes=tuple(network.names[node] for node in part),
                way_around="none" if part in hopeless else "needs_retune" if cut else "tuned",
                detoured_mbps=round(sum(flows[place].mbps for place in places if place not in cut), 4),
                lost_mbps=round(lost_mbps, 4),
                left_mbps=round(max(0.0, served - lost_mbps), 4),
                demands=tuple(sorted({network.scenario.demands[flow.demand].id for flow in lost})),
            )
        )
    return sorted(failures, key=lambda each: (each.way_around == "tuned", -each.lost_mbps, each.nodes))
