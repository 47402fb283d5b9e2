"""The second half of a move in the priced search: route the listed demands, then adjust the rates around."""

from meshloom_controller.planning.solvers.anneal.kernel.basics import (
    below,
    compiled,
    inlined,
    lowest,
    merged,
    uniform,
)
from meshloom_controller.planning.solvers.anneal.kernel.flows import change_rate, lift, missing, place
from meshloom_controller.planning.solvers.anneal.kernel.layout import NONE, Mesh, State
from meshloom_controller.planning.solvers.anneal.kernel.paths import find_path
from meshloom_controller.planning.solvers.anneal.kernel.pricing import value, worth
from meshloom_controller.planning.solvers.anneal.kernel.routing import (
    add_flow,
    copy_flow,
    mark_way,
    trace_flow,
)

_BAN = 0.8
"""How often one of the first demand's old hops is closed for the move."""
_SAME_NODES_FIRST, _SAME_NODES = 0.3, 0.7
"""How often the first demand, and each other, keeps its path and chooses only channels."""
_FURTHER_PATH = 0.05
"""How often a demand that has a flow looks for one more."""
_HOPE, _LAST_HOPE = 1.5, 0.3
"""The most worth that adjusting rates is expected to add to a move: in all, and after its first pass."""
_LEAST_SPLIT = 0.2
"""The share of its demand's rate that a further flow must carry."""
_MOST_BYSTANDERS = 12
_PASSES = 2


@merged
def route_listed(mesh: Mesh, state: State, least_value: float) -> bool:
    """Give the listed demands flows again. Return False as soon as the move cannot reach this value."""
    run = state.run
    # Left to itself, a demand mostly finds the route that it had.
    run.banned_arc, old = NONE, _lifted_flow(state, state.listed[0])
    if old != NONE and uniform(run) < _BAN:
        hop = state.hops[old, below(run, state.flows[old].hops)]
        run.banned_arc, run.banned_channels = hop.arc, 1 << hop.channel if uniform(run) < 0.5 else -1
    for entry in range(run.journalled):
        lifted = ~state.journal[entry]
        if mesh.demands[state.flows[lifted].demand].level < run.pinned_level:
            flow = copy_flow(state, lifted)
            if flow == NONE:
                return False
            place(mesh, state, flow, state.flows[lifted].mbps, 0.0)
    # What the demands still to be routed would add at their old rates, if the air were free.
    to_come = 0.0
    for turn in range(run.listed):
        to_come += _worth_lost(mesh, state, state.listed[turn])
    for turn in range(run.listed):
        demand = state.listed[turn]
        to_come -= _worth_lost(mesh, state, demand)
        same_nodes = uniform(run) < (_SAME_NODES if turn else _SAME_NODES_FIRST)
        if mesh.demands[demand].level >= run.pinned_level and not _route(mesh, state, demand, same_nodes):
            return False
        if value(run) + to_come < least_value - _HOPE:
            return False
    return True


@merged
def adjust_rates(mesh: Mesh, state: State, least_value: float) -> bool:
    """End a move. Say whether it has reached this value."""
    run = state.run
    if value(run) < least_value - _HOPE:
        return False
    _list_affected(mesh, state)
    for done in range(_PASSES):
        if done and value(run) < least_value - _LAST_HOPE:
            return False
        for entry in range(run.rerated):
            _adjust(mesh, state, state.rerated[entry])
    return value(run) >= least_value


@inlined
def _worth_lost(mesh: Mesh, state: State, demand: int) -> float:
    service = state.services[demand]
    return worth(mesh, state, demand, service.before) - worth(mesh, state, demand, service.mbps)


@inlined
def _lifted_flow(state: State, demand: int) -> int:
    for entry in range(state.run.journalled):
        if state.journal[entry] < 0 and state.flows[~state.journal[entry]].demand == demand:
            return int(~state.journal[entry])
    return NONE


@compiled
def _route(mesh: Mesh, state: State, demand: int, same_nodes: bool) -> bool:
    """Give a demand about the rate that it had, which leaves room for the others. False if it now starves."""
    run, spec, service = state.run, mesh.demands[demand], state.services[demand]
    usual = service.before or min(spec.mbps, mesh.rules.unit_mbps)
    for turn in range(2):
        further = uniform(run) < _FURTHER_PATH
        if service.first_flow != NONE and not further:
            break
        wanted = min(missing(mesh, state, demand), max(usual - service.mbps, usual / 2))
        if not turn and further and service.first_flow == NONE:
            wanted *= 0.5 + 0.5 * uniform(run)
        least = max(_LEAST_SPLIT * service.mbps, 0.02 * min(wanted, spec.widest))
        if wanted <= least:
            break
        # Choosing only new channels for the old path is many times quicker than a search.
        old = _lifted_flow(state, demand) if same_nodes and service.first_flow == NONE else NONE
        mark_way(mesh, state, demand, old)
        last = find_path(mesh, state, demand, wanted * (0.4 + 0.6 * uniform(run)), least)
        flow = NONE if last == NONE else trace_flow(state, demand, last)
        same_nodes = False
        if flow != NONE:
            add_flow(mesh, state, flow, wanted, least)
    return bool(service.first_flow != NONE or not service.before or not spec.floor)


@compiled
def _list_affected(mesh: Mesh, state: State) -> None:
    """List the move's new flows, and some that share the air with them or with those that it lifted."""
    run, stride = state.run, state.hops.shape[1]
    for entry in range(run.journalled):
        if state.journal[entry] >= 0:
            _enlist(mesh, state, state.journal[entry])
    most = run.rerated + _MOST_BYSTANDERS
    for entry in range(run.journalled):
        flow = state.journal[entry] if state.journal[entry] >= 0 else ~state.journal[entry]
        for step in range(state.flows[flow].hops):
            channel = state.hops[flow, step].channel
            edge = mesh.edges[mesh.arcs[state.hops[flow, step].arc].edge]
            for number in range(edge.first_word, edge.end_word):
                word = mesh.words[number]
                bits = word.bits & state.active[channel, word.index]
                while bits:
                    cell = state.cells[channel, word.index * 64 + lowest(bits)]
                    bits &= bits - 1
                    hop, full = cell.first_hop, cell.slack < (1 - run.knee) * run.limit
                    while hop != NONE:
                        if full or missing(mesh, state, state.flows[hop // stride].demand):
                            _enlist(mesh, state, hop // stride)
                            if run.rerated == most:
                                return
                        hop = state.hops[hop // stride, hop % stride].next


@inlined
def _enlist(mesh: Mesh, state: State, flow: int) -> None:
    run, record = state.run, state.flows[flow]
    if (
        record.placed
        and record.rerated_in != run.move
        and mesh.demands[record.demand].level >= run.pinned_level
    ):
        record.rerated_in, record.mbps_before = run.move, record.mbps
        state.rerated[run.rerated] = flow
        run.rerated += 1


@compiled
def _adjust(mesh: Mesh, state: State, flow: int) -> None:
    """Give a flow its best rate, and lift it if that is a sliver."""
    record = state.flows[flow]
    if record.placed:
        change_rate(mesh, state, flow, 0.0, True)
        spec, total = mesh.demands[record.demand], state.services[record.demand].mbps
        if record.mbps < max(_LEAST_SPLIT / 2 * total, 0.0 if spec.floor else spec.sliver):
            lift(mesh, state, flow)


@merged
def restore_rates(mesh: Mesh, state: State) -> None:
    """Finish undoing a move, after its journal has been undone."""
    for entry in range(state.run.rerated):
        record = state.flows[state.rerated[entry]]
        if record.placed and record.mbps != record.mbps_before:
            change_rate(mesh, state, state.rerated[entry], record.mbps_before - record.mbps, False)
