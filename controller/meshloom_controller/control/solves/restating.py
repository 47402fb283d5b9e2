"""Writes a plan for a derived scenario as one for the real scenario, which is what operators see."""

from collections import defaultdict
from dataclasses import replace

from meshloom_controller.effects import Solve
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.assemble import to_plan, to_solution
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Solution, SolveFailed
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.planning.protecting import protect
from meshloom_controller.planning.protection.exposure import protection_of
from meshloom_controller.planning.solvers.repair.carry import usable_part
from meshloom_schemas.channels import channel_of
from meshloom_schemas.plan import Plan, Route
from meshloom_schemas.scenario import Scenario


def restated(job: Solve, plan: Plan, *, is_derived: bool) -> tuple[Scenario, Plan]:
    """Return the job's scenario, with each elastic demand at the share that it got, and its plan."""
    scenario, previous = job.scenario, job.previous
    keeps_spare = job.keep_channels or (scenario.objective == "spread" and not job.expected)
    if not (is_derived or keeps_spare):
        return scenario, plan
    if job.elastic:
        scenario, plan = _with_shares(job, plan)
    network = Network(scenario, (previous if job.keep_channels and previous else plan).widths_mhz)
    found = solution = to_solution(network, plan)
    if previous and keeps_spare:
        solution = _with_spare_channels(network, found, previous)
    if not is_derived and solution == found:
        return scenario, plan
    places = _places(job, previous) if job.keep_channels and previous else previous
    written = _written(network, solution, plan, places)
    if faults := verify(network, written).faults:
        raise SolveFailed(f"a restated plan is not valid: {faults[0]}")
    return scenario, written


def with_spread(scenario: Scenario, plan: Plan, spread: Plan, budget: Budget) -> Plan:
    """Put the plan's routes on the radios of `spread`. Return it as it is if they would lose by that."""
    free_of_cost = Network(scenario.model_copy(update={"protection_cost": 0.0}), spread.widths_mhz)
    solution = to_solution(free_of_cost, spread.model_copy(update={"routes": plan.routes}))
    if scenario.protect:
        solution = protect(free_of_cost, solution, None, budget, is_fresh=True)
    network = Network(scenario, spread.widths_mhz)
    written = _written(network, solution, plan.model_copy(update={"method": spread.method}), spread)
    before, after = plan.protection, written.protection
    is_exposed = before and after and (after.share < before.share or after.relay_share < before.relay_share)
    return plan if (scenario.protect and is_exposed) or verify(network, written).faults else written


def _with_shares(job: Solve, plan: Plan) -> tuple[Scenario, Plan]:
    routes: dict[str, list[Route]] = defaultdict(list)
    for route in plan.routes:
        routes[route.demand].append(route)
    shares = {}
    for name in job.elastic & routes.keys():
        # Hashing keeps a TCP connection on one path, where a limit meant for several would overfill it.
        if job.wiring.split == "flow":
            routes[name] = [max(routes[name], key=lambda route: route.mbps)]
        shares[name] = round(sum(route.mbps for route in routes[name]), 6)
    demands = tuple(
        each.model_copy(update={"mbps": shares.get(each.id, each.mbps)}) for each in job.scenario.demands
    )
    return (
        job.scenario.model_copy(update={"demands": demands}),
        plan.model_copy(update={"routes": tuple(route for own in routes.values() for route in own)}),
    )


def _with_spare_channels(network: Network, solution: Solution, previous: Plan) -> Solution:
    """Leave a radio that the plan does not need on the channel that it has, so that the mesh stays spread."""
    tuned = list(solution.tuned)
    # A plan without a method only says where radios were found.
    for node, channels in enumerate(usable_part(network, previous).tuned if previous.method else ()):
        for channel in sorted(channels - tuned[node]):
            if network.fits(node, tuned[node] | {channel}):
                tuned[node] |= {channel}
    return replace(solution, tuned=tuple(tuned))


def _places(job: Solve, running: Plan) -> Plan:
    """Return the plan with each idle radio on the channel where it rests, so that none need move."""
    radios = {}
    for node, planned in running.radios.items():
        resting = (channel_of(mhz) for _, mhz in job.wiring.radios[node])
        radios[node] = tuple(
            channel or (None if rest in planned else rest)
            for channel, rest in zip(planned, resting, strict=True)
        )
    return running.model_copy(update={"radios": radios})


def _written(network: Network, solution: Solution, found: Plan, places: Plan | None) -> Plan:
    """Write the plan without bounds, since those that were proved hold only for the derived scenario."""
    plan = to_plan(network, solution, places)
    return plan.model_copy(
        update={
            "method": found.method,
            "solve_seconds": found.solve_seconds,
            "served_upper_bound_mbps": plan.asked_mbps,
            "shortfalls": {name: why for name, why in found.shortfalls.items() if name in plan.unserved},
            "protection": protection_of(network, solution),
        }
    )
