"""Which radios a repair may move, and the fewest moves that join a mesh that has come apart."""

from collections.abc import Iterable, Iterator

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.reach import Reach
from meshloom_controller.planning.model.airtime import RadioHop
from meshloom_controller.planning.model.ledger import hops_of
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow, Solution, Unplannable
from meshloom_controller.planning.solvers.backbone import Islands, Tuning, backbone
from meshloom_controller.planning.solvers.repair.carry import fit_rates, is_connected, is_tuned, islands_of

_EVICTIONS_TRIED = 12


def busy_channels(network: Network, flows: Iterable[PathFlow]) -> list[frozenset[int]]:
    busy = [frozenset[int]()] * len(network.names)
    for a, b, channel in {hop for flow in flows for hop in hops_of(flow)}:
        if channel is not None:
            busy[a] |= {channel}
            busy[b] |= {channel}
    return busy


def idle_joins(network: Network, busy: Tuning, tuned: Tuning) -> list[RadioHop]:
    """Return the links that, beyond those on `busy` channels, are enough to hold the mesh as it is."""
    if not network.scenario.keep_connected:
        return []
    islands = islands_of(network, busy)
    offers = sorted(
        ((channel not in busy[a]) + (channel not in busy[b]), channel, a, b)
        for (a, b), arc in network.arcs.items()
        if not arc.wired
        and (a < b or arc.bands or network.arcs[b, a].bands)
        and islands.of(a) != islands.of(b)
        for channel in tuned[a] & tuned[b]
        if arc.capacity(channel)
    )
    joins = []
    for _, channel, a, b in offers:
        if islands.of(a) != islands.of(b):
            islands.join(a, b)
            joins.append((a, b, channel))
    return joins


def needed_channels(network: Network, solution: Solution) -> list[frozenset[int]]:
    """Return the solution's channels, less those that neither carry a flow nor hold the mesh together."""
    needed = busy_channels(network, solution.flows)
    for a, b, channel in idle_joins(network, needed, solution.tuned):
        needed[a] |= {channel}
        needed[b] |= {channel}
    return needed


def leave_running(reach: Reach, needed: Tuning, running: Tuning) -> tuple[frozenset[int], ...]:
    """Leave every radio that is not needed elsewhere on the channel that it has."""
    tuned = []
    for node, (held, before) in enumerate(zip(needed, running, strict=True)):
        for channel in sorted(before - held):
            if reach.seating.fits(node, held | {channel}):
                held |= {channel}
        tuned.append(held)
    return tuple(tuned)


def reconnect(reach: Reach, solution: Solution, running: Tuning, budget: Budget) -> Solution | None:
    """Join the mesh again, giving up flows only where no radio is free. None if no channels are found."""
    network = reach.network
    while not is_connected(network, solution.tuned):
        joined = _join_by_free_radios(reach, solution, running)
        if joined is None and not budget.spent():
            joined = _join_by_eviction(reach, solution)
        if joined is None:
            return _rebuild(reach, solution)
        solution = joined
    return solution


def _cut_hops(reach: Reach, islands: Islands) -> Iterator[RadioHop]:
    for (a, b), arc in reach.network.arcs.items():
        if islands.of(a) != islands.of(b):
            yield from ((a, b, channel) for channel in reach.pool if arc.capacity(channel))


def _join_by_free_radios(reach: Reach, solution: Solution, running: Tuning) -> Solution | None:
    network, fits, tuned = reach.network, reach.seating.fits, solution.tuned
    islands, needed = islands_of(network, tuned), needed_channels(network, solution)
    in_use = frozenset[int]().union(*tuned)
    parts = islands.count

    def cost(hop: RadioHop) -> tuple[int, bool, float]:
        a, b, channel = hop
        return (
            (channel not in tuned[a]) + (channel not in tuned[b]),
            channel not in in_use,
            -network.arcs[a, b].mbps,
        )

    for a, b, channel in sorted(_cut_hops(reach, islands), key=cost):
        at_a, at_b = needed[a] | {channel}, needed[b] | {channel}
        if islands.of(a) != islands.of(b) and fits(a, at_a) and fits(b, at_b):
            needed[a], needed[b] = at_a, at_b
            islands.join(a, b)
    return Solution(solution.flows, leave_running(reach, needed, running)) if islands.count < parts else None


def _join_by_eviction(reach: Reach, solution: Solution) -> Solution | None:
    """Move the one radio that carries least, if that leaves fewer islands."""
    network, tuned = reach.network, solution.tuned
    islands = islands_of(network, tuned)
    moves = {
        (node, old, channel)
        for a, b, channel in _cut_hops(reach, islands)
        for node, other in ((a, b), (b, a))
        if channel in tuned[other]
        for old in tuned[node]
        if reach.seating.fits(node, tuned[node] - {old} | {channel})
    }

    def loss(move: tuple[int, int, int]) -> list[tuple[int, float]]:
        node, old, _ = move
        lost = (
            f
            for f in solution.flows
            if node in f.nodes and any(node in h[:2] and h[2] == old for h in hops_of(f))
        )
        return sorted(((network.scenario.demands[f.demand].priority, f.mbps) for f in lost), reverse=True)

    for node, old, channel in sorted(sorted(moves), key=loss)[:_EVICTIONS_TRIED]:
        moved = (*tuned[:node], tuned[node] - {old} | {channel}, *tuned[node + 1 :])
        if islands_of(network, moved).count < islands.count:
            return _on_channels(network, solution, moved)
    return None


def _rebuild(reach: Reach, solution: Solution) -> Solution | None:
    """Free the radios in ever wider rings around the cuts, and build a backbone around the rest."""
    network, tuned = reach.network, solution.tuned
    islands = islands_of(network, tuned)
    ring = {a for a, b in network.arcs if islands.of(a) != islands.of(b)}
    for widenings in (0, 2, len(tuned)):
        for _ in range(widenings):
            if ring == (ring := ring.union(*(network.neighbours[node] for node in ring))):
                break
        held = [frozenset[int]() if node in ring else channels for node, channels in enumerate(tuned)]
        try:
            needed = backbone(network, running=tuned, held=held)
        except Unplannable:
            continue
        return _on_channels(network, solution, leave_running(reach, needed, tuned))
    return None


def _on_channels(network: Network, solution: Solution, tuned: tuple[frozenset[int], ...]) -> Solution:
    return Solution(
        tuple(fit_rates(network, [flow for flow in solution.flows if is_tuned(flow, tuned)])), tuned
    )
