"""Scenarios that only the planner sees. Each of their plans is restated for the real one."""

from collections import defaultdict

from meshloom_controller.effects import Solve
from meshloom_controller.planning.model.airtime import hop_loads, own_airtime
from meshloom_controller.planning.model.assemble import to_solution
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import busy_channels
from meshloom_controller.planning.model.widths import radio_width, without_narrowing
from meshloom_controller.state.records import Wiring
from meshloom_schemas.channels import channel_of
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Demand, Node, Radio, Scenario


def as_asked(job: Solve) -> Scenario:
    """Let elastic traffic ask for all that a link carries, and put measured traffic behind stated demands."""
    scenario = job.scenario
    competes = any(each.id not in job.measured and each.priority <= 0 for each in scenario.demands)
    if not (job.elastic or (job.measured and competes)):
        return scenario
    fastest: dict[str, float] = defaultdict(float)
    for link in scenario.links:
        for end in (link.source, link.target):
            fastest[end] = max(fastest[end], link.mbps)

    def asked(demand: Demand) -> Demand:
        most = min(fastest[demand.source], fastest[demand.target]) if demand.id in job.elastic else 0.0
        priority = demand.priority - (demand.id in job.measured or demand.priority < 0)
        return demand.model_copy(update={"mbps": max(demand.mbps, most), "priority": priority})

    is_unsplit = job.wiring.split == "flow" and len(job.elastic) == len(scenario.demands)
    return scenario.model_copy(
        update={
            "demands": tuple(map(asked, scenario.demands)),
            "max_paths": 1 if is_unsplit else scenario.max_paths,
        }
    )


def pinned(scenario: Scenario, running: Plan, wiring: Wiring) -> tuple[Scenario, Plan]:
    """Pin every radio where it is. An idle one that rests on a channel of no use to it is left out."""
    network, nodes, radios = Network(scenario, running.widths_mhz), [], {}
    for index, node in enumerate(scenario.nodes):
        planned, kept = running.radios[node.id], []
        held = frozenset(filter(None, planned))
        for radio, channel, (_, rest_mhz) in zip(_radios(node), planned, wiring.radios[node.id], strict=True):
            place = channel or channel_of(rest_mhz) or 0
            is_new = (
                place in set(network.scenario.channels or ()).intersection(radio.channels or (place,)) - held
            )
            if channel or (is_new and network.fits(index, held | {place})):
                kept.append((_pin(network, index, radio, place), channel))
                held |= {place}
        nodes.append(node.model_copy(update={"radios": tuple(radio for radio, _ in kept)}))
        radios[node.id] = tuple(channel for _, channel in kept)
    return (
        scenario.model_copy(update={"nodes": tuple(nodes), "protect": False}),
        running.model_copy(update={"radios": radios}),
    )


def for_expected(scenario: Scenario, plan: Plan, expected: tuple[Demand, ...]) -> Scenario:
    """Pin the radios that the plan's routes use, and count the airtime of those routes as taken."""
    network = Network(scenario, plan.widths_mhz)
    flows = to_solution(network, plan).flows
    taken = [defaultdict(float, node.foreign_airtime or {}) for node in scenario.nodes]
    for (a, b, channel), share in own_airtime(network, hop_loads(flows)).items():
        for near in network.zone(a, b):
            taken[near][channel] = min(taken[near][channel] + share, 1.0)
    nodes = []
    for index, (node, busy) in enumerate(zip(scenario.nodes, busy_channels(network, flows), strict=True)):
        radios = tuple(
            _pin(network, index, radio, channel) if channel in busy else radio
            for radio, channel in zip(_radios(node), plan.radios[node.id], strict=True)
        )
        nodes.append(
            node.model_copy(update={"radios": radios, "foreign_airtime": dict(taken[index]) or None})
        )
    # A guess at the traffic is no reason to make any link slower than it was.
    scenario = without_narrowing(scenario, plan)
    # Traffic without a route takes the fallback tree, which has one path.
    return scenario.model_copy(update={"nodes": tuple(nodes), "demands": expected, "max_paths": 1})


def _radios(node: Node) -> tuple[Radio, ...]:
    """A live scenario lists every node's radios."""
    return node.radios if isinstance(node.radios, tuple) else ()


def _pin(network: Network, node: int, radio: Radio, channel: int) -> Radio:
    """Hold a radio to a channel, at the width that it has there."""
    stated = network.stated
    width = radio_width(stated, stated.nodes[node], radio, channel, network.width_at(node, channel))
    return radio.model_copy(update={"channels": (channel,), "max_width_mhz": None, "width_mhz": width})
