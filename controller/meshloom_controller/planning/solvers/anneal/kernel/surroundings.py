"""Worked out once for a mesh: which edges interfere, and which nodes each demand may cross."""

import math

from meshloom_controller.planning.solvers.anneal.kernel.basics import entry, lowest, merged, pop, push
from meshloom_controller.planning.solvers.anneal.kernel.layout import Table

_STOPS, _STOPS_PER_HOP = 100, 12


@entry
def list_interferers(first: Table, words: Table, a: int, b: int, out: Table, dense: Table) -> int:
    """Write the union of two nodes' sparse bit sets to `out`, and return its length."""
    count = 0
    for side in range(2):
        node = b if side else a
        for place in range(first[node], first[node + 1]):
            word = words[place]
            if not dense[word.index]:
                out[count].index = word.index
                count += 1
            dense[word.index] |= word.bits
    for place in range(count):
        out[place].bits, dense[out[place].index] = dense[out[place].index], 0
    return count


@entry
def pack_weights(
    edge_of: Table,
    suffered: Table,
    caused: Table,
    dense: Table,
    bits: Table,
    words: Table,
    pairs: Table,
    used: Table,
) -> None:
    """Append one edge's words and pairs, from its link's row and column of the contention model's weights.

    `suffered` and `caused` each hold link numbers and weights. `used` counts the words and pairs so far.
    """
    for place in range(len(suffered[0])):
        other = edge_of[suffered[0][place]]
        dense[other].suffered = suffered[1][place]
        bits[other >> 6] |= 1 << (other & 63)
    for place in range(len(caused[0])):
        other = edge_of[caused[0][place]]
        dense[other].caused = caused[1][place]
        bits[other >> 6] |= 1 << (other & 63)
    for index in range(len(bits)):
        if bits[index]:
            word = words[used[0]]
            word.bits, word.index, word.first_pair = bits[index], index, used[1]
            used[0] += 1
        while bits[index]:
            pair = dense[index * 64 + lowest(bits[index])]
            bits[index] &= bits[index] - 1
            pairs[used[1]] = pair
            used[1] += 1
            pair.suffered = pair.caused = 0.0


@entry
def find_corridor(nodes: Table, arcs: Table, demand: Table, marks: Table, heap: Table, out: Table) -> int:
    """Write the nodes of least detour to `out` and return how many: none if the target is out of reach.

    Also sets the demand's hops, distance and widest. `marks` has a row for each node, and is left clean.
    """
    reached, count = _spread_from_target(nodes, arcs, demand, marks, heap), 0
    start = marks[demand.source]
    if start.settled:
        demand.hops, demand.distance, demand.widest = start.hops, start.to_target, 1 / start.share
        count = _spread_from_source(nodes, arcs, demand, marks, heap, out)
    for place in range(reached):
        mark = marks[marks[place].order]
        mark.settled, mark.to_target, mark.from_source = False, math.inf, math.inf
    return count


@merged
def _spread_from_target(nodes: Table, arcs: Table, demand: Table, marks: Table, heap: Table) -> int:
    """Dijkstra, backwards and somewhat past the source. Lists the nodes settled in `order`."""
    size, reached, enough = push(heap, 0, 0.0, demand.target), 0, len(nodes)
    marks[demand.target].to_target, marks[demand.target].hops, marks[demand.target].share = 0.0, 0, 0.0
    while size and reached < enough:
        node = heap[0].item
        size = pop(heap, size)
        mark = marks[node]
        if mark.settled:
            continue
        mark.settled, marks[reached].order = True, node
        reached += 1
        if node == demand.source:
            enough = 2 * reached + 2 * _STOPS
            continue
        for number in range(nodes[node].first_arc, nodes[node].end_arc):
            arc = arcs[arcs[number].back]
            before = marks[arc.source]
            useful = arc.channels and (arc.source == demand.source or nodes[arc.source].relays)
            if useful and mark.to_target + arc.cost < before.to_target:
                before.to_target, before.hops = mark.to_target + arc.cost, mark.hops + 1
                before.share = max(mark.share, min(arc.share[0], arc.share[1], arc.share[2]))
                size = push(heap, size, before.to_target, arc.source)
    for place in range(size):
        if not marks[heap[place].item].settled:
            marks[heap[place].item].to_target = math.inf
    return reached


@merged
def _spread_from_source(
    nodes: Table, arcs: Table, demand: Table, marks: Table, heap: Table, out: Table
) -> int:
    """A* with exact distances, which meets nodes in the order of their detour."""
    size, count = push(heap, 0, 0.0, demand.source), 0
    marks[demand.source].from_source = 0.0
    while size and count < _STOPS + _STOPS_PER_HOP * demand.hops:
        node = heap[0].item
        size = pop(heap, size)
        mark = marks[node]
        if not mark.settled:
            continue
        mark.settled = False
        out[count].node, out[count].distance = node, mark.to_target
        count += 1
        for number in range(nodes[node].first_arc, nodes[node].end_arc if node != demand.target else 0):
            arc = arcs[number]
            after = marks[arc.target]
            if after.settled and arc.channels and mark.from_source + arc.cost < after.from_source:
                after.from_source = mark.from_source + arc.cost
                # A slight lean to the target, so that ties cannot fill the corridor before it is reached.
                size = push(heap, size, after.from_source + 1.001 * after.to_target, arc.target)
    return count
