"""Share the air among routes that are already chosen, by priority and then by the worth of each rate."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.lp.program import WARM_START, Program, Variable
from meshloom_controller.planning.model.airtime import Ledger
from meshloom_controller.planning.model.fitting import NO_ROOM, scaled_to_fit, slivers
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow

_STEPS = range(-3, 4)
_FIRST_RATIO, _LAST_RATIO = 1.4, 1.006
_MOST_PASSES = 12
_LOYALTY = 1e-4
"""Earned for each typical rate that stays on the route that it had, so that ties move nothing."""


def share_rates(
    network: Network,
    flows: Sequence[PathFlow],
    budget: Budget,
    *,
    fixed: Sequence[PathFlow] = (),
    limit: float | None = None,
) -> list[PathFlow]:
    """Return the flows at their best rates beside the `fixed` ones, less slivers and those with no room.

    The given rates are only a starting point, and need not keep to the airtime limit, or to a lower `limit`.
    The result does, even if time runs out.
    """
    demands = network.scenario.demands
    ledger, shared = Ledger(network, fixed), list[PathFlow]()
    spare = network.scenario.airtime_limit - limit if limit else 0.0

    def priority(flow: PathFlow) -> int:
        return demands[flow.demand].priority

    for _, level in groupby(sorted(flows, key=priority, reverse=True), priority):
        # A flow with no rate must go, or the airtime rule around its hops would hold the others back.
        routes = [flow for flow in level if ledger.has_room(flow, spare + NO_ROOM)]
        for flow in _Level(ledger, routes, spare).solve(budget):
            ledger.add(flow, flow.mbps)
            shared.append(flow)
    return shared


class _Level:
    """One priority's program. Worth is concave, so it is cut into chords, finer on each pass."""

    def __init__(self, ledger: Ledger, flows: Sequence[PathFlow], spare: float) -> None:
        self.ledger, self.flows, self.utility = ledger, flows, ledger.network.utility
        self.program = program = Program(settings=WARM_START)
        program.maximise()
        self.unit = unit = self.utility.typical_mbps
        self.asked = {flow.demand: ledger.network.scenario.demands[flow.demand].mbps for flow in flows}
        self.rates = [program.amount() for _ in flows]
        self.loads = ledger.loads_of(flows)
        self.rows = {}
        for hop, loads in self.loads.items():
            room = max(0.0, ledger.slack(hop) - (spare if hop[2] else 0.0))
            if sum(load * self.asked[flows[place].demand] for place, load in loads.items()) > room:
                terms = ((self.rates[place], load * unit) for place, load in loads.items())
                self.rows[hop] = program.require(terms, most=room)
        places: dict[int, list[int]] = defaultdict(list)
        for place, flow in enumerate(flows):
            places[flow.demand].append(place)
        self.chords: dict[int, list[Variable]] = {}
        for demand, own in places.items():
            chords = [program.amount(0.0) for _ in range(len(_STEPS) + 2 if self.utility.fair else 1)]
            program.require([*((self.rates[place], 1) for place in own), *((c, -1) for c in chords)], 0, 0)
            self.chords[demand] = chords
            for place in own if len(own) > 1 else ():
                kept = program.amount(flows[place].mbps / unit)
                program.require([(kept, 1), (self.rates[place], -1)], most=0)
                program.objective.SetCoefficient(kept, _LOYALTY)

    def solve(self, budget: Budget) -> list[PathFlow]:
        flows, ratio, solved = list(self.flows), _FIRST_RATIO, False
        dropped: set[int] = set()
        for _ in range(_MOST_PASSES):
            before = self._totals(flows)
            for demand, mbps in before.items():
                self._place_chords(demand, mbps, ratio)
            if not self.program.solve(budget):
                break
            solved = True
            rates = (rate.solution_value() * self.unit for rate in self.rates)
            flows = [replace(flow, mbps=mbps) for flow, mbps in zip(flows, rates, strict=True)]
            if fresh := slivers(self.ledger.network, flows) - dropped:
                dropped |= fresh
                self._drop(dropped)
                continue
            # A rate that ends on its outermost fine chord may belong further out.
            reach = ratio ** (_STEPS[-1] - 0.5)
            inside = all(
                before[d] / reach <= mbps <= before[d] * reach for d, mbps in self._totals(flows).items()
            )
            if not self.utility.fair or (inside and ratio <= _LAST_RATIO):
                break
            ratio = max(_LAST_RATIO, ratio**0.35) if inside else ratio
        if not solved:
            return scaled_to_fit(self.ledger, flows, self.loads)
        return [flow for place, flow in enumerate(flows) if place not in dropped]

    def _totals(self, flows: Sequence[PathFlow]) -> dict[int, float]:
        totals = dict.fromkeys(self.asked, 0.0)
        for flow in flows:
            totals[flow.demand] += flow.mbps
        return {demand: min(mbps, self.asked[demand]) for demand, mbps in totals.items()}

    def _place_chords(self, demand: int, around: float, ratio: float) -> None:
        utility, asked, floor = self.utility, self.asked[demand], self.utility.floors[demand]
        inner = [floor, *(max(around, floor / 100) * ratio**step for step in _STEPS)] if floor else []
        ends = [0.0, *sorted(min(mbps, asked) for mbps in inner), asked]
        for chord, (low, high) in zip(self.chords[demand], pairwise(ends), strict=True):
            width = (high - low) / self.unit if high - low > 1e-9 * asked else 0.0
            chord.SetUb(width)
            gain = utility.of(demand, high) - utility.of(demand, low)
            self.program.objective.SetCoefficient(chord, gain / width if width else 0.0)

    def _drop(self, places: set[int]) -> None:
        for place in places:
            self.rates[place].SetUb(0)
        in_use = {hop for place, flow in enumerate(self.flows) if place not in places for hop in flow.hops}
        for hop in self.rows.keys() - in_use - self.ledger.own.keys():
            self.rows[hop].SetUb(float("inf"))
