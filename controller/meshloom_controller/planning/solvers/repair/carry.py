"""The previous plan, carried over to a changed scenario without giving any radio a new channel."""

from collections.abc import Sequence

from meshloom_controller.planning.graph.components import is_connected
from meshloom_controller.planning.model.assemble import to_solution
from meshloom_controller.planning.model.fitting import fit_rates
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow, Solution, Tuning
from meshloom_schemas.plan import Plan


def surviving(network: Network, previous: Plan) -> Solution | None:
    """Return what still works of the previous plan; None if it no longer keeps the mesh connected."""
    solution = carry_over(network, previous)
    return solution if is_connected(network, solution.tuned) else None


def carry_over(network: Network, previous: Plan) -> Solution:
    """Return a solution that keeps every rule, except perhaps `keep_connected`."""
    usable = usable_part(network, previous)
    return Solution(tuple(fit_rates(network, usable.flows)), usable.tuned)


def usable_part(network: Network, previous: Plan) -> Solution:
    """Return the channels and routes that are still allowed, at rates that may no longer fit."""
    before = to_solution(network, previous)
    tuned = tuple(
        _still_held(network, node, channels, previous.radios.get(network.names[node], ()))
        for node, channels in enumerate(before.tuned)
    )
    flows = [flow for flow in before.flows if _is_allowed(network, flow) and is_tuned(flow, tuned)]
    return Solution(tuple(flows), tuned)


def is_tuned(flow: PathFlow, tuned: Tuning) -> bool:
    return all(c is None or (c in tuned[a] and c in tuned[b]) for a, b, c in flow.hops)


def _still_held(
    network: Network, node: int, channels: frozenset[int], assigned: Sequence[int | None]
) -> frozenset[int]:
    """Keep the channels that are still allowed, each on the radio that it had."""
    allowed, radios = network.scenario.channels, network.radios[node]
    held = frozenset[int]()
    for channel in sorted(channels, key=lambda c: assigned.index(c) if c in assigned else len(assigned)):
        place = assigned.index(channel) if channel in assigned else len(radios or ())
        refused = radios and place < len(radios) and channel not in (radios[place] or (channel,))
        if not refused and (allowed is None or channel in allowed) and network.fits(node, held | {channel}):
            held |= {channel}
    return held


def _is_allowed(network: Network, flow: PathFlow) -> bool:
    scenario = network.scenario
    given = scenario.demands[flow.demand].paths
    return (
        len(set(flow.nodes)) == len(flow.nodes)
        and not any(scenario.nodes[node].drained for node in flow.nodes[1:-1])
        and (given is None or tuple(network.names[node] for node in flow.nodes) in given)
    )
