"""The best rates for routes and channels that are already chosen."""

from collections import defaultdict
from collections.abc import Sequence

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.lp.program import WARM_START, Program, Variable
from meshloom_controller.planning.model.airtime import Ledger, airtime_per_mbps, allowance
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import lacking
from meshloom_controller.planning.model.solution import PathFlow

_MOST_PRIORITIES = 8
_NOISE = 1e-7


def best_rates(network: Network, flows: Sequence[PathFlow], limit: float, budget: Budget) -> list[float]:
    """Return a rate for each flow: most served by priority, then lowest peak if asked, then least airtime.

    The flows must keep to the airtime limit. No priority loses anything, even if time runs out.
    """
    rates = [flow.mbps for flow in flows]
    if not flows or budget.spent():
        return rates
    scenario, program = network.scenario, Program(settings=WARM_START)
    variables, spare = [program.amount() for _ in flows], program.amount(1.0)
    own = airtime_per_mbps(network, flows)
    for hop, loads in Ledger(network).loads_of(flows).items():
        terms = [(variables[place], load) for place, load in loads.items()]
        if hop[2] is None:
            program.require(terms, most=1.0)
        else:
            most = allowance(network, hop) + limit - scenario.airtime_limit
            program.require([*terms, (spare, 1)], most=most)
    by_demand: dict[int, list[tuple[Variable, float]]] = defaultdict(list)
    levels: dict[int, list[int]] = defaultdict(list)
    for place, flow in enumerate(flows):
        by_demand[flow.demand].append((variables[place], 1))
        levels[scenario.demands[flow.demand].priority].append(place)
    for demand, terms in by_demand.items():
        program.require(terms, most=scenario.demands[demand].mbps)
    totals = {level: [(variables[place], 1.0) for place in places] for level, places in levels.items()}
    floors = {level: program.require(terms) for level, terms in totals.items()}
    missing = lacking(network, flows)
    short = sorted({scenario.demands[d].priority for d in by_demand if missing[d]}, reverse=True)
    goals = [totals[level] for level in short[:_MOST_PRIORITIES]]
    headroom = [(spare, 1.0)]
    goals += [headroom] if scenario.objective == "headroom" else []
    airtime = [0.0] * len(flows)
    for hop, shares in own.items():
        for place, share in shares.items() if hop[2] else ():
            airtime[place] -= share
    for goal in (*goals, zip(variables, airtime, strict=True)):
        for level, floor in floors.items():
            floor.SetLb(sum(rates[place] for place in levels[level]) * (1 - 1e-12))
        program.maximise(goal)
        if not program.solve(budget):
            break
        rates = [variable.solution_value() for variable in variables]
        if goal is headroom:
            spare.SetLb(spare.solution_value())
    asked = (scenario.demands[flow.demand].mbps for flow in flows)
    return [rate * (rate > _NOISE * min(1.0, mbps)) for rate, mbps in zip(rates, asked, strict=True)]
