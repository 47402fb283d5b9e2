"""Rename a fresh solution's channels so that as many radios as possible stay where they are."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import networkx as nx

from meshloom_controller.planning.model.airtime import Hop, peak_airtime
from meshloom_controller.planning.model.ledger import Ledger, allowance, capacity
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.backbone import Islands, Seating
from meshloom_schemas.plan import Plan

Seat = tuple[int, int]
"""A node and one of its channels."""

_PASSES = 3


@dataclass(slots=True, eq=False)
class _Cell:
    """Radios on one channel that must move together, because they carry a flow or hold the mesh together."""

    born_on: int
    channel: int
    nodes: list[int] = field(default_factory=list)
    hops: list[Hop] = field(default_factory=list)
    joins: list[tuple[int, int]] = field(default_factory=list)
    wish: Counter[int] = field(default_factory=Counter)
    """For each channel, how many of the nodes run it now."""
    touches: set["_Cell"] = field(default_factory=set)
    """Cells that share a node with this one or would interfere with it on the same channel."""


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
        self.seating = Seating(network)
        self.ledger = Ledger(network, solution.flows)
        self.at: list[list[_Cell]] = [[] for _ in network.names]
        self.cell_of = self._form_cells()
        self.cells = list(dict.fromkeys(self.cell_of.values()))
        allowed = network.scenario.channels
        for (node, _), cell in self.cell_of.items():
            running = previous.radios.get(network.names[node], ())
            cell.wish.update({c for c in running if c and (allowed is None or c in allowed)})
        self._find_neighbours()
        self.count = Counter(cell.channel for cell in self.cells)
        headroom = network.scenario.objective == "headroom"
        self.most_channels = len(self.count)
        self.spare = (
            network.scenario.airtime_limit - peak_airtime(network, solution.flows) if headroom else 0.0
        )
        """Airtime that must stay free around every loaded link."""

    def _form_cells(self) -> dict[Seat, _Cell]:
        network, tuned = self.network, self.original.tuned
        seats = [(node, channel) for node, channels in enumerate(tuned) for channel in sorted(channels)]
        number = {seat: place for place, seat in enumerate(seats)}
        hops = [(a, b, c) for a, b, c in self.ledger.own if c is not None]
        joins = self._joins(hops) if network.scenario.keep_connected else []
        parts = Islands(len(seats), ((number[a, c], number[b, c]) for a, b, c in hops + joins))
        roots = {parts.of(place): channel for place, (_, channel) in enumerate(seats)}
        cells = {root: _Cell(channel, channel) for root, channel in roots.items()}
        cell_of = {seat: cells[parts.of(place)] for seat, place in number.items()}
        for (node, _), cell in cell_of.items():
            cell.nodes.append(node)
            self.at[node].append(cell)
        for a, b, channel in hops:
            cell_of[a, channel].hops.append((a, b, channel))
        for a, b, channel in joins:
            cell_of[a, channel].joins.append((a, b))
        return cell_of

    def _joins(self, hops: list[tuple[int, int, int]]) -> list[tuple[int, int, int]]:
        """Return the idle links that complete a spanning forest."""
        arcs, tuned = self.network.arcs, self.original.tuned
        islands = Islands(len(tuned), [hop[:2] for hop in hops] + [pair for pair in arcs if arcs[pair].wired])
        joins = []
        for (a, b), arc in arcs.items():
            for channel in tuned[a] & tuned[b]:
                if arc.capacity(channel) and islands.of(a) != islands.of(b):
                    islands.join(a, b)
                    joins.append((a, b, channel))
        return joins

    def _find_neighbours(self) -> None:
        busy: dict[int, set[_Cell]] = defaultdict(set)
        for cell in self.cells:
            for a, b, _ in cell.hops:
                busy[a].add(cell)
                busy[b].add(cell)
        for node, cells in busy.items():
            heard = set[_Cell]().union(*(busy.get(other, ()) for other in self.network.near[node]))
            for cell in cells:
                cell.touches |= heard
        for cells_here in self.at:
            for cell in cells_here:
                cell.touches.update(cells_here)

    def permute(self) -> None:
        """Rename whole channels by a matching of greatest weight."""
        groups: dict[int, list[_Cell]] = defaultdict(list)
        for cell in self.cells:
            groups[cell.channel].append(cell)
        targets = set(groups).union(*(cell.wish for cell in self.cells))
        graph: nx.Graph[int] = nx.Graph()
        for channel, cells in groups.items():
            for target in targets:
                kept = sum(cell.wish[target] for cell in cells)
                if target == channel or all(self._suits(cell, target) for cell in cells):
                    graph.add_edge(-channel, target, weight=(len(groups) + 1) * kept + (target == channel))
        matching = nx.max_weight_matching(graph, maxcardinality=True)
        self._try({cell: max(pair) for pair in matching for cell in groups[-min(pair)]})

    def swap_chains(self) -> bool:
        """Exchange two channels within a chain of touching cells, which leaves all airtime as it is."""
        moved = False
        for cell in self.cells:
            for target, kept in cell.wish.most_common():
                if kept > cell.wish[cell.channel] and self._try(_chain(cell, target)):
                    moved = True
                    break
        return moved

    def _suits(self, cell: _Cell, channel: int) -> bool:
        network, born = self.network, cell.born_on
        for hop in cell.hops:
            moved = (hop[0], hop[1], channel)
            lost = allowance(network, hop) - allowance(network, moved)
            slower = capacity(network, moved) < capacity(network, hop)
            if slower or lost > max(0.0, self.ledger.slack(hop) - self.spare):
                return False
        return channel == born or (
            all(network.arcs[link].capacity(channel) for link in cell.joins)
            and all(self.seating.fits(node, frozenset((channel,))) for node in cell.nodes)
        )

    def _try(self, move: dict[_Cell, int]) -> bool:
        if sum(cell.wish[target] - cell.wish[cell.channel] for cell, target in move.items()) <= 0:
            return False
        count = self.count + Counter(move.values()) - Counter(cell.channel for cell in move)
        if len(count) > self.most_channels or not all(self._suits(*pair) for pair in move.items()):
            return False
        for node in {node for cell in move for node in cell.nodes}:
            if not self.seating.fits(node, frozenset(move.get(cell, cell.channel) for cell in self.at[node])):
                return False
        for cell, target in move.items():
            cell.channel = target
        self.count = count
        return True

    def solution(self) -> Solution:
        flows = tuple(
            replace(
                flow,
                channels=tuple(
                    channel and self.cell_of[node, channel].channel
                    for node, channel in zip(flow.nodes, flow.channels, strict=False)
                ),
            )
            for flow in self.original.flows
        )
        return Solution(flows, tuple(frozenset(cell.channel for cell in cells) for cells in self.at))


def _chain(start: _Cell, target: int) -> dict[_Cell, int]:
    other = {start.channel: target, target: start.channel}
    move, waiting = {start: target}, [start]
    while waiting:
        for cell in waiting.pop().touches:
            if cell.channel in other and cell not in move:
                move[cell] = other[cell.channel]
                waiting.append(cell)
    return move
