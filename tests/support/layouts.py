"""Layouts of hand-made plans, and a packet's walk through them while links are down."""

from itertools import pairwise

from meshloom_agent.forwarding.detours import detours_for
from meshloom_controller.rollout.layout import lay_out
from meshloom_controller.state.records import Wiring
from meshloom_schemas.plan import Plan, Route
from meshloom_schemas.scenario import Scenario


def mac(node, towards):
    return f"02:00:{node.to_bytes(2).hex(':')}:{towards.to_bytes(2).hex(':')}"


def cabled_layout(links, routes=(), gateways=(), mac=mac, **wiring):
    """Lay out nodes numbered from 1, with a cable for each (a, b, Mbit/s), and routes as lists of nodes."""
    numbers = sorted({end for link in links for end in link[:2]})
    scenario = Scenario.model_validate(
        {
            "nodes": [{"id": f"n{each}", "radios": 0, "gateway": each in gateways} for each in numbers],
            "links": [
                {"source": f"n{a}", "target": f"n{b}", "mbps": mbps, "wired": True} for a, b, mbps in links
            ],
            "demands": [
                {"id": str(place), "source": f"n{nodes[0]}", "target": f"n{nodes[-1]}", "mbps": 1}
                for place, nodes in enumerate(routes)
            ],
        }
    )
    planned = tuple(
        Route(
            demand=str(place),
            mbps=1,
            nodes=tuple(f"n{each}" for each in nodes),
            channels=tuple(None for _ in pairwise(nodes)),
        )
        for place, nodes in enumerate(routes)
    )
    ports = Wiring(
        radios={f"n{each}": () for each in numbers},
        cables=tuple((f"n{a}", mac(a, b), f"n{b}", mac(b, a)) for a, b, _ in links),
        numbers={f"n{each}": each for each in numbers},
        **wiring,
    )
    return lay_out(scenario, Plan(channels_used=0, routes=planned), ports)


class BrokenMesh:
    """Routers that hold these tables, and know which of their links are cut."""

    def __init__(self, tables, cut):
        self._cut = {frozenset(ends) for ends in cut}
        self._hops, self._swaps = {}, {}
        for each in tables:
            hops = {(to, tree.label): hop for tree in each.all_trees for to, hop in tree.next_hops().items()}
            hops |= {(relay.destination, relay.label): relay.hop for relay in each.relays}
            down = {hop for hop in hops.values() if {each.number, hop.node} in self._cut}
            self._hops[each.number], self._swaps[each.number] = hops, detours_for(each, down).swaps

    def walk(self, source, destination, label):
        """Return the nodes that a packet passes. It has arrived if the last is the destination."""
        nodes, seen = [source], set()
        while (here := nodes[-1]) != destination:
            assert (here, label) not in seen, f"a loop: {nodes}"
            seen.add((here, label))
            label = self._swaps[here].get((destination, label), label)
            hop = self._hops[here].get((destination, label))
            if hop is None or {here, hop.node} in self._cut:
                break
            nodes.append(hop.node)
        return nodes
