"""Placing and lifting flows, with airtime kept up to date and a journal to undo a move."""

from meshloom_controller.planning.solvers.anneal.kernel.basics import (
    compiled,
    inlined,
    lowest,
    merged,
)
from meshloom_controller.planning.solvers.anneal.kernel.interference import survey, weights_at
from meshloom_controller.planning.solvers.anneal.kernel.layout import EPSILON, NONE, Mesh, State
from meshloom_controller.planning.solvers.anneal.kernel.pricing import best_change, penalty, worth
from meshloom_controller.planning.solvers.anneal.kernel.radios import open_channels, release_radio, take_radio


@inlined
def missing(mesh: Mesh, state: State, demand: int) -> float:
    """Return the Mbit/s that a demand lacks, or zero while it waits for its turn."""
    mbps: float = mesh.demands[demand].mbps - state.services[demand].mbps
    return mbps if mbps > EPSILON and mesh.demands[demand].level < state.run.end_level else 0.0


@inlined
def new_flow(state: State, demand: int, hops: int) -> int:
    """Return an unplaced flow whose hops the caller fills in, or NONE if there is no space."""
    run = state.run
    flow: int = run.free_flow
    if flow != NONE:
        run.free_flow = state.flows[flow].next
    elif run.end_flow < len(state.flows):
        flow = run.end_flow
        run.end_flow += 1
    else:
        return NONE
    state.flows[flow].demand, state.flows[flow].hops, state.flows[flow].placed = demand, hops, False
    return flow


@inlined
def _free(state: State, flow: int) -> None:
    state.flows[flow].next = state.run.free_flow
    state.run.free_flow = flow


@merged
def place(mesh: Mesh, state: State, flow: int, most: float, least: float) -> None:
    """Place a new flow at the best rate up to `most`, or free it if not even `least` fits."""
    if _radios_fit(mesh, state, flow) and _attach(mesh, state, flow, most, least):
        _note(state, flow)
    else:
        _free(state, flow)


@merged
def lift(mesh: Mesh, state: State, flow: int) -> None:
    _detach(mesh, state, flow)
    _note(state, ~flow)


@inlined
def commit(state: State) -> None:
    for entry in range(state.run.journalled):
        if state.journal[entry] < 0:
            _free(state, ~state.journal[entry])
    state.run.journalled = 0


@merged
def undo(mesh: Mesh, state: State) -> None:
    for entry in range(state.run.journalled - 1, -1, -1):
        flow = int(state.journal[entry])
        if flow < 0:
            _attach(mesh, state, ~flow, state.flows[~flow].mbps, 0.0)
        else:
            _detach(mesh, state, flow)
            _free(state, flow)
    state.run.journalled = 0


@inlined
def _note(state: State, entry: int) -> None:
    state.journal[state.run.journalled] = entry
    state.run.journalled += 1


@compiled
def _radios_fit(mesh: Mesh, state: State, flow: int) -> bool:
    arriving = 0
    for step in range(state.flows[flow].hops):
        hop = state.hops[flow, step]
        arc = mesh.arcs[hop.arc]
        leaving = open_channels(mesh, state, arc.source, state.routers[arc.source].used | arriving)
        arriving = 1 << hop.channel
        if not arriving & leaving & state.routers[arc.target].open & arc.channels & state.run.allowed:
            return False
    return True


@compiled
def _attach(mesh: Mesh, state: State, flow: int, most: float, least: float) -> bool:
    """With `least` at zero the flow is known to fit, and gets `most` whatever rounding says."""
    record = state.flows[flow]
    record.path = 0
    for step in range(record.hops):
        _link(mesh, state, flow, step)
        # A hash that tells node paths apart; it wraps around.
        record.path = record.path * 0x1E3779B97F4A7C15 + state.hops[flow, step].arc + 1
    service = state.services[record.demand]
    record.next, service.first_flow, record.placed = service.first_flow, flow, True
    touched = _spread(mesh, state, flow)
    state.run.flows += record.path != service.running_path
    if least and mesh.rules.priced:
        most = best_change(mesh, state, record.demand, touched, least, most)
    for entry in range(touched if least and not mesh.rules.priced else 0):
        cell = state.cells[state.scratch[entry] & 63, state.scratch[entry] >> 6]
        most = min(most, cell.slack / cell.added)
    record.mbps = most if most >= least else 0.0
    _shift(mesh, state, flow, touched, record.mbps)
    if most < least:
        _detach(mesh, state, flow)
    return most >= least


@compiled
def _detach(mesh: Mesh, state: State, flow: int) -> None:
    record = state.flows[flow]
    _shift(mesh, state, flow, _spread(mesh, state, flow), -record.mbps)
    for step in range(record.hops):
        _unlink(mesh, state, flow, step)
    record.placed = False
    service = state.services[record.demand]
    state.run.flows -= record.path != service.running_path
    other = service.first_flow
    if other == flow:
        service.first_flow = record.next
        return
    while state.flows[other].next != flow:
        other = state.flows[other].next
    state.flows[other].next = record.next


@compiled
def change_rate(mesh: Mesh, state: State, flow: int, mbps: float, to_best: bool) -> None:
    """Add to a placed flow's rate, or else give it the best rate by the priced search's objective."""
    record, touched = state.flows[flow], _spread(mesh, state, flow)
    if to_best:
        mbps = best_change(
            mesh, state, record.demand, touched, -0.9 * record.mbps, missing(mesh, state, record.demand)
        )
    _shift(mesh, state, flow, touched, mbps)
    record.mbps += mbps


@inlined
def _spread(mesh: Mesh, state: State, flow: int) -> int:
    """Note in each active cell the airtime that 1 Mbit/s of a flow adds around it; list them in scratch."""
    touched = 0
    for step in range(state.flows[flow].hops):
        arc, channel = mesh.arcs[state.hops[flow, step].arc], state.hops[flow, step].channel
        share = arc.share[mesh.channels[channel].band]
        for place in range(mesh.edges[arc.edge].first_word, mesh.edges[arc.edge].end_word):
            word = mesh.words[place]
            bits = word.bits & state.active[channel, word.index]
            while bits:
                interferer = word.index * 64 + lowest(bits)
                bits &= bits - 1
                cell = state.cells[channel, interferer]
                added = share * weights_at(mesh, word, interferer & 63)[1]
                state.scratch[touched] = interferer << 6 | channel
                touched += cell.added == 0.0 and added > 0
                cell.added += added
    return touched


@inlined
def _shift(mesh: Mesh, state: State, flow: int, touched: int, mbps: float) -> None:
    """Add a rate, which may be negative, to a flow whose effect has been spread."""
    run, demand = state.run, state.flows[flow].demand
    for step in range(state.flows[flow].hops):
        arc, channel = mesh.arcs[state.hops[flow, step].arc], state.hops[flow, step].channel
        cell = state.cells[channel, arc.edge]
        airtime = mbps * arc.share[mesh.channels[channel].band]
        run.airtime += airtime * mesh.rules.unit_cost if channel else mbps * arc.cost
        cell.airtime += airtime
    for entry in range(touched):
        cell = state.cells[state.scratch[entry] & 63, state.scratch[entry] >> 6]
        if mesh.rules.priced:
            channel = state.scratch[entry] & 63
            run.penalty += penalty(run, channel, cell.slack - mbps * cell.added) - penalty(
                run, channel, cell.slack
            )
        cell.slack -= mbps * cell.added
        cell.added = 0.0
    if mesh.rules.priced:
        before = state.services[demand].mbps
        run.worth += worth(mesh, state, demand, before + mbps) - worth(mesh, state, demand, before)
    run.short -= missing(mesh, state, demand) > 0
    state.services[demand].mbps += mbps
    state.served[mesh.demands[demand].level] += mbps
    run.short += missing(mesh, state, demand) > 0


@inlined
def _link(mesh: Mesh, state: State, flow: int, step: int) -> None:
    hop, stride = state.hops[flow, step], state.hops.shape[1]
    arc = mesh.arcs[hop.arc]
    cell = state.cells[hop.channel, arc.edge]
    if cell.first_hop == NONE:
        cell.airtime, cell.slack = 0.0, cell.ceiling - survey(mesh, state, arc.edge, hop.channel)[0]
        state.active[hop.channel, arc.edge >> 6] |= 1 << (arc.edge & 63)
        state.run.cells += 1
        state.run.penalty += penalty(state.run, hop.channel, cell.slack)
        take_radio(mesh, state, arc.source, hop.channel)
        take_radio(mesh, state, arc.target, hop.channel)
    else:
        state.hops[cell.first_hop // stride, cell.first_hop % stride].previous = flow * stride + step
    hop.previous, hop.next, cell.first_hop = NONE, cell.first_hop, flow * stride + step


@inlined
def _unlink(mesh: Mesh, state: State, flow: int, step: int) -> None:
    hop, stride = state.hops[flow, step], state.hops.shape[1]
    arc = mesh.arcs[hop.arc]
    cell = state.cells[hop.channel, arc.edge]
    if hop.next != NONE:
        state.hops[hop.next // stride, hop.next % stride].previous = hop.previous
    if hop.previous != NONE:
        state.hops[hop.previous // stride, hop.previous % stride].next = hop.next
    else:
        cell.first_hop = hop.next
    if cell.first_hop == NONE:
        state.active[hop.channel, arc.edge >> 6] &= ~(1 << (arc.edge & 63))
        state.run.cells -= 1
        state.run.penalty -= penalty(state.run, hop.channel, cell.slack)
        release_radio(mesh, state, arc.source, hop.channel)
        release_radio(mesh, state, arc.target, hop.channel)
