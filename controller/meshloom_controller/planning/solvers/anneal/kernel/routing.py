"""The second half of a move: serve a demand by raising its flows or adding new ones."""

from meshloom_controller.planning.solvers.anneal.kernel.basics import (
    below,
    compiled,
    inlined,
    lowest,
    merged,
    uniform,
)
from meshloom_controller.planning.solvers.anneal.kernel.flows import lift, missing, new_flow, place
from meshloom_controller.planning.solvers.anneal.kernel.interference import survey
from meshloom_controller.planning.solvers.anneal.kernel.layout import NONE, Mesh, State
from meshloom_controller.planning.solvers.anneal.kernel.paths import find_path

_ATTEMPTS = 8
_TOP_UP = 0.35
"""How often to raise a demand's flows before looking for a path."""
_SAME_NODES = 0.15
"""How often to look only for other channels on a path that the demand already takes."""


@compiled
def serve(mesh: Mesh, state: State, demand: int) -> None:
    """Add to a demand until it is met or no path has room."""
    run, spec = state.run, mesh.demands[demand]
    old = state.services[demand].first_flow if uniform(run) < _TOP_UP else NONE
    attempts = _ATTEMPTS
    while attempts and missing(mesh, state, demand):
        wanted = missing(mesh, state, demand)
        least = min(wanted, spec.sliver * run.limit)
        if old != NONE:
            flow, old = copy_flow(state, old), state.flows[old].next
        elif _ends_have_room(mesh, state, demand, least):
            guided = mark_way(mesh, state, demand, NONE)
            last = find_path(mesh, state, demand, min(wanted, spec.widest * run.limit), least)
            flow = NONE if last == NONE else trace_flow(state, demand, last)
            # After a failure on one fixed path, another may still do.
            attempts = attempts - 1 if flow != NONE or (guided and uniform(run) < 0.6) else 0
        else:
            return
        if flow != NONE:
            add_flow(mesh, state, flow, wanted, least)


@inlined
def _ends_have_room(mesh: Mesh, state: State, demand: int, least: float) -> bool:
    """A quick refusal: most demands that cannot be served are blocked at one of their ends."""
    for inward in range(2):
        node = mesh.nodes[mesh.demands[demand].target if inward else mesh.demands[demand].source]
        for number in range(node.first_arc, node.end_arc):
            if _has_room(mesh, state, mesh.arcs[number].back if inward else number, least):
                break
        else:
            return False
    return True


@inlined
def _has_room(mesh: Mesh, state: State, number: int, least: float) -> bool:
    arc = mesh.arcs[number]
    channels = (
        state.routers[arc.source].open & state.routers[arc.target].open & arc.channels & state.run.allowed
    )
    while channels:
        channel = lowest(channels)
        channels &= channels - 1
        around, slack, _ = survey(mesh, state, arc.edge, channel)
        slack = min(slack, state.cells[channel, arc.edge].ceiling - around)
        if slack >= least * arc.share[mesh.channels[channel].band]:
            return True
    return False


@inlined
def mark_way(mesh: Mesh, state: State, demand: int, like: int) -> bool:
    """Mark the nodes that the next path may cross: the corridor, or one fixed path. True for the latter.

    The path is that of the flow `like`, unless that is NONE.
    """
    run, spec = state.run, mesh.demands[demand]
    run.visit += 1
    paths, chosen = _paths_taken(state, demand)
    given = spec.end_path - spec.first_path
    _mark(state, spec.target, 0.0, NONE)
    chosen = chosen if like == NONE else like
    if like != NONE or paths >= mesh.rules.max_paths or (paths and uniform(run) < _SAME_NODES):
        for step in range(state.flows[chosen].hops - 1, -1, -1):
            _mark_arc(mesh, state, state.hops[chosen, step].arc)
        return True
    if given:
        path = mesh.given_paths[spec.first_path + below(run, given)]
        for step in range(path.end_arc - 1, path.first_arc - 1, -1):
            _mark_arc(mesh, state, mesh.given_arcs[step])
        return True
    for step in range(spec.first_stop, spec.end_stop):
        _mark(state, mesh.corridors[step].node, mesh.corridors[step].distance, NONE)
    return False


@inlined
def _mark_arc(mesh: Mesh, state: State, number: int) -> None:
    arc = mesh.arcs[number]
    _mark(state, arc.source, state.routers[arc.target].distance + arc.cost, number)


@inlined
def _mark(state: State, node: int, distance: float, guide: int) -> None:
    router = state.routers[node]
    router.visit, router.distance, router.guide = state.run.visit, distance, guide


@inlined
def _paths_taken(state: State, demand: int) -> tuple[int, int]:
    """Count a demand's distinct node paths, and pick a flow on one of them at random."""
    paths, chosen = 0, NONE
    flow = state.services[demand].first_flow
    while flow != NONE:
        later = state.flows[flow].next
        while later != NONE and state.flows[later].path != state.flows[flow].path:
            later = state.flows[later].next
        if later == NONE:
            paths += 1
            chosen = flow if below(state.run, paths) == 0 else chosen
        flow = state.flows[flow].next
    return paths, chosen


@inlined
def copy_flow(state: State, old: int) -> int:
    flow = new_flow(state, state.flows[old].demand, state.flows[old].hops)
    for step in range(state.flows[old].hops if flow != NONE else 0):
        state.hops[flow, step] = state.hops[old, step]
    return flow


@inlined
def trace_flow(state: State, demand: int, last: int) -> int:
    label = state.labels[last]
    flow = new_flow(state, demand, label.hops)
    while label.hops and flow != NONE:
        hop = state.hops[flow, label.hops - 1]
        hop.arc, hop.channel = label.arc, label.channel
        label = state.labels[label.parent]
    return flow


@merged
def add_flow(mesh: Mesh, state: State, flow: int, wanted: float, least: float) -> None:
    """Place a flow. If the demand has one on the same hops, the two become one."""
    twin = state.services[state.flows[flow].demand].first_flow
    while twin != NONE and not _same_hops(state, flow, twin):
        twin = state.flows[twin].next
    if twin != NONE:
        wanted += state.flows[twin].mbps
        least = min(least, state.flows[twin].mbps / 2)
        lift(mesh, state, twin)
    place(mesh, state, flow, wanted, least)


@inlined
def _same_hops(state: State, flow: int, other: int) -> bool:
    if state.flows[flow].hops != state.flows[other].hops:
        return False
    for step in range(state.flows[flow].hops):
        one, two = state.hops[flow, step], state.hops[other, step]
        if one.arc != two.arc or one.channel != two.channel:
            return False
    return True
