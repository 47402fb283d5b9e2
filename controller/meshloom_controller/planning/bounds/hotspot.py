"""The demands around a mesh's most crowded spot. What a few demands need, all of them need too."""

from collections import defaultdict

from meshloom_controller.planning.model.network import Network


def by_closeness_to_hotspot(network: Network) -> list[int]:
    """Return the demands with a rate, those with an end fewest hops from the hotspot first."""
    ending: dict[int, list[int]] = defaultdict(list)
    for number, demand in enumerate(network.scenario.demands):
        for end in network.ends[number] if demand.mbps else ():
            ending[end].append(number)
    heat: dict[int, float] = defaultdict(float)
    for end, numbers in ending.items():
        fastest = max((network.arcs[end, other].mbps for other in network.neighbours[end]), default=0.0)
        airtime = sum(network.scenario.demands[number].mbps for number in numbers) / fastest if fastest else 0
        for node in network.near[end]:
            heat[node] += airtime
    ring = [max(heat, key=heat.__getitem__)] if heat else []
    seen = set(ring)
    for node in ring:
        for other in network.neighbours[node]:
            if other not in seen:
                seen.add(other)
                ring.append(other)
    return list(dict.fromkeys(number for node in ring for number in ending.get(node, ())))
