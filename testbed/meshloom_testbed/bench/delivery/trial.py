"""Plan one mesh in every way, and run each plan in ns-3."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from meshloom_controller.planning import bounds, planner  # noqa: F401 (loading bounds is no part of a solve)
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.job import Job, SolverName
from meshloom_controller.solving.kernel_cache import warm_up
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.delivery import baselines
from meshloom_testbed.bench.delivery.meshes import Mesh, Recipe, make_mesh
from meshloom_testbed.ns3.results import DemandResult
from meshloom_testbed.ns3.settings import Settings
from meshloom_testbed.ns3.simulation import simulate

MESHLOOM = "Meshloom"
PACED = "Meshloom, paced to its plan"
YARDSTICK = "Greedy, told the demands"
BASELINES: dict[str, Callable[[Scenario], Plan]] = {
    YARDSTICK: baselines.greedy_told_demand,
    "Greedy, blind to demand": baselines.greedy_blind,
    "Paper's heuristic": lambda scenario: baselines.completed(scenario, solve(scenario, "paper", 10.0)),
    "Radio N on channel N": baselines.fixed_channels,
}

Demands = tuple[DemandResult, ...]


@dataclass(frozen=True, slots=True)
class Trial:
    recipe: Recipe
    udp: Demands
    """Meshloom's plan, with each source paced to its promise."""
    tcp: dict[str, Demands]
    """For each method. Unless paced, each source tries to send all that its demand asks."""


def run_trial(recipe: Recipe, others: Iterable[str], time_limit: float) -> Trial:
    mesh = make_mesh(recipe)
    warm_up()
    ours = solve(mesh.reported.with_live_defaults(), "auto", time_limit)
    tcp = {MESHLOOM: deliver(recipe, mesh, ours, "tcp", "asked")}
    for name in others:
        plan = ours if name == PACED else BASELINES[name](mesh.reported)
        tcp[name] = deliver(recipe, mesh, plan, "tcp", "planned" if name == PACED else "asked")
    return Trial(recipe, deliver(recipe, mesh, ours, "udp", "planned"), tcp)


def deliver(
    recipe: Recipe, mesh: Mesh, plan: Plan, traffic: Literal["udp", "tcp"], offer: Literal["planned", "asked"]
) -> Demands:
    settings = Settings(
        traffic=traffic,
        offer=offer,
        standard=recipe.phy.standard,
        width_mhz=recipe.phy.width_mhz,
        streams=recipe.phy.streams,
        rate_control=recipe.rate_control,
    )
    return simulate(mesh.true, plan, settings.model_copy(update=recipe.times), remember=True).demands


def solve(scenario: Scenario, solver: SolverName, time_limit: float) -> Plan:
    """Plan on one thread, by CPU time, so that a busy machine gets as good a plan."""
    return planner.plan(Job(scenario, solver), Budget(time.process_time, time.process_time() + time_limit))
