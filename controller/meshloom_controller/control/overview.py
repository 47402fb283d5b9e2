"""Nodes and links as an operator sees them."""

from collections import defaultdict
from collections.abc import Iterable

from meshloom_controller.rollout.driver import RolloutDriver
from meshloom_controller.rollout.fit import off_channel
from meshloom_controller.rollout.outbox import Outbox
from meshloom_controller.state.link_traffic import RadioLink, links_from
from meshloom_controller.state.links import Ends, Link, ends_of
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.nodes import NodeState
from meshloom_controller.state.options import pinned_channels
from meshloom_controller.state.records import Intent, PlanRecord
from meshloom_controller.state.scenario import position_of
from meshloom_controller.state.view import LinkLoadView, LinkView, NodeView, RadioView
from meshloom_schemas.channels import channel_of
from meshloom_schemas.plan import Route


def node_views(
    mesh: Mesh, driver: RolloutDriver, outbox: Outbox, intent: Intent, now: float
) -> tuple[NodeView, ...]:
    pinned, labels = pinned_channels(mesh, intent), mesh.labels()
    layout = driver.running.layout if driver.running else None
    views = []
    for name, claim in sorted(mesh.claims.by_node.items()):
        node = mesh.nodes.get(name)
        planned = layout.assignment(name) if layout else {}
        ports = [state.port for state in node.ports.values()] if node else []
        problem = (
            _why_out_of_sync(node, mesh, driver, outbox, now)
            if node and node.online
            else "it sends no reports"
        )
        unmet = [
            f"{port.name} is not on its pinned channel, which failed or would split the mesh"
            for port in ports
            if not problem and port.mac in pinned and pinned[port.mac] != channel_of(port.mhz or 0)
        ]
        views.append(
            NodeView(
                id=name,
                online=mesh.is_online(name),
                in_sync=not problem,
                drained=name in intent.drained,
                in_band=node is not None and node.report.in_band,
                report_age_s=round(now - node.heard_at, 1) if node else None,
                position=position_of(mesh, name),
                radios=tuple(
                    RadioView(
                        name=port.name,
                        mac=port.mac,
                        role=port.role,
                        channel=channel_of(port.mhz) if port.mhz else None,
                        planned_channel=planned.get(port.mac),
                        pinned=port.mac in pinned,
                        foreign_airtime=port.foreign_airtime,
                        searching=port.searching,
                        width_mhz=port.width_mhz,
                        busy=port.busy if mesh.is_online(name) else None,
                    )
                    for port in ports
                ),
                prefixes=claim.prefixes,
                certificate_expires=node.report.certificate_expires if node else "",
                problem="; ".join(filter(None, (problem, mesh.claims.refusals.get(name), *unmet))),
                label=labels.get(name),
            )
        )
    return tuple(views)


def _why_out_of_sync(node: NodeState, mesh: Mesh, driver: RolloutDriver, outbox: Outbox, now: float) -> str:
    running = node.report.running
    if node.boots.duplicate(now) is not None:
        return "two agents report under this id"
    if any(port.mac not in node.ports for port in node.report.ports):
        return "it reports another node's port"
    if fault := mesh.quarantine.node_faults.get(node.id):
        return f"left out of the plan for now: {fault}"
    if driver.phase != "idle":
        return "a rollout is under way"
    if driver.running is None or node.id not in driver.running.layout.radios:
        return "it has no part in a plan yet"
    if driver.running.is_detour:
        return "traffic takes a detour until the plan is repaired"
    if running.epoch > outbox.epoch:
        return "it follows another controller"
    if not outbox.has_arrived(node.id, running) or running.status == "waiting":
        return "it has not applied its latest state yet"
    if running.status != "applied":
        return running.error or "it lost contact and left its planned channels"
    if off_channel(mesh, node.id, driver.running.layout.radios[node.id]):
        return "a radio is not on its planned channel"
    return ""


def link_views(mesh: Mesh, now: float, running: PlanRecord | None = None) -> tuple[LinkView, ...]:
    """Show each pair of nodes once, by its best medium."""
    best = (
        max(media.values(), key=lambda link: (link.usable(now), link.medium == "wired", bool(link.working)))
        for _, media in sorted(mesh.links.between.items())
    )
    loads = _loads(mesh, running.plan.routes if running else ())
    return tuple(_link_view(link, tuple(loads.get(link.ends, ())), mesh, now) for link in best)


def _loads(mesh: Mesh, routes: Iterable[Route]) -> dict[Ends, list[LinkLoadView]]:
    planned: dict[RadioLink, float] = defaultdict(float)
    for route in routes:
        for a, b, channel in zip(route.nodes, route.nodes[1:], route.channels, strict=False):
            if channel:
                planned[a, b, channel] += route.mbps
    online = filter(mesh.is_online, mesh.nodes)
    measured = {link: each for name in online for link, each in links_from(mesh, name).items()}
    loads = defaultdict(list)
    for link in sorted(planned.keys() | measured.keys()):
        figures = (each.sent_mbps, each.retries, each.loss) if (each := measured.get(link)) else ()
        loads[ends_of(*link[:2])].append(LinkLoadView(*link, round(planned.get(link, 0.0), 3), *figures))
    return loads


def _link_view(link: Link, loads: tuple[LinkLoadView, ...], mesh: Mesh, now: float) -> LinkView:
    a, b = link.ends
    down = link.down_at is not None or not (mesh.is_online(a) and mesh.is_online(b))
    return LinkView(
        source=a,
        target=b,
        state="held_down"
        if link.hold_down.holds(now)
        else "down"
        if down
        else "up"
        if link.working
        else "remembered",
        mbps=link.mbps[a].settled,
        reverse_mbps=link.mbps[b].settled,
        wired=link.medium == "wired",
        age_s=round(now - link.worked_at, 1),
        loads=loads,
    )
