"""What a plan asks of each channel, node and link. Worked out once for each plan."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from meshloom_controller.planning.model.airtime import airtime_around, hop_loads
from meshloom_controller.planning.model.assemble import to_solution
from meshloom_controller.planning.model.network import Network
from meshloom_controller.state.records import PlanRecord


@dataclass(frozen=True, slots=True)
class PlanFigures:
    record: PlanRecord
    asked_mbps: dict[str, float]
    """By source node, as is `served_mbps`."""
    served_mbps: dict[str, float]
    link_mbps: dict[tuple[str, str], float]
    channel_radios: dict[int, int]
    channel_airtime: dict[int, float]
    """The peak around any link, as is `node_airtime`."""
    node_airtime: dict[str, float]


def figures_of(record: PlanRecord) -> PlanFigures:
    network = Network(record.scenario, record.plan.widths_mhz)
    names = network.names
    asked: dict[str, float] = defaultdict(float)
    served: dict[str, float] = defaultdict(float)
    for demand in record.scenario.demands:
        asked[demand.source] += demand.mbps
        served[demand.source] += max(0.0, demand.mbps - record.plan.unserved.get(demand.id, 0.0))
    loads = hop_loads(to_solution(network, record.plan).flows)
    links: dict[tuple[str, str], float] = defaultdict(float)
    for (a, b, _), mbps in loads.items():
        links[names[a], names[b]] += mbps
    radios = Counter(channel for held in record.plan.radios.values() for channel in held if channel)
    by_channel = dict.fromkeys(radios, 0.0)
    by_node: dict[str, float] = defaultdict(float)
    for (a, b, channel), airtime in airtime_around(network, loads).items():
        by_channel[channel] = max(by_channel.get(channel, 0.0), airtime)
        for end in (a, b):
            by_node[names[end]] = max(by_node[names[end]], airtime)
    return PlanFigures(record, dict(asked), dict(served), dict(links), radios, by_channel, dict(by_node))
