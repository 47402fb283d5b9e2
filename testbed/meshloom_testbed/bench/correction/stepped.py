"""The real logic of controller and agents on a virtual clock, over a medium that is asked in steps."""

import math
import time
from collections import defaultdict
from collections.abc import Callable

from meshloom_controller.planning import planner
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.job import Job
from meshloom_controller.solving.kernel_cache import warm_up
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.correction.figures import FIRST_S, Delivery, Pair, Trial
from meshloom_testbed.faults.invariants import why_not_converged
from meshloom_testbed.faults.world import World
from meshloom_testbed.simulated.load import Flows, Outcome

Medium = Callable[[Flows], Outcome]

SOLVE_S = 1.0
STEP_S = 1.0


def run_in_steps(reported: Scenario, medium: Medium, judge: Medium, seconds: float) -> Trial:
    """The controller sees the counters of `medium`. The figures come from separate runs of `judge`."""
    world = start(reported, medium)
    world.run(FIRST_S)
    before, (plans, retunes) = delivery(world, judge), changes(world)
    if before.keeps_promises:
        return Trial(before)
    world.run(seconds - FIRST_S)
    return Trial(before, delivery(world, judge), changes(world)[0] - plans, changes(world)[1] - retunes)


def start(reported: Scenario, medium: Medium) -> World:
    """Bring the mesh up, and let each source begin to send what it has declared."""
    warm_up()
    world = World(reported)
    world.hosts[0].planner, world.hosts[0].solve_s = _solve, SOLVE_S
    world.run_until(lambda: not why_not_converged(world), 300)
    # A plan that leaves demand unserved is followed by one more search.
    world.run(45)
    world.mesh.air.load.medium, world.mesh.air.load.step_s = medium, STEP_S
    for demand in reported.demands:
        offers = world.mesh.routers[demand.source].offers
        offers[demand.target] = offers.get(demand.target, 0.0) + demand.mbps
    return world


def delivery(world: World, judge: Medium) -> Delivery:
    flows, running = world.mesh.air.load.flows, world.controller.running
    assert running
    loss = judge(flows).loss
    delivered: dict[Pair, float] = defaultdict(float)
    for hops, mbps in flows.items():
        delivered[hops[0][0], hops[-1][1]] += mbps * math.prod(1 - loss.get(hop, 0.0) for hop in hops)
    return Delivery.of(running.plan, delivered)


def changes(world: World) -> tuple[int, int]:
    """Count the plans and the retunes so far."""
    return len(world.hosts[0].plans), sum(port.retunes for port in world.mesh.air.by_mac.values())


def _solve(scenario: Scenario, previous: Plan | None) -> Plan:
    """Plan by CPU time, so that a busy machine gets as good a plan."""
    budget = Budget(time.process_time, time.process_time() + SOLVE_S)
    return planner.plan(Job(scenario, previous=previous), budget)
