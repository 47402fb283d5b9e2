"""An operator may roll out a plan that was made earlier. Today's config and drains still apply to it."""

from itertools import combinations

from meshloom_controller.rollout.fit import off_channel
from meshloom_controller.rollout.layout import Layout, lay_out
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.options import legal_channels
from meshloom_controller.state.records import Intent, PlanRecord
from meshloom_schemas.channels import channel_of, mhz_of


def brought_up_to_date(record: PlanRecord, mesh: Mesh, intent: Intent) -> Layout:
    """Lay a plan out with today's forwarding settings, and fallback trees for today's drains and gateways."""
    nodes = tuple(
        node.model_copy(
            update={
                "drained": node.id in intent.drained or None,
                "gateway": (node.id in mesh.claims.by_node and mesh.claims.is_gateway(node.id)) or None,
            }
        )
        for node in record.scenario.nodes
    )
    forwarding = mesh.config.forwarding
    wiring = record.wiring.model_copy(update={"mode": forwarding.mode, "split": forwarding.split})
    return lay_out(record.scenario.model_copy(update={"nodes": nodes}), record.plan, wiring)


def broken_rule(layout: Layout, mesh: Mesh, intent: Intent, now: float) -> str | None:
    """Name a rule that the layout breaks. Pins do not count: going back is how a pin's effect is undone."""
    for route in layout.plan.routes:
        if drained := sorted(set(route.nodes[1:-1]).intersection(intent.drained)):
            return f"it routes demand {route.demand} through node {drained[0]}, which is drained"
    if mesh.config.planning.keep_connected and not layout.scenario.keep_connected:
        return "it was made without keep_connected"
    if barred := set(layout.plan.widths_mhz.values()).difference(mesh.config.planning.widths_mhz):
        return f"it has a channel of {max(barred)} MHz, which is not allowed any more"
    return next(filter(None, (_broken_channel_rule(layout, mesh, node, now) for node in layout.radios)), None)


def _broken_channel_rule(layout: Layout, mesh: Mesh, node: str, now: float) -> str | None:
    """Only radios that would move are judged, since the others change nothing."""
    assigned, moves = layout.assignment(node), off_channel(mesh, node, layout.radios[node])
    for move in moves:
        state = mesh.nodes[node].ports[move.mac]
        puts = f"it puts {state.port.name} of node {node} on channel {channel_of(move.mhz)}"
        rests_at_home = assigned[move.mac] is None and move.mhz == state.port.home_mhz
        if not rests_at_home and channel_of(move.mhz) not in legal_channels(state, mesh.config):
            return f"{puts}, which is not allowed any more"
        if move.mhz in mesh.quarantine.avoided(move.mac, now):
            return f"{puts}, where it has just failed"
    used = sorted(filter(None, (mhz_of(channel or 0) for channel in assigned.values())))
    if moves and any(b - a < mesh.config.planning.min_spacing_mhz for a, b in combinations(used, 2)):
        return f"its channels at node {node} are closer than min_spacing_mhz"
    return None
