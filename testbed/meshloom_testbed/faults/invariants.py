"""What must hold once a simulated mesh has converged. `rules/` has what must hold at all times."""

from itertools import permutations

from meshloom_controller.state.links import ends_of
from meshloom_controller.state.presence import islands
from meshloom_testbed.faults.world import World


def reachable_islands(world: World) -> list[list[str]]:
    """Return the groups of routers that could be joined, and that could reach the controller."""
    air, routers = world.mesh.air, world.mesh.routers
    alive = [name for name in routers if name not in air.off]
    links = (ends_of(link.source, link.target) for link in world.mesh.scenario.links)
    parts = islands(alive, (ends for ends in links if ends not in air.cut and air.off.isdisjoint(ends)))
    return [part for part in parts if not all(routers[name].settings.in_band for name in part)]


def why_not_converged(world: World) -> str | None:
    """Say why the mesh has not converged, or return None if it has."""
    parts = reachable_islands(world)
    reachable = {name for part in parts for name in part}
    if stranded := sorted(reachable - world.connections.keys()):
        return f"node {stranded[0]} is stranded"
    view = world.controller.view(world.now)
    in_sync = {node.id for node in view.nodes if node.in_sync}
    if behind := sorted(reachable - in_sync):
        problem = next((node.problem for node in view.nodes if node.id == behind[0]), "unknown")
        return f"node {behind[0]} is out of sync: {problem}"
    for source, target in (pair for part in parts for pair in permutations(part, 2)):
        for walk in world.mesh.walks(source, target):
            if walk.fate != "delivered" or walk.nodes[-1] != target:
                return f"a packet from {source} to {target} ends at {walk.nodes[-1]}: {walk.fate}"
    running = world.controller.running
    for route in running.plan.routes if running else ():
        taken = {(walk.nodes, walk.channels) for walk in world.mesh.walks(route.nodes[0], route.nodes[-1])}
        if (route.nodes, route.channels) not in taken:
            return f"no packet follows the route {' '.join(route.nodes)}"
    return None


def unmet_intent(world: World) -> str | None:
    """Name a drain or a demand that the running plan ignores, or trouble that has outlived its cause."""
    view, running = world.controller.view(world.now), world.controller.running
    if view.mode != "active" or view.reason or running is None:
        return f"the controller is {view.mode}: {view.reason or 'it runs no plan'}"
    for route in running.plan.routes:
        if drained := sorted(set(route.nodes[1:-1]).intersection(view.intent.drained)):
            return f"demand {route.demand} is relayed by node {drained[0]}, which is drained"
    nodes = {node.id for node in running.scenario.nodes}
    planned = {demand.id: demand.mbps for demand in running.scenario.demands}
    for demand in view.intent.demands:
        if {demand.source, demand.target} <= nodes and planned.get(demand.id) != demand.mbps:
            return f"demand {demand.id} is not planned at {demand.mbps:g} Mbit/s"
    return None
