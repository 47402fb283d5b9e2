"""`keep_connected`: flows take radios freely, and the channels held for connectivity then give way.

When a node drops a channel, each link that relied on it is noted as broken. The mesh is still connected
if the ends of every broken link reach each other some other way, which a short search nearby shows.
Where they do not, a link across the cut is retuned, and that may break others in turn.
"""

from meshloom_controller.planning.solvers.anneal.kernel.basics import (
    any_bit,
    compiled,
    count_bits,
    inlined,
    merged,
    uniform,
)
from meshloom_controller.planning.solvers.anneal.kernel.layout import NONE, Mesh, State
from meshloom_controller.planning.solvers.anneal.kernel.radios import open_channels

_SEARCHED_NODES = 75
"""From each end of a broken link."""
_SPARE_MENDS = 8


@merged
def follow_flows(mesh: Mesh, state: State) -> None:
    """Tune the nodes that the present move gave new channels."""
    for entry in range(state.run.journalled):
        flow = state.journal[entry]
        if flow >= 0 and state.flows[flow].placed:
            for step in range(2 * state.flows[flow].hops):
                arc = mesh.arcs[state.hops[flow, step >> 1].arc]
                node = int(arc.target if step & 1 else arc.source)
                if state.routers[node].used & ~state.routers[node].tuned:
                    retune(mesh, state, node, state.routers[node].used)


@compiled
def retune(mesh: Mesh, state: State, node: int, needed: int) -> None:
    """Tune a node to the needed channels, and keep what fits of its others."""
    run, router = state.run, state.routers[node]
    if router.retuned_in != run.move:
        router.retuned_in, router.tuned_before = run.move, router.tuned
        state.retuned[run.retuned] = node
        run.retuned += 1
    others = router.tuned & ~needed & run.allowed
    while others:
        channel = any_bit(run, others)
        others &= ~(1 << channel)
        needed |= open_channels(mesh, state, node, needed) & 1 << channel
    for number in range(mesh.nodes[node].first_arc, mesh.nodes[node].end_arc):
        there = state.routers[mesh.arcs[number].target].tuned & mesh.arcs[number].joining
        if there & router.tuned and not there & needed:
            state.broken[min(run.broken, len(state.broken) - 1)] = number
            run.broken += 1
    router.tuned = needed


@compiled
def reconnect(mesh: Mesh, state: State) -> bool:
    """Mend what retuning broke. If that fails, put all nodes back as they were and return False."""
    run = state.run
    mends = _SPARE_MENDS + 2 * run.broken
    while 0 < run.broken <= len(state.broken):
        run.broken -= 1
        link = int(state.broken[run.broken])
        seen = _explore(mesh, state, link)
        if seen:
            run.broken += 1
            mends -= 1
            if mends < 0 or not _mend(mesh, state, seen):
                break
    connected = bool(run.broken == 0)
    for entry in range(0 if connected else run.retuned):
        router = state.routers[state.retuned[entry]]
        router.tuned = router.tuned_before
    run.retuned = run.broken = 0
    return connected


@inlined
def _explore(mesh: Mesh, state: State, link: int) -> int:
    """Search from both ends of a link. Return 0 if they meet, or else how many nodes scratch lists.

    Even places of scratch hold one side and odd places the other. The smaller is left in the even places.
    """
    run, queue = state.run, state.scratch
    run.visit += 2
    queue[0], queue[1] = mesh.arcs[link].source, mesh.arcs[link].target
    state.routers[queue[0]].visit, state.routers[queue[1]].visit = run.visit, run.visit - 1
    head, tail, other_head, other_tail = 0, 2, 1, 3
    while head < tail and head < 2 * _SEARCHED_NODES:
        if other_head == other_tail or other_tail < tail:
            head, tail, other_head, other_tail = other_head, other_tail, head, tail
            if head == tail:
                break
        node, mark = queue[head], run.visit - (head & 1)
        head += 2
        for number in range(mesh.nodes[node].first_arc, mesh.nodes[node].end_arc):
            arc = mesh.arcs[number]
            ahead = state.routers[arc.target]
            if ahead.visit != mark and ahead.tuned & state.routers[node].tuned & arc.joining:
                if ahead.visit >= run.visit - 1:
                    return 0
                ahead.visit, queue[tail] = mark, arc.target
                tail += 2
    for place in range(tail & 1, tail, 2):
        queue[place & ~1] = queue[place]
    return tail >> 1


@inlined
def _mend(mesh: Mesh, state: State, seen: int) -> bool:
    """Retune the link out of the explored side that displaces the fewest channels."""
    run, mark = state.run, state.routers[state.scratch[0]].visit
    least, chosen, channel = 1e9, NONE, 0
    for place in range(seen):
        node = int(state.scratch[2 * place])
        here = state.routers[node]
        free_here = open_channels(mesh, state, node, here.tuned)
        for number in range(mesh.nodes[node].first_arc, mesh.nodes[node].end_arc):
            arc = mesh.arcs[number]
            there = state.routers[arc.target]
            channels = here.open & there.open & arc.joining & run.allowed
            if there.visit == mark or not channels or here.tuned & there.tuned & arc.joining:
                continue
            free_there = open_channels(mesh, state, arc.target, there.tuned)
            channels = channels & free_here & free_there or channels & (free_here | free_there) or channels
            pick = any_bit(run, channels & (here.tuned | there.tuned) or channels)
            displaced = count_bits(~free_here & 1 << pick) + count_bits(~free_there & 1 << pick)
            cost = displaced + 0.5 * (there.visit < run.visit - 1) + 1.2 * uniform(run)
            if cost < least:
                least, chosen, channel = cost, number, pick
    if chosen == NONE:
        return False
    for side in range(2):
        node = int(mesh.arcs[chosen].target if side else mesh.arcs[chosen].source)
        retune(mesh, state, node, state.routers[node].used | 1 << channel)
    return True
