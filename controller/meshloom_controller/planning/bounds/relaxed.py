"""Bounds from the flow LP: it forgets which channel each link has, and keeps only the total airtime."""

import math

from meshloom_controller.planning.bounds.flows import FlowProgram
from meshloom_controller.planning.bounds.hotspot import by_closeness_to_hotspot
from meshloom_controller.planning.bounds.limits import Limit, Limits
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.components import Components
from meshloom_controller.planning.lp.program import Variable
from meshloom_controller.planning.model.network import Network

_ROUTING_SHARE = 0.5
_FIRST_FEW, _GROWTH = 32, 4
_BUSY = 0.25
"""As a share of the heaviest clique."""
_CABLE_PENALTY = 1e3
"""What the channel LP pays to overload a cable, so that it has a solution before it knows enough paths."""


def served_ceiling(network: Network, budget: Budget) -> float:
    """Return Mbit/s that no plan can exceed: the worth of the priced airtime, plus what avoids it."""
    if budget.spent():
        return sum(demand.mbps for demand in network.scenario.demands)
    limits = Limits(network)
    program = FlowProgram(limits, serve_all=False)
    program.route_all(budget.share(_ROUTING_SHARE))
    asked = {demand: mbps for demand, mbps in program.asked.items() if demand not in program.unroutable}
    best = sum(asked.values())
    while program.update(budget):
        grown = program.reprice(budget)
        best = min(best, _served_proved(program, asked))
        airtime = program.airtime
        broken = [*limits.broken_by_cables(airtime), *limits.broken_by_radios(airtime)]
        broken += limits.broken_by_cliques(airtime, budget.share(0.3))
        grown += sum(
            program.add_limit(limit, limit.airtime) is not None for limit in broken if not budget.spent()
        )
        if not grown:
            break
    return best


def channel_floor(network: Network, budget: Budget) -> int:
    """Return a number of channels that no plan which serves everything can go below."""
    best = _channels_forced(network)
    if budget.spent():
        return best
    limits = Limits(network)
    # Pricing a large mesh takes longer than a solve can spare, and its hotspot often decides anyway.
    if len(network.ends) > _GROWTH * _FIRST_FEW:
        nearest, count = by_closeness_to_hotspot(network), _FIRST_FEW
        while _GROWTH * count < len(nearest) and not budget.spent():
            best = _floor_of(FlowProgram(limits, serve_all=True, only=nearest[:count]), best, budget)
            count *= _GROWTH
    return _floor_of(FlowProgram(limits, serve_all=True), best, budget)


def _floor_of(program: FlowProgram, best: int, budget: Budget) -> int:
    """Raise the bound `best` as far as the program's demands prove."""
    limits = program.limits
    program.route_all(budget.share(_ROUTING_SHARE))
    channels = program.amount()
    program.objective.SetCoefficient(channels, 1)
    if program.update(budget):
        best = max(best, _floor_by_spread_prices(limits, program, channels, budget))
    while program.update(budget):
        value, undecided = channels.solution_value(), program.objective.Value() > best + 1e-3
        paths = program.reprice(budget)
        best = max(best, _channels_proved(program))
        cables = limits.broken_by_cables(program.airtime)
        # A clique that fits into the channels already proved cannot raise the bound.
        cliques = _cliques_beyond(limits, program, max(best, value), budget.share(0.3))
        rows = 0
        for limit in cables:
            if row := program.add_limit(limit, limit.airtime):
                overload = program.amount()
                program.objective.SetCoefficient(overload, _CABLE_PENALTY)
                row.SetCoefficient(overload, -1)
                rows += 1
        for limit in cliques:
            if not budget.spent() and (row := program.add_limit(limit, 0)):
                row.SetCoefficient(channels, -limit.airtime)
                rows += 1
        if not rows and not (paths and undecided):
            break
    return best


def _floor_by_spread_prices(limits: Limits, program: FlowProgram, channels: Variable, budget: Budget) -> int:
    """Begin by pricing every busy clique: the LP's first prices sit on a few, which paths just avoid."""
    wireless = {link: used for link, used in program.airtime.items() if link >= 0}
    found = sorted(limits.conflicts.heavy_cliques(wireless, 0.0, budget.share(0.3), overlap=1), reverse=True)
    prices, growing = {}, budget.share(0.4)
    for weight, clique in found:
        if growing.spent() or weight < _BUSY * found[0][0]:
            break
        limit = limits.of_clique(limits.conflicts.completed(clique), channels=1)
        prices[limit] = weight
        if row := program.add_limit(limit, 0):
            row.SetCoefficient(channels, -limit.airtime)
    program.suggest_prices(prices)
    program.reprice(budget)
    return _channels_proved(program)


def _cliques_beyond(limits: Limits, program: FlowProgram, channels: float, budget: Budget) -> list[Limit]:
    """Return cliques that need more than this many channels, each with the airtime that one channel gives."""
    wireless = {link: used for link, used in program.airtime.items() if link >= 0}
    least = channels * limits.network.scenario.airtime_limit * (1 + 1e-4)
    found = sorted(limits.conflicts.heavy_cliques(wireless, least, budget), reverse=True)
    heaviest = found[: 10 + len(wireless) // 20]
    return [limits.of_clique(limits.conflicts.completed(clique), channels=1) for _, clique in heaviest]


def _served_proved(program: FlowProgram, asked: dict[int, float]) -> float:
    """Any multiple of the prices gives a bound too. The best is one at which some demand pays exactly 1."""
    worth = sum(price * limit.airtime for limit, price in program.prices.items())
    paying = sorted((distance, asked[demand]) for demand, distance in program.distance.items() if distance)
    mbps, paid = sum(asked.values()), sum(distance * amount for distance, amount in paying)
    best = mbps
    for distance, amount in reversed(paying):
        mbps, paid = mbps - amount, paid - distance * amount
        if distance > 1e-3:
            best = min(best, mbps + (worth - paid) / distance)
    return max(0.0, best)


def _channels_proved(program: FlowProgram) -> int:
    """Divide the priced airtime that the demands need by what one channel offers in the priced cliques."""
    needed = sum(program.asked[demand] * distance for demand, distance in program.distance.items())
    offered = 0.0
    for limit, price in program.prices.items():
        if min(limit.media) < 0:
            needed -= price * limit.airtime
        else:
            offered += price * limit.airtime
    # The margin covers the slack that the verifier allows.
    return math.ceil(needed / offered * (1 - 2e-3) - 1e-9) if offered and needed > 0 else 0


def _channels_forced(network: Network) -> int:
    """Count nodes that need a radio and have no channel in common. If any radio is needed, that is one."""
    cables = [pair for pair, arc in network.arcs.items() if arc.wired]
    wired = Components(len(network.names), cables)
    pairs = [ends for ends, demand in zip(network.ends, network.scenario.demands, strict=True) if demand.mbps]
    pairs += network.arcs if network.scenario.keep_connected else ()
    ends = {end for a, b in pairs if wired.of(a) != wired.of(b) for end in (a, b)}
    kinds = {network.radios[node] for node in ends.difference(a for a, _ in cables)}
    choices = {frozenset[int]().union(*filter(None, radios)) for radios in kinds if radios and all(radios)}
    taken: set[int] = set()
    count = 0
    for channels in sorted(choices, key=lambda channels: (len(channels), sorted(channels))):
        if taken.isdisjoint(channels):
            taken |= channels
            count += 1
    return max(count, int(bool(ends)))
