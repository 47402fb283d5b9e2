"""Look up which active cells interfere with an edge, and by how much."""

from meshloom_controller.planning.solvers.anneal.kernel.basics import count_bits, inlined, lowest
from meshloom_controller.planning.solvers.anneal.kernel.layout import NONE, Mesh, State, Table
from meshloom_controller.planning.solvers.anneal.kernel.pricing import penalty


@inlined
def weights_at(mesh: Mesh, word: Table, bit: int) -> tuple[float, float]:
    """Return the weight that the word's edge suffers from the edge of a set bit, and that it causes."""
    if not mesh.rules.weighted:
        return 1.0, 1.0
    pair = mesh.pairs[word.first_pair + count_bits(word.bits & ~(-1 << bit))]
    return float(pair.suffered), float(pair.caused)


@inlined
def survey(mesh: Mesh, state: State, edge: int, channel: int) -> tuple[float, float, int]:
    """Return the airtime around a cell, the least slack of any active interferer, and which that is."""
    around, slack, tightest = 0.0, 2.0, NONE
    for place in range(mesh.edges[edge].first_word, mesh.edges[edge].end_word):
        word = mesh.words[place]
        bits = word.bits & state.active[channel, word.index]
        while bits:
            interferer = word.index * 64 + lowest(bits)
            bits &= bits - 1
            cell = state.cells[channel, interferer]
            around += cell.airtime * (weights_at(mesh, word, interferer & 63)[0])
            tightest = interferer if cell.slack < slack else tightest
            slack = min(slack, cell.slack)
    return around, slack, tightest


@inlined
def weights_between(mesh: Mesh, edge: int, other: int) -> tuple[float, float]:
    for place in range(mesh.edges[edge].first_word, mesh.edges[edge].end_word):
        word = mesh.words[place]
        if word.index == other >> 6:
            return weights_at(mesh, word, other & 63) if word.bits >> (other & 63) & 1 else (0.0, 0.0)
    return 0.0, 0.0


@inlined
def hop_penalty(
    mesh: Mesh, state: State, parent: Table, edge: int, channel: int, share: float
) -> tuple[float, float]:
    """Return the penalty that one more hop adds at the path's rate, and the slack then left around it."""
    run, airtime = state.run, parent.mbps * share
    charge, slack = 0.0, state.cells[channel, edge].ceiling - airtime * mesh.edges[edge].own_weight
    for place in range(mesh.edges[edge].first_word, mesh.edges[edge].end_word):
        word = mesh.words[place]
        bits = word.bits & state.active[channel, word.index]
        while bits:
            cell = state.cells[channel, word.index * 64 + lowest(bits)]
            suffered, caused = weights_at(mesh, word, lowest(bits))
            bits &= bits - 1
            slack -= suffered * cell.airtime
            charge += penalty(run, channel, cell.slack - caused * airtime) - penalty(run, channel, cell.slack)
    while parent.channels >> channel & 1:
        if parent.channel == channel:
            earlier = mesh.arcs[parent.arc]
            suffered, caused = weights_between(mesh, edge, earlier.edge)
            slack -= suffered * parent.mbps * earlier.share[mesh.channels[channel].band]
            charge += penalty(run, channel, parent.slack - caused * airtime) - penalty(
                run, channel, parent.slack
            )
        parent = state.labels[parent.parent]
    if state.cells[channel, edge].first_hop == NONE:
        charge += penalty(run, channel, slack)
    return charge, slack
