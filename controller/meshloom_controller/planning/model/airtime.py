"""The load on each link and channel, and the airtime in use around it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow

Hop = tuple[int, int, int | None]
"""A directed link on a channel: source, target, and the channel or None on a cable."""
RadioHop = tuple[int, int, int]


def hop_loads(flows: Iterable[PathFlow]) -> dict[Hop, float]:
    """Return the Mbit/s on every link and channel that carries any."""
    loads: dict[Hop, float] = defaultdict(float)
    for flow in flows:
        for (a, b), channel in zip(pairwise(flow.nodes), flow.channels, strict=True):
            loads[a, b, channel] += flow.mbps
    return dict(loads)


def own_airtime(network: Network, loads: Mapping[Hop, float]) -> dict[RadioHop, float]:
    """Return each loaded wireless link's load divided by its capacity, which must not be zero."""
    return {
        (a, b, channel): mbps / network.arcs[a, b].capacity(channel)
        for (a, b, channel), mbps in loads.items()
        if channel is not None
    }


def rivals(network: Network, hops: Iterable[RadioHop]) -> Iterator[tuple[RadioHop, set[RadioHop]]]:
    """Pair each hop with those on its channel that interfere with it, itself included."""
    touching: dict[int, dict[int, list[RadioHop]]] = defaultdict(lambda: defaultdict(list))
    listed = list(hops)
    for hop in listed:
        a, b, channel = hop
        touching[channel][a].append(hop)
        touching[channel][b].append(hop)
    for hop in listed:
        a, b, channel = hop
        at = touching[channel]
        yield hop, {rival for node in network.zone(a, b) if node in at for rival in at[node]}


def airtime_around(network: Network, loads: Mapping[Hop, float]) -> dict[RadioHop, float]:
    """Return what `airtime_limit` bounds: each loaded link's airtime, its rivals' and foreign networks'."""
    own = own_airtime(network, loads)
    return {
        hop: sum(map(own.__getitem__, around)) + network.foreign_airtime(*hop)
        for hop, around in rivals(network, own)
    }


def peak_airtime(network: Network, flows: Iterable[PathFlow]) -> float:
    return max(airtime_around(network, hop_loads(flows)).values(), default=0.0)
