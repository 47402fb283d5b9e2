"""A move of the priced search that keeps all paths: a connected group of radios changes its channel.

Routing one demand at a time seldom finds this, because each radio is held on its channel by the next.
"""

from meshloom_controller.planning.solvers.anneal.kernel.basics import any_bit, below, compiled, inlined
from meshloom_controller.planning.solvers.anneal.kernel.flows import lift, place
from meshloom_controller.planning.solvers.anneal.kernel.layout import CABLE, NONE, Mesh, State
from meshloom_controller.planning.solvers.anneal.kernel.routing import copy_flow

_MOST_FLOWS = 24


@compiled
def recolour(mesh: Mesh, state: State, demand: int) -> bool:
    """Move the group around one of a demand's hops. False if it is too large, or a flow did not fit."""
    run, flow = state.run, state.services[demand].first_flow
    if flow == NONE:
        return False
    hop = state.hops[flow, below(run, state.flows[flow].hops)]
    old, arc = hop.channel, mesh.arcs[hop.arc]
    others = arc.channels & run.allowed & ~CABLE & ~(1 << old)
    if not others or not _lift_group(mesh, state, arc.source, old):
        return False
    new = any_bit(run, others)
    for entry in range(run.journalled):
        lifted = ~state.journal[entry]
        flow = copy_flow(state, lifted)
        if flow == NONE:
            return False
        for step in range(state.flows[flow].hops):
            hop = state.hops[flow, step]
            if hop.channel == old and state.routers[mesh.arcs[hop.arc].source].visit == run.visit:
                hop.channel = new
        place(mesh, state, flow, state.flows[lifted].mbps, 0.0)
        if not state.flows[flow].placed:
            return False
    return True


@inlined
def _lift_group(mesh: Mesh, state: State, start: int, channel: int) -> bool:
    """Mark the nodes that active cells on a channel join to one node, and lift the flows on those cells."""
    run, queue = state.run, state.retuned
    run.visit += 1
    state.routers[start].visit, queue[0] = run.visit, start
    head, tail = 0, 1
    while head < tail:
        node = mesh.nodes[queue[head]]
        head += 1
        for number in range(node.first_arc, node.end_arc):
            arc = mesh.arcs[number]
            there, back = state.cells[channel, arc.edge], state.cells[channel, mesh.arcs[arc.back].edge]
            if max(there.first_hop, back.first_hop) != NONE and state.routers[arc.target].visit != run.visit:
                state.routers[arc.target].visit, queue[tail] = run.visit, arc.target
                tail += 1
    for entry in range(tail if tail <= _MOST_FLOWS else 0):
        node = mesh.nodes[queue[entry]]
        for number in range(node.first_arc, node.end_arc):
            cell = state.cells[channel, mesh.arcs[number].edge]
            while cell.first_hop != NONE:
                flow = cell.first_hop // state.hops.shape[1]
                pinned = mesh.demands[state.flows[flow].demand].level < run.pinned_level
                if pinned or run.journalled == _MOST_FLOWS:
                    return False
                lift(mesh, state, flow)
    return bool(run.journalled)
