"""The k shortest paths of each demand."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

from meshloom_controller.planning.model.network import Network

if TYPE_CHECKING:
    import networkx as nx

Path = tuple[int, ...]


class PathFinder:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._drained = {number for number, node in enumerate(network.scenario.nodes) if node.drained}

    def shortest(self, demand: int, k: int) -> list[Path]:
        """Return the demand's given paths, or else up to k with the fewest hops, the quicker first."""
        given = self._network.scenario.demands[demand].paths
        if given is None:
            return list(islice(self._by_length(*self._network.ends[demand]), k))
        paths = dict.fromkeys(tuple(self._network.index[name] for name in path) for path in given)
        return [path for path in paths if self._drained.isdisjoint(path[1:-1])]

    def _by_length(self, source: int, target: int) -> Iterator[Path]:
        import networkx as nx  # Slow to import, and not needed where paths are given.

        barred = self._drained - {source, target}
        graph = nx.restricted_view(self._graph, barred, ()) if barred else self._graph
        try:
            yield from map(tuple, nx.shortest_simple_paths(graph, source, target, weight="length"))
        except nx.NetworkXNoPath:
            return

    @cached_property
    def _graph(self) -> "nx.DiGraph[int]":
        import networkx as nx

        network = self._network
        slowest = min((arc.mbps for arc in network.arcs.values()), default=1.0)
        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(len(network.names)))
        for (a, b), arc in network.arcs.items():
            if arc.wired:
                graph.add_edge(a, b, length=0.01)
            elif network.radios[a] != () and network.radios[b] != ():
                graph.add_edge(a, b, length=1 + 0.01 * slowest / arc.mbps)
        return graph
