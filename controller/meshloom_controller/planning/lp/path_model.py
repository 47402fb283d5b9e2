"""The planning problem as a mixed-integer program, over given paths and with part of the mesh fixed."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, pairwise, product

from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.lp.program import Program, Variable
from meshloom_controller.planning.model.airtime import HopSet, Ledger, allowance, capacity, weight
from meshloom_controller.planning.model.solution import Hop, PathFlow, Solution

Pair = tuple[int, int]


class PathModel:
    """Chooses each path's rate, each link's load on each channel, and the channels of the free nodes.

    It has no objective: callers weigh `served`, `holds`, `moved`, `used` and `spare` as they need.
    """

    def __init__(
        self,
        program: Program,
        finder: PathFinder,
        fixed: Solution,
        free_nodes: Collection[int],
        unit: float | None,
    ) -> None:
        """`fixed` holds the flows and channels that stay. Rates are whole `unit`s, or any Mbit/s if None."""
        self.program, self.finder, self.network, self.fixed = program, finder, finder.network, fixed
        self.ledger = Ledger(self.network, fixed.flows)
        self.unit, self._whole = unit or 1.0, unit is not None
        self.holds: dict[Pair, Variable] = {}
        """By node and channel, for the choices that are open."""
        self.served: dict[int, list[Variable]] = defaultdict(list)
        self.moved: dict[int, Variable] = {}
        """By demand: it takes a route other than those offered to it whole."""
        self.routes: dict[PathFlow, Variable] = {}
        self.paths: dict[tuple[int, Path], Variable] = {}
        self.loads: dict[Hop, Variable] = {}
        self.spare = program.amount(0.0)
        """Airtime left free around every loaded link. Raise its upper bound to use it."""
        self.require = program.require
        self._active: dict[Hop, Variable] = {}
        self._shares: dict[Hop, Variable] = {}
        for node in sorted(free_nodes):
            self._add_radios(node)
        self.used = self._add_channel_count()

    def add_demands(self, paths: Mapping[int, Sequence[Path]], routes: Sequence[PathFlow] = ()) -> None:
        """Offer paths whose channels are open, and whole routes that keep their channels. Call it once."""
        crossing: dict[Pair, list[Variable]] = defaultdict(list)
        for demand, offered in paths.items():
            own = [flow for flow in routes if flow.demand == demand]
            for path, rate in self._add_demand(demand, offered, own):
                for link in pairwise(path):
                    crossing[link].append(rate)
        for (a, b), rates in crossing.items():
            hops = [(a, b, c) for c in self.finder.channels(a, b) if self._can_carry((a, b, c))]
            for hop in hops:
                most = self.ledger.slack(hop) * capacity(self.network, hop) / self.unit
                self.loads[hop] = self._amount(min(most, sum(rate.ub() for rate in rates)))
            self.require([*((rate, 1) for rate in rates), *((self.loads[hop], -1) for hop in hops)], 0, 0)
        self._tie_routes_to_their_channels()
        self._add_airtime()

    def join_any(self, links: Iterable[Pair]) -> None:
        """Require that the ends of at least one of these links share a channel."""
        choices = []
        for a, b in links:
            there, back = self.network.arcs[a, b], self.network.arcs[b, a]
            if there.wired:
                return
            for channel in self.finder.pool:
                if (there.capacity(channel) or back.capacity(channel)) and self._can_share((a, b, channel)):
                    if channel in self.fixed.tuned[a] & self.fixed.tuned[b]:
                        return
                    choices.append(self._sharing((min(a, b), max(a, b), channel)))
        self.require(((choice, 1) for choice in choices), least=1)

    def solution(self) -> Solution:
        tuned = list(self.fixed.tuned)
        for (node, channel), holds in self.holds.items():
            if holds.solution_value() > 0.5:
                tuned[node] |= {channel}
        # A solver's tolerance can leak a trickle over a hop that is off.
        off = {hop for hop, active in self._active.items() if active.solution_value() < 0.5}
        left = {hop: load.solution_value() * self.unit for hop, load in self.loads.items() if hop not in off}
        flows = [replace(flow, mbps=rate.solution_value() * self.unit) for flow, rate in self.routes.items()]
        for flow in flows:
            for hop in flow.hops:
                left[hop] = left.get(hop, 0.0) - flow.mbps
        for (demand, path), rate in self.paths.items():
            flows += self._on_channels(demand, path, rate.solution_value() * self.unit, left)
        return Solution((*self.fixed.flows, *(flow for flow in flows if flow.mbps > 1e-7)), tuple(tuned))

    def _on_channels(self, demand: int, path: Path, mbps: float, left: dict[Hop, float]) -> list[PathFlow]:
        """Split a path's rate into routes, drawing on the load that each link has `left` on each channel."""
        flows = []
        while mbps > 1e-7:
            hops = [
                max(((a, b, c) for c in self.finder.channels(a, b)), key=lambda hop: left.get(hop, 0.0))
                for a, b in pairwise(path)
            ]
            rate = min(mbps, *(left.get(hop, 0.0) for hop in hops))
            if rate <= 1e-7:
                break
            for hop in hops:
                left[hop] -= rate
            mbps -= rate
            flows.append(PathFlow(demand, rate, path, tuple(channel for _, _, channel in hops)))
        return flows

    def _amount(self, most: float) -> Variable:
        return self.program.amount(math.floor(most + 1e-6) if self._whole else most, whole=self._whole)

    def _add_radios(self, node: int) -> None:
        held, fits = self.fixed.tuned[node], self.network.fits
        channels = [c for c in self.finder.pool if c not in held and fits(node, held | {c})]
        holds = {channel: self.program.switch() for channel in channels}
        self.holds |= {(node, channel): variable for channel, variable in holds.items()}
        if self.network.scenario.min_spacing_mhz:
            for one, other in combinations(channels, 2):
                if not fits(node, frozenset((one, other))):
                    self.require([(holds[one], 1), (holds[other], 1)], most=1)
        radios = self.network.radios[node]
        if radios is None:
            return
        self.require(((variable, 1) for variable in holds.values()), most=len(radios) - len(held))
        if any(radios):
            assigned = [
                {c: self.program.switch() for c in (*held, *channels) if c in (r or (c,))} for r in radios
            ]
            for choices in assigned:
                self.require(((choice, 1) for choice in choices.values()), most=1)
            for channel in (*held, *channels):
                terms = [(choices[channel], 1.0) for choices in assigned if channel in choices]
                self.require(
                    terms if channel in held else [*terms, (holds[channel], -1)], least=channel in held
                )

    def _add_channel_count(self) -> dict[int, Variable]:
        """Return a variable for each channel that only the free nodes could bring into use."""
        in_use = frozenset[int]().union(*self.fixed.tuned)
        used = {channel: self.program.switch() for channel in self.finder.pool if channel not in in_use}
        for (_, channel), holds in self.holds.items():
            if channel in used:
                self.require([(holds, 1), (used[channel], -1)], most=0)
        return used

    def _add_demand(
        self, demand: int, paths: Sequence[Path], routes: list[PathFlow]
    ) -> list[tuple[Path, Variable]]:
        scenario = self.network.scenario
        most = scenario.demands[demand].mbps / self.unit
        most = math.ceil(most - 1e-6) if self._whole else most
        self.paths |= {(demand, path): self._amount(most) for path in paths}
        self.routes |= {flow: self._amount(most) for flow in routes}
        rates = [(path, self.paths[demand, path]) for path in paths]
        if routes:
            self.moved[demand] = self.program.switch()
            self.require([*((rate, 1) for _, rate in rates), (self.moved[demand], -most)], most=0)
        rates += [(flow.nodes, self.routes[flow]) for flow in routes]
        self.served[demand] = [rate for _, rate in rates]
        self.require(((rate, 1) for _, rate in rates), most=most)
        distinct = dict.fromkeys(path for path, _ in rates)
        if len(distinct) > scenario.max_paths:
            taken = {path: self.program.switch() for path in distinct}
            self.require(((variable, 1) for variable in taken.values()), most=scenario.max_paths)
            for path, rate in rates:
                self.require([(rate, 1), (taken[path], -most)], most=0)
        return rates

    def _can_share(self, hop: Hop) -> bool:
        a, b, channel = hop
        return channel is None or all(
            channel in self.fixed.tuned[n] or (n, channel) in self.holds for n in (a, b)
        )

    def _can_carry(self, hop: Hop) -> bool:
        return self._can_share(hop) and self.ledger.slack(hop) > 0 and not self.ledger.barred(hop)

    def _sharing(self, hop: Hop) -> Variable:
        """Return a new or known variable that can be 1 only if both ends hold the channel."""
        if hop not in self._shares:
            self._shares[hop] = self._needing_radios(hop)
        return self._shares[hop]

    def _needing_radios(self, hop: Hop) -> Variable:
        variable = self.program.switch()
        for end in hop[:2]:
            if hop[2] and (end, hop[2]) in self.holds:
                self.require([(variable, 1), (self.holds[end, hop[2]], -1)], most=0)
        return variable

    def _tie_routes_to_their_channels(self) -> None:
        riding: dict[Hop, list[tuple[Variable, float]]] = defaultdict(list)
        for flow, rate in self.routes.items():
            for hop in flow.hops:
                riding[hop].append((rate, 1))
        for hop, terms in riding.items():
            self.require([*terms, (self.loads[hop], -1)] if hop in self.loads else terms, most=0)

    def _add_airtime(self) -> None:
        by_channel: dict[int, list[Hop]] = defaultdict(list)
        for hop in self.loads:
            if hop[2] is not None:
                by_channel[hop[2]].append(hop)
        for channel, hops in by_channel.items():
            terms = {hop: (self.loads[hop], self.unit / capacity(self.network, hop)) for hop in hops}
            active = {hop: self._needing_radios(hop) for hop in hops if hop not in self.ledger.own}
            self._active |= active
            offered = HopSet(self.network, hops)
            for hop in sorted(set(hops).union(*map(self.ledger.loaded.victims, hops))):
                around = sorted(offered.interferers(hop).items())
                loads = [(terms[other][0], terms[other][1] * factor) for other, factor in around]
                self._limit_airtime(hop, loads, active.get(hop))
            if self.network.scenario.model == "exclusive":
                for one, other in combinations(active, 2):
                    if weight(self.network, one, other):
                        self.require([(active[one], 1), (active[other], 1)], most=1)
            self._limit_radios(channel, terms)

    def _limit_airtime(self, hop: Hop, terms: list[tuple[Variable, float]], active: Variable | None) -> None:
        room = max(0.0, self.ledger.slack(hop))
        if active is None:
            self.require([*terms, (self.spare, 1)], most=room)
            return
        self.require([(self.loads[hop], 1), (active, -self.loads[hop].ub())], most=0)
        excess = 1 + sum(load.ub() * share for load, share in terms) - room
        self.require([*terms, (self.spare, 1), (active, excess)], most=room + excess)

    def _limit_radios(self, channel: int, terms: Mapping[Hop, tuple[Variable, float]]) -> None:
        """Add what the airtime rule implies for one radio, which makes the linear relaxation much tighter."""
        at: dict[int, list[Hop]] = defaultdict(list)
        for hop in terms:
            at[hop[0]].append(hop)
            at[hop[1]].append(hop)
        for node, hops in at.items():
            if self.network.weighted and any(weight(self.network, *pair) < 1 for pair in product(hops, hops)):
                continue
            most = max(allowance(self.network, hop) for hop in hops)
            if (node, channel) in self.holds:
                self.require([*(terms[hop] for hop in hops), (self.holds[node, channel], -most)], most=0)
            else:
                self.require((terms[hop] for hop in hops), most=most)
