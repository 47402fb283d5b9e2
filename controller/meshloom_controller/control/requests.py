"""What the planner is asked, and why."""

from meshloom_controller.control.cycle import Request
from meshloom_controller.effects import Solve
from meshloom_controller.rollout.fit import lost_links, unbridged
from meshloom_controller.rollout.history import Deployment
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.causes import describe_causes
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.records import Wiring
from meshloom_controller.state.widths import found_widths
from meshloom_schemas.channels import channel_of
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario

URGENT_LIMIT_S, URGENT_LIMIT_S_PER_NODE = 0.3, 0.004
"""The time for a plan while traffic is down. A full search can improve on it later."""


def replan(
    mesh: Mesh,
    scenario: Scenario,
    wiring: Wiring,
    held: Deployment | None,
    running: Deployment | None,
    outdated: Layout | None,
    drifted: list[str],
    now: float,
) -> Request | None:
    """Return None if `held`, the proposed plan or else the running one, was made for the mesh as it is."""
    causes = describe_causes(held.record.scenario if held else None, scenario)
    if held and not causes and held.record.wiring != wiring:
        causes = ["ports or forwarding settings changed"]
    causes += [f"node {node} is off the plan" for node in drifted]
    if held and held.is_detour and not causes:
        causes = ["what the detour avoided works again"]
    if not causes:
        return None
    previous = _previous(mesh, held.layout if held else outdated, scenario, wiring)
    has_new_goal = held is not None and (
        _goal(held.record.scenario) != _goal(scenario)
        or max(scenario.widths_mhz) > max(held.record.scenario.widths_mhz)
    )
    if has_new_goal:
        # A plan made for another goal is not worth repairing. Only where its radios are still counts.
        previous = Plan(channels_used=0, radios=previous.radios, widths_mhz=found_widths(mesh), routes=())
    elif held:
        previous = previous.model_copy(update={"routes": held.record.plan.routes})
    limit_s = mesh.config.planning.time_limit_s
    if running and scenario.keep_connected and _needs_retune(mesh, running.layout, scenario, now):
        limit_s = min(limit_s, URGENT_LIMIT_S + URGENT_LIMIT_S_PER_NODE * len(scenario.nodes))
    is_whole = running is not None and not running.is_detour and not lost_links(mesh, running.layout, now)
    return Request(
        Solve(scenario, wiring, previous, limit_s, wait_for_kernel=has_new_goal and is_whole), causes
    )


def full_search(mesh: Mesh, running: Deployment | None) -> Request | None:
    """Ask for a better plan than a quickly made one, if that leaves demand unserved which has a path."""
    if running is None:
        return None
    record, reasons = running.record, running.record.plan.shortfalls
    if all(name in reasons and reasons[name].cause == "no_path" for name in record.plan.unserved):
        return None
    job = Solve(record.scenario, record.wiring, record.plan, mesh.config.planning.time_limit_s, improve=True)
    return Request(job, ["a full search found a clearly better plan"])


def _goal(scenario: Scenario) -> tuple[str, str, str]:
    return scenario.model, scenario.sharing, scenario.objective


def _needs_retune(mesh: Mesh, layout: Layout, scenario: Scenario, now: float) -> bool:
    """Say whether a loss has split the tuned mesh, and a link that is on no common channel could join it."""
    lost = lost_links(mesh, layout, now)
    tuned = {pair.nodes for pair in layout.port_pairs.values()} - lost
    planned = {(link.source, link.target) for link in layout.scenario.links}
    spare = planned.intersection(
        (link.source, link.target) for link in scenario.links if link.source < link.target
    )
    return bool(unbridged(layout, lost | (spare - tuned)) & spare)


def _previous(mesh: Mesh, layout: Layout | None, scenario: Scenario, wiring: Wiring) -> Plan:
    """Return the plan in hand by today's radio order. A node outside it counts as it is found."""
    radios = {}
    for node in scenario.nodes:
        if layout and node.id in layout.radios:
            held = layout.assignment(node.id)
        else:
            ports = mesh.nodes[node.id].radios()
            linked = (each for each in ports if any(peer.alive for peer in each.port.peers))
            found = {channel_of(each.base_mhz or 0): each.port.mac for each in reversed(list(linked))}
            held = {mac: channel for channel, mac in found.items()}
        radios[node.id] = tuple(held.get(mac) for mac, _ in wiring.radios[node.id])
    if layout:
        return layout.plan.model_copy(update={"radios": radios})
    return Plan(channels_used=0, radios=radios, widths_mhz=found_widths(mesh), routes=())
