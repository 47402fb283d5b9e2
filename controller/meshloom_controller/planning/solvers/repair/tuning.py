"""Which radios a repair may move, and the fewest moves that join a mesh that has come apart."""

from collections.abc import Iterator

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.components import (
    Components,
    components_of,
    is_connected,
    needed_channels,
)
from meshloom_controller.planning.graph.paths import PathFinder
from meshloom_controller.planning.model.fitting import fit_rates
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import RadioHop, Solution, Tuning, Unplannable
from meshloom_controller.planning.solvers.backbone import backbone
from meshloom_controller.planning.solvers.repair.carry import is_tuned

_EVICTIONS_TRIED = 12


def leave_running(finder: PathFinder, needed: Tuning, running: Tuning) -> tuple[frozenset[int], ...]:
    """Leave every radio that is not needed elsewhere on the channel that it has."""
    tuned = []
    for node, (held, before) in enumerate(zip(needed, running, strict=True)):
        for channel in sorted(before - held):
            if finder.network.fits(node, held | {channel}):
                held |= {channel}
        tuned.append(held)
    return tuple(tuned)


def reconnect(finder: PathFinder, solution: Solution, running: Tuning, budget: Budget) -> Solution | None:
    """Join the mesh again, giving up flows only where no radio is free. None if no channels are found."""
    network = finder.network
    while not is_connected(network, solution.tuned):
        joined = _join_by_free_radios(finder, solution, running)
        if joined is None and not budget.spent():
            joined = _join_by_eviction(finder, solution)
        if joined is None:
            return _rebuild(finder, solution)
        solution = joined
    return solution


def _cut_hops(finder: PathFinder, islands: Components) -> Iterator[RadioHop]:
    for (a, b), arc in finder.network.arcs.items():
        if islands.of(a) != islands.of(b):
            yield from ((a, b, channel) for channel in finder.pool if arc.capacity(channel))


def _join_by_free_radios(finder: PathFinder, solution: Solution, running: Tuning) -> Solution | None:
    network, fits, tuned = finder.network, finder.network.fits, solution.tuned
    islands, needed = components_of(network, tuned), needed_channels(network, solution)
    in_use = frozenset[int]().union(*tuned)
    parts = islands.count

    def cost(hop: RadioHop) -> tuple[int, bool, float]:
        a, b, channel = hop
        return (
            (channel not in tuned[a]) + (channel not in tuned[b]),
            channel not in in_use,
            -network.arcs[a, b].mbps,
        )

    for a, b, channel in sorted(_cut_hops(finder, islands), key=cost):
        at_a, at_b = needed[a] | {channel}, needed[b] | {channel}
        if islands.of(a) != islands.of(b) and fits(a, at_a) and fits(b, at_b):
            needed[a], needed[b] = at_a, at_b
            islands.join(a, b)
    return Solution(solution.flows, leave_running(finder, needed, running)) if islands.count < parts else None


def _join_by_eviction(finder: PathFinder, solution: Solution) -> Solution | None:
    """Move the one radio that carries least, if that leaves fewer islands."""
    network, tuned = finder.network, solution.tuned
    islands = components_of(network, tuned)
    moves = {
        (node, old, channel)
        for a, b, channel in _cut_hops(finder, islands)
        for node, other in ((a, b), (b, a))
        if channel in tuned[other]
        for old in tuned[node]
        if finder.network.fits(node, tuned[node] - {old} | {channel})
    }

    def loss(move: tuple[int, int, int]) -> list[tuple[int, float]]:
        node, old, _ = move
        lost = (
            f
            for f in solution.flows
            if node in f.nodes and any(node in h[:2] and h[2] == old for h in f.hops)
        )
        return sorted(((network.scenario.demands[f.demand].priority, f.mbps) for f in lost), reverse=True)

    for node, old, channel in sorted(sorted(moves), key=loss)[:_EVICTIONS_TRIED]:
        moved = (*tuned[:node], tuned[node] - {old} | {channel}, *tuned[node + 1 :])
        if components_of(network, moved).count < islands.count:
            return _on_channels(network, solution, moved)
    return None


def _rebuild(finder: PathFinder, solution: Solution) -> Solution | None:
    """Free the radios in ever wider rings around the cuts, and build a backbone around the rest."""
    network, tuned = finder.network, solution.tuned
    islands = components_of(network, tuned)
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
        return _on_channels(network, solution, leave_running(finder, needed, tuned))
    return None


def _on_channels(network: Network, solution: Solution, tuned: tuple[frozenset[int], ...]) -> Solution:
    return Solution(
        tuple(fit_rates(network, [flow for flow in solution.flows if is_tuned(flow, tuned)])), tuned
    )
