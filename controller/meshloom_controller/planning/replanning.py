"""Follow a change in the scenario with the least change to the running plan: keep it, or else repair it."""

from collections.abc import Callable

from meshloom_controller.planning.graph.paths import PathFinder
from meshloom_controller.planning.incumbent import Incumbent
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import NEGLIGIBLE_MBPS, clear_gain, lacking, rank
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.repair.carry import surviving
from meshloom_controller.planning.solvers.repair.goal import due_mbps, is_fair_enough
from meshloom_schemas.plan import Plan

TOLERATED_LOSS = 0.01
"""The share of demand that a repair may lose without a search for something better."""

_REPAIR_SHARE = 0.4
_TOP_UP_SECONDS = 0.25


def follow(best: Incumbent, previous: Plan, seed: int, kernel_ready: Callable[[], bool]) -> bool:
    """Keep or repair the previous plan. Return whether the result is good enough to need no search."""
    network = best.network
    if not previous.routes and (previous.method is None or any(d.mbps for d in network.scenario.demands)):
        return False
    kept = surviving(network, previous)
    holds = kept is not None and _loses_nothing(network, kept, previous)
    if kept is not None:
        holds = best.hold(kept, "kept" if holds else "repair") and holds
        if holds and not any(lacking(network, kept.flows)):
            return True
    from meshloom_controller.planning.solvers.repair import repair

    budget = best.budget().share(_REPAIR_SHARE)
    repaired = repair(
        network,
        previous,
        budget.capped(_TOP_UP_SECONDS) if holds else budget,
        seed=seed,
        kernel_ready=kernel_ready,
    )
    if kept is not None and holds:
        if repaired is not None and _worth_topping_up(network, repaired, kept, previous):
            best.hold(repaired, "repair")
        return not is_provisional(previous)
    if repaired is None or not best.hold(repaired, "repair"):
        return False
    return not is_provisional(previous) and _serves_enough(network, repaired, previous)


def is_provisional(plan: Plan) -> bool:
    """Say whether the plan fell short without any search, as it does while the kernel is being compiled."""
    return plan.method == "first_fit" and was_overloaded(plan)


def was_overloaded(previous: Plan) -> bool:
    return bool(previous.unserved.keys() - _had_no_path(previous))


def _had_no_path(previous: Plan) -> set[str]:
    return {name for name, reason in previous.shortfalls.items() if reason.cause == "no_path"}


def _loses_nothing(network: Network, kept: Solution, previous: Plan) -> bool:
    return all(
        mbps
        <= previous.unserved.get(demand.id, 0.0) + 10 * NEGLIGIBLE_MBPS * (demand.id in previous.unserved)
        for demand, mbps in zip(network.scenario.demands, lacking(network, kept.flows), strict=True)
    )


def _worth_topping_up(network: Network, repaired: Solution, kept: Solution, previous: Plan) -> bool:
    """A plan that holds gives way only to a clear gain, or to a demand whose path has come back."""
    after, before = rank(network, repaired), rank(network, kept)
    cut_off = _had_no_path(previous)
    revived = any(network.scenario.demands[flow.demand].id in cut_off for flow in repaired.flows)
    return after.unserved < before.unserved and (revived or clear_gain(network, after, before))


def _serves_enough(network: Network, repaired: Solution, previous: Plan) -> bool:
    """Judge a repair by what can be expected: demand that has a path, or what an overloaded mesh served."""
    demands = network.scenario.demands
    missing = lacking(network, repaired.flows)
    finder = PathFinder(network)
    short = [demand for demand, mbps in enumerate(missing) if mbps and finder.fewest_hops(demand)]
    if network.utility.fair:
        due = due_mbps(network, previous)
        due = [0.0 if missing[demand] and demand not in short else mbps for demand, mbps in enumerate(due)]
        return is_fair_enough(network, due, repaired.flows)
    served = sum(demand.mbps for demand in demands) - sum(missing)
    expected = served + sum(missing[demand] for demand in short)
    if was_overloaded(previous):
        cut_off = {demand.id for demand, mbps in zip(demands, missing, strict=True) if mbps}
        cut_off -= {demands[demand].id for demand in short}
        expected = min(expected, sum(route.mbps for route in previous.routes if route.demand not in cut_off))
    lowest = min((demands[flow.demand].priority for flow in repaired.flows), default=0)
    outranked = any(
        demands[demand].priority > lowest
        and missing[demand]
        > previous.unserved.get(demands[demand].id, 0.0) + TOLERATED_LOSS * demands[demand].mbps
        for demand in short
    )
    return served >= (1 - TOLERATED_LOSS) * expected and not outranked
