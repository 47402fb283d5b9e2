"""What the planner is asked, and why."""

from collections.abc import Collection

from meshloom_controller.control.channel_review import expected_traffic
from meshloom_controller.control.cycle import Request
from meshloom_controller.effects import Solve
from meshloom_controller.planning.replanning import was_overloaded
from meshloom_controller.rollout.fit import lost_links, unbridged
from meshloom_controller.rollout.history import Deployment
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.causes import describe_causes
from meshloom_controller.state.links import Ends, ends_of
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.presence import island_of
from meshloom_controller.state.records import Wiring
from meshloom_controller.state.widths import found_widths
from meshloom_schemas.channels import channel_of
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Rules, Scenario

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
    shared_out: frozenset[str] = frozenset(),
) -> Request | None:
    """Return None if `held`, the proposed plan or else the running one, was made for the mesh as it is.

    `shared_out` are the elastic demands to which that plan gives their fair share.
    """
    measured, elastic = mesh.demands.measured_in(scenario.demands), mesh.demands.elastic_in(scenario.demands)
    if held:
        scenario = _with_rates_of(held.record.scenario, scenario, elastic & shared_out)
    is_whole = running is not None and not running.is_detour and not lost_links(mesh, running.layout, now)
    is_in_place = is_whole and held is running and not drifted and held and held.record.wiring == wiring
    keep_channels = bool(held and is_in_place and _needs_routes_only(mesh, held.layout, scenario, measured))
    causes = _causes(held, scenario, wiring, drifted, elastic - shared_out if keep_channels else ())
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
    limit_s = mesh.config.planning.time_limit_for(len(scenario.nodes))
    if running and scenario.keep_connected and _needs_retune(mesh, running.layout, scenario, now):
        limit_s = min(limit_s, URGENT_LIMIT_S + URGENT_LIMIT_S_PER_NODE * len(scenario.nodes))
    starts_afresh = held is None or (has_new_goal and is_whole)
    job = Solve(
        scenario,
        wiring,
        previous,
        limit_s,
        wait_for_kernel=has_new_goal and is_whole,
        measured=measured,
        elastic=elastic if keep_channels else frozenset(),
        keep_channels=keep_channels,
        expected=expected_traffic(mesh, scenario)
        if starts_afresh and not _is_peering(mesh, scenario)
        else (),
    )
    return Request(job, causes)


def full_search(mesh: Mesh, running: Deployment | None) -> Request | None:
    """Ask for a better plan than a quickly made one, if that leaves demand unserved which has a path."""
    if running is None:
        return None
    record = running.record
    # Measured traffic moves radios only through a channel review.
    if not was_overloaded(record.plan) or mesh.demands.measured_in(record.scenario.demands):
        return None
    limit_s = mesh.config.planning.time_limit_for(len(record.scenario.nodes))
    job = Solve(record.scenario, record.wiring, record.plan, limit_s, improve=True)
    return Request(job, ["a full search found a clearly better plan"])


def _causes(
    held: Deployment | None, scenario: Scenario, wiring: Wiring, drifted: list[str], elastic: Collection[str]
) -> list[str]:
    causes = describe_causes(held.record.scenario if held else None, scenario)
    known = (each.id for each in held.record.scenario.demands) if held else ()
    causes += [f"demand {name} takes all that it is given" for name in known if name in elastic]
    if held and not causes and held.record.wiring != wiring:
        causes = ["ports or forwarding settings changed"]
    causes += [f"node {node} is off the plan" for node in drifted]
    if held and held.is_detour and not causes:
        causes = ["what the detour avoided works again"]
    return causes


def _with_rates_of(held: Scenario, scenario: Scenario, names: frozenset[str]) -> Scenario:
    """What elastic traffic sends follows from the plan, and so is no reason for another."""
    shares = {each.id: each for each in held.demands if each.id in names}
    return scenario.model_copy(
        update={"demands": tuple(shares.get(each.id, each) for each in scenario.demands)}
    )


def _needs_routes_only(mesh: Mesh, running: Layout, new: Scenario, measured: frozenset[str]) -> bool:
    """Say whether there is measured traffic, and nothing has changed that calls for other channels."""
    old = running.scenario
    return (
        bool(measured or mesh.demands.measured_in(old.demands))
        and {each for each in new.demands if each.id not in measured} <= set(old.demands)
        and _frame(old) == _frame(new)
        and _media(old) <= _media(new)
    )


def _frame(scenario: Scenario) -> object:
    """Return what limits the choice of channels, whatever the traffic."""
    return (
        [getattr(scenario, name) for name in Rules.model_fields if name != "interference"],
        [(node.id, node.radios, node.drained, node.outdoors) for node in scenario.nodes],
        _islands(scenario),
    )


def _media(scenario: Scenario) -> set[tuple[Ends, str | None]]:
    return {
        (ends_of(link.source, link.target), medium)
        for link in scenario.links
        for medium in link.bands or ["wired" if link.wired else None]
    }


def _islands(scenario: Scenario) -> dict[str, str]:
    links = ((link.source, link.target) for link in scenario.links)
    return island_of((node.id for node in scenario.nodes), links)


def _is_peering(mesh: Mesh, scenario: Scenario) -> bool:
    """Say whether a node hears a radio that it has no way to yet. A retune would lose that link."""
    island, owners = _islands(scenario), mesh.claims.mac_owner
    return any(
        island.get(owners.get(mac, "")) != island[name]
        for name in island
        for radio in mesh.nodes[name].radios()
        for mac in radio.peers
    )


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
