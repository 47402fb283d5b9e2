"""Rename a fresh solution's channels so that as many radios as possible stay where they are."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import networkx as nx

from meshloom_controller.planning.graph.components import Components
from meshloom_controller.planning.model.airtime import Ledger, allowance, capacity, peak_airtime
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Hop, Solution
from meshloom_schemas.plan import Plan

_Radio = tuple[int, int]
"""A node and one of its channels."""

_PASSES = 3


@dataclass(slots=True, eq=False)
class _Group:
    """Radios on one channel that must move together, because they carry a flow or hold the mesh together."""

    born_on: int
    channel: int
    nodes: list[int] = field(default_factory=list)
    hops: list[Hop] = field(default_factory=list)
    joins: list[tuple[int, int]] = field(default_factory=list)
    wish: Counter[int] = field(default_factory=Counter)
    """For each channel, how many of the nodes run it now."""
    touches: set["_Group"] = field(default_factory=set)
    """Groups that share a node with this one or would interfere with it on the same channel."""


def relabel(network: Network, solution: Solution, previous: Plan) -> Solution:
    """Return an equally good solution, on no more channels, that retunes as few radios as it can."""
    labels = _Labels(network, solution, previous)
    labels.permute()
    for _ in range(_PASSES):
        if not labels.swap_chains():
            break
    return labels.solution()


class _Labels:
    def __init__(self, network: Network, solution: Solution, previous: Plan) -> None:
        self.network, self.original = network, solution
        self.ledger = Ledger(network, solution.flows)
        self.at: list[list[_Group]] = [[] for _ in network.names]
        self.group_of = self._form_groups()
        self.groups = list(dict.fromkeys(self.group_of.values()))
        allowed = network.scenario.channels
        for (node, _), group in self.group_of.items():
            running = previous.radios.get(network.names[node], ())
            group.wish.update({c for c in running if c and (allowed is None or c in allowed)})
        self._find_neighbours()
        self.count = Counter(group.channel for group in self.groups)
        headroom = network.scenario.objective == "headroom"
        self.most_channels = len(self.count)
        self.spare = (
            network.scenario.airtime_limit - peak_airtime(network, solution.flows) if headroom else 0.0
        )
        """Airtime that must stay free around every loaded link."""

    def _form_groups(self) -> dict[_Radio, _Group]:
        network, tuned = self.network, self.original.tuned
        radios = [(node, channel) for node, channels in enumerate(tuned) for channel in sorted(channels)]
        number = {radio: place for place, radio in enumerate(radios)}
        hops = [(a, b, c) for a, b, c in self.ledger.own if c is not None]
        joins = self._joins(hops) if network.scenario.keep_connected else []
        parts = Components(len(radios), ((number[a, c], number[b, c]) for a, b, c in hops + joins))
        roots = {parts.of(place): channel for place, (_, channel) in enumerate(radios)}
        groups = {root: _Group(channel, channel) for root, channel in roots.items()}
        group_of = {radio: groups[parts.of(place)] for radio, place in number.items()}
        for (node, _), group in group_of.items():
            group.nodes.append(node)
            self.at[node].append(group)
        for a, b, channel in hops:
            group_of[a, channel].hops.append((a, b, channel))
        for a, b, channel in joins:
            group_of[a, channel].joins.append((a, b))
        return group_of

    def _joins(self, hops: list[tuple[int, int, int]]) -> list[tuple[int, int, int]]:
        """Return the idle links that complete a spanning forest."""
        arcs, tuned = self.network.arcs, self.original.tuned
        islands = Components(
            len(tuned), [hop[:2] for hop in hops] + [pair for pair in arcs if arcs[pair].wired]
        )
        joins = []
        for (a, b), arc in arcs.items():
            for channel in tuned[a] & tuned[b]:
                if arc.capacity(channel) and islands.of(a) != islands.of(b):
                    islands.join(a, b)
                    joins.append((a, b, channel))
        return joins

    def _find_neighbours(self) -> None:
        busy: dict[int, set[_Group]] = defaultdict(set)
        for group in self.groups:
            for a, b, _ in group.hops:
                busy[a].add(group)
                busy[b].add(group)
        near = self.network.contention.near if self.network.weighted else self.network.near
        for node, groups in busy.items():
            heard = set[_Group]().union(*(busy.get(other, ()) for other in near[node]))
            for group in groups:
                group.touches |= heard
        for groups_here in self.at:
            for group in groups_here:
                group.touches.update(groups_here)

    def permute(self) -> None:
        """Rename whole channels by a matching of greatest weight."""
        by_channel: dict[int, list[_Group]] = defaultdict(list)
        for group in self.groups:
            by_channel[group.channel].append(group)
        targets = set(by_channel).union(*(group.wish for group in self.groups))
        graph: nx.Graph[int] = nx.Graph()
        for channel, groups in by_channel.items():
            for target in targets:
                kept = sum(group.wish[target] for group in groups)
                if target == channel or all(self._suits(group, target) for group in groups):
                    graph.add_edge(
                        -channel, target, weight=(len(by_channel) + 1) * kept + (target == channel)
                    )
        matching = nx.max_weight_matching(graph, maxcardinality=True)
        self._try({group: max(pair) for pair in matching for group in by_channel[-min(pair)]})

    def swap_chains(self) -> bool:
        """Exchange two channels within a chain of touching groups, which leaves all airtime as it is."""
        moved = False
        for group in self.groups:
            for target, kept in group.wish.most_common():
                if kept > group.wish[group.channel] and self._try(_chain(group, target)):
                    moved = True
                    break
        return moved

    def _suits(self, group: _Group, channel: int) -> bool:
        network, born = self.network, group.born_on
        # On a wider or weaker channel, other senders are hidden.
        if (
            network.weighted
            and group.hops
            and network.contention_on(channel) is not network.contention_on(born)
        ):
            return False
        for hop in group.hops:
            moved = (hop[0], hop[1], channel)
            lost = allowance(network, hop) - allowance(network, moved)
            slower = capacity(network, moved) < capacity(network, hop)
            if slower or lost > max(0.0, self.ledger.slack(hop) - self.spare):
                return False
        return channel == born or (
            all(network.arcs[link].capacity(channel) for link in group.joins)
            and all(self.network.fits(node, frozenset((channel,))) for node in group.nodes)
        )

    def _try(self, move: dict[_Group, int]) -> bool:
        if sum(group.wish[target] - group.wish[group.channel] for group, target in move.items()) <= 0:
            return False
        count = self.count + Counter(move.values()) - Counter(group.channel for group in move)
        if len(count) > self.most_channels or not all(self._suits(*pair) for pair in move.items()):
            return False
        for node in {node for group in move for node in group.nodes}:
            if not self.network.fits(
                node, frozenset(move.get(group, group.channel) for group in self.at[node])
            ):
                return False
        for group, target in move.items():
            group.channel = target
        self.count = count
        return True

    def solution(self) -> Solution:
        flows = tuple(
            replace(
                flow,
                channels=tuple(
                    channel and self.group_of[node, channel].channel
                    for node, channel in zip(flow.nodes, flow.channels, strict=False)
                ),
            )
            for flow in self.original.flows
        )
        return Solution(flows, tuple(frozenset(group.channel for group in groups) for groups in self.at))


def _chain(start: _Group, target: int) -> dict[_Group, int]:
    other = {start.channel: target, target: start.channel}
    move, waiting = {start: target}, [start]
    while waiting:
        for group in waiting.pop().touches:
            if group.channel in other and group not in move:
                move[group] = other[group.channel]
                waiting.append(group)
    return move
