"""What a repair must restore, and how its outcomes compare."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import CLEAR_SERVED, NEGLIGIBLE_MBPS, lacking, stakes
from meshloom_controller.planning.model.solution import PathFlow, Solution, Tuning
from meshloom_controller.planning.model.utility import FLOOR_SHARE, STARVING_WEIGHT
from meshloom_schemas.plan import Plan

_RETUNE_SHARE = 0.05
"""A retune must win at least this share of a typical demand, so that no radio moves for a crumb."""

_MOST_SHARE = 0.3
"""However many radios it takes, so that a long path can still be opened."""
_LOSS_SHARE = 0.01
_LEAST_KEPT = 0.5
_FAIR_TIERS = ((FLOOR_SHARE, STARVING_WEIGHT), (0.35, 2.5), (0.65 - FLOOR_SHARE, 1.0))
"""Under fair sharing: the parts of what a demand is due, and the worth of a Mbit/s in each."""
_SURPLUS_WORTH = 0.9
"""Serving one demand beyond its due makes up for another's loss, but not quite."""
_WEIGHT_STEP, _WEIGHT_RANGE = 1e3, 1e6


def due_mbps(network: Network, previous: Plan) -> list[float]:
    """Return what each demand is due: all that it asks, less what the previous plan already left unserved."""
    carried: dict[str, float] = defaultdict(float)
    for route in previous.routes:
        carried[route.demand] += route.mbps
    return [
        max(
            demand.mbps - previous.unserved.get(demand.id, 0.0), min(demand.mbps, carried[demand.id] or floor)
        )
        for demand, floor in zip(network.scenario.demands, network.utility.floors, strict=True)
    ]


def is_fair_enough(network: Network, due: Sequence[float], flows: Iterable[PathFlow]) -> bool:
    """Say whether each demand keeps most of its due, and each priority all but too little to replan for."""
    utility, demands = network.utility, network.scenario.demands
    lost: dict[int, float] = defaultdict(float)
    short = lacking(network, flows)
    # A mesh that served everything has room, so there the loss itself must be small.
    was_served = all(mbps in (0, demand.mbps) for mbps, demand in zip(due, demands, strict=True))
    if was_served and sum(map(min, short, due)) > _LOSS_SHARE * sum(due):
        return False
    for number, missing in enumerate(short):
        demand = demands[number]
        if demand.mbps - missing < _LEAST_KEPT * due[number]:
            return False
        lost[demand.priority] += utility.of(number, due[number]) - utility.of(number, demand.mbps - missing)
    return all(lost[priority] <= CLEAR_SERVED * stake for priority, stake in stakes(network).items())


class Goal:
    def __init__(self, network: Network, running: Tuning, due: list[float]) -> None:
        self.network, self.running, self.due = network, running, due
        demands = network.scenario.demands
        levels = sorted({demand.priority for demand in demands})
        step = min(_WEIGHT_STEP, _WEIGHT_RANGE ** (1 / max(1, len(levels) - 1)))
        weights = {priority: step**place for place, priority in enumerate(levels)}
        self.weight = [weights[demand.priority] for demand in demands]
        """What a solver earns for each Mbit/s. Outcomes are still compared strictly by priority."""
        self._levels = levels[::-1]
        sizes = sorted(mbps for mbps in due if mbps) or [1.0]
        self.typical_mbps = sizes[len(sizes) // 2]

    def tiers(self, demand: int, *, surplus: bool) -> list[tuple[float, float]]:
        """Cut what a demand is due, and perhaps the rest of it, into Mbit/s with their worth, falling."""
        due, parts = self.due[demand], _FAIR_TIERS if self.network.utility.fair else ((1.0, 1.0),)
        rest = [(self.network.scenario.demands[demand].mbps - due, _SURPLUS_WORTH)] if surplus else []
        return [*((share * due, worth) for share, worth in parts), *rest]

    def owed(self, flows: Iterable[PathFlow]) -> dict[int, float]:
        """Return the demands that get less than they are due, with the difference."""
        demands = self.network.scenario.demands
        owed = {}
        for number, missing in enumerate(lacking(self.network, flows)):
            gap = missing - (demands[number].mbps - self.due[number])
            if missing and gap > min(NEGLIGIBLE_MBPS, self.due[number] / 1000) and self.due[number]:
                owed[number] = gap
        return owed

    def deficit(self, flows: Iterable[PathFlow]) -> tuple[float, ...]:
        """Return how far each priority's total falls short of its due, highest priority first."""
        totals = dict.fromkeys(self._levels, 0.0)
        demands = self.network.scenario.demands
        for number, missing in enumerate(lacking(self.network, flows)):
            priority, served = demands[number].priority, demands[number].mbps - missing
            totals[priority] += self.due[number] - served
            # Another demand's surplus makes up for only the plain worth of a loss.
            for mbps, worth in self.tiers(number, surplus=False)[:-1] if served < self.due[number] else ():
                totals[priority] += (worth - 1) * max(0.0, mbps - served)
                served = max(0.0, served - mbps)
        return tuple(mbps if mbps > NEGLIGIBLE_MBPS / 10 else 0.0 for mbps in totals.values())

    def is_met_closely(self, flows: Sequence[PathFlow], *, widened: bool) -> bool:
        """Say whether what is still owed is too little to be worth CP-SAT's time, or more of it."""
        deficit = self.deficit(flows)
        little = (
            min(_LOSS_SHARE * sum(self.due), self.typical_mbps / 4)
            if widened
            else self.retune_price(self.owed(flows))
        )
        return not any(deficit[:-1]) and sum(deficit) <= little

    def retune_price(self, demands: Iterable[int], radios: int = 1) -> float:
        """Return the Mbit/s that retuning must win for these demands. Small ones are worth it too."""
        return min(_MOST_SHARE, radios * _RETUNE_SHARE) * min(
            [self.typical_mbps, *(self.due[d] for d in demands if self.due[d])]
        )

    def retunes(self, tuned: Tuning) -> int:
        pairs = zip(self.running, tuned, strict=True)
        return sum(max(len(old - new), len(new - old)) for old, new in pairs if old != new)

    def prefers(self, new: Solution, old: Solution) -> bool:
        """Compare by demand served at each priority, then by radios retuned."""
        extra = self.retunes(new.tuned) - self.retunes(old.tuned)
        price = self.retune_price(self.owed(old.flows), max(0, extra))
        for after, before in zip(self.deficit(new.flows), self.deficit(old.flows), strict=True):
            if abs(before - after) > NEGLIGIBLE_MBPS:
                return before - after > price or not after
        return extra < 0
