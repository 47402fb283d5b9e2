"""The first half of a move: lift a few flows that get in each other's way, and list demands to serve."""

from meshloom_controller.planning.solvers.anneal.kernel.basics import (
    any_bit,
    below,
    compiled,
    inlined,
    lowest,
    merged,
    uniform,
)
from meshloom_controller.planning.solvers.anneal.kernel.flows import lift, missing
from meshloom_controller.planning.solvers.anneal.kernel.layout import CABLE, NONE, Mesh, State

_TYPICAL_LIFTED, _PRICED_LIFTED = 8, 2
_MOST_LIFTED = 40
_BY_RADIO = 0.55
"""The share of moves that free radios. The others free airtime."""
_NEXT_DOOR = 0.6
"""How often a move spreads to a neighbour, rather than to another node on the demand's way."""
_MOST_WAITING = 5
"""Short demands nearby that a move also tries to serve."""


@merged
def ruin(mesh: Mesh, state: State, demand: int) -> None:
    """Make room on the way of one demand, which is listed first."""
    run = state.run
    _enlist(state, demand)
    centre = node = _node_on_way(mesh, state, demand)
    size = 1 + int(
        4 * (_PRICED_LIFTED if mesh.rules.priced else _TYPICAL_LIFTED) * uniform(run) * uniform(run)
    )
    by_radio = uniform(run) < _BY_RADIO
    while state.services[demand].first_flow != NONE and uniform(run) < 0.5:
        _take(mesh, state, state.services[demand].first_flow)
    for _ in range(size + 2):
        if by_radio:
            _free_radio(mesh, state, node)
        else:
            _clear_air(mesh, state, node, 1 + below(run, size))
        if run.journalled >= size:
            break
        if uniform(run) < _NEXT_DOOR:
            node = mesh.arcs[_any_arc(mesh, state, node)].target
        else:
            node = _node_on_way(mesh, state, demand)
    _enlist_short(mesh, state, centre)


@inlined
def _enlist(state: State, demand: int) -> None:
    service, run = state.services[demand], state.run
    if service.listed_in != run.move:
        service.listed_in, service.before = run.move, service.mbps
        state.listed[run.listed] = demand
        run.listed += 1


@inlined
def _enlist_short(mesh: Mesh, state: State, node: int) -> None:
    """List a few demands that pass by a node and lack something."""
    run, spec = state.run, mesh.nodes[node]
    count, end = spec.end_nearby - spec.first_nearby, run.listed + below(run, _MOST_WAITING + 1)
    start = below(run, count)
    for step in range(count):
        if run.listed >= end:
            return
        demand = mesh.nearby[spec.first_nearby + (start + step) % count]
        if missing(mesh, state, demand):
            _enlist(state, demand)


@compiled
def _node_on_way(mesh: Mesh, state: State, demand: int) -> int:
    """Pick a node on one of the demand's flows, or on or near its shortest path."""
    run, spec = state.run, mesh.demands[demand]
    flow = state.services[demand].first_flow
    if flow != NONE and uniform(run) < 0.5:
        arc = mesh.arcs[state.hops[flow, below(run, state.flows[flow].hops)].arc]
        return int(arc.source if uniform(run) < 0.5 else arc.target)
    core = min(spec.end_stop - spec.first_stop, int((spec.hops + 1) * (1 + 3 * uniform(run))))
    return int(mesh.corridors[spec.first_stop + below(run, core)].node)


@inlined
def _any_arc(mesh: Mesh, state: State, node: int) -> int:
    spec = mesh.nodes[node]
    return int(spec.first_arc + below(state.run, spec.end_arc - spec.first_arc))


@merged
def _take(mesh: Mesh, state: State, flow: int) -> None:
    _enlist(state, state.flows[flow].demand)
    lift(mesh, state, flow)


@merged
def _free_radio(mesh: Mesh, state: State, node: int) -> None:
    """Lift the flows on one of a node's radios."""
    run, used, spec = state.run, state.routers[node].used & ~CABLE, mesh.nodes[node]
    count = spec.end_arc - spec.first_arc if used else 0
    channel, start = any_bit(run, used or CABLE), below(run, count)
    for step in range(2 * count):
        arc = mesh.arcs[spec.first_arc + (start + (step >> 1)) % count]
        cell = state.cells[channel, mesh.arcs[arc.back].edge if step & 1 else arc.edge]
        while cell.first_hop != NONE and run.journalled < _MOST_LIFTED:
            _take(mesh, state, cell.first_hop // state.hops.shape[1])


@merged
def _clear_air(mesh: Mesh, state: State, node: int, count: int) -> None:
    """Lift flows that share the air with one of a node's links, on one channel that the node could use."""
    arc = mesh.arcs[_any_arc(mesh, state, node)]
    channels = state.routers[node].open & arc.joining & state.run.allowed
    channel = any_bit(state.run, channels or CABLE)
    for _ in range(count if channels else 0):
        flow = _any_interfering_flow(mesh, state, arc.edge, channel)
        if flow == NONE:
            break
        _take(mesh, state, flow)


@compiled
def _any_interfering_flow(mesh: Mesh, state: State, edge: int, channel: int) -> int:
    seen, stride = 0, state.hops.shape[1]
    for place in range(mesh.edges[edge].first_word, mesh.edges[edge].end_word):
        word = mesh.words[place]
        bits = word.bits & state.active[channel, word.index]
        while bits:
            state.scratch[seen] = word.index * 64 + lowest(bits)
            seen += 1
            bits &= bits - 1
    if not seen:
        return NONE
    hop = chosen = state.cells[channel, state.scratch[below(state.run, seen)]].first_hop
    seen = 0
    while hop != NONE:
        seen += 1
        chosen = hop if below(state.run, seen) == 0 else chosen
        hop = state.hops[hop // stride, hop % stride].next
    return int(chosen // stride)
