"""Plan one mesh in every way, and run each plan in ns-3."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from meshloom_controller.planning.job import Job, SolverName
from meshloom_controller.solving.once import expected_work, solve_once
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.delivery import baselines
from meshloom_testbed.bench.delivery.meshes import Mesh, Recipe, make_mesh
from meshloom_testbed.ns3.results import DemandResult
from meshloom_testbed.ns3.settings import Settings
from meshloom_testbed.ns3.simulation import simulate

MESHLOOM = "Meshloom"
YARDSTICK = "Greedy, told the demands"
BASELINES: dict[str, Callable[[Scenario], Plan]] = {
    YARDSTICK: baselines.greedy_told_demand,
    "Greedy, blind to demand": baselines.greedy_blind,
    "Paper's heuristic": lambda scenario: baselines.completed(scenario, _solve(scenario, "paper", 10.0)),
    "Radio N on channel N": baselines.fixed_channels,
}

Demands = tuple[DemandResult, ...]


@dataclass(frozen=True, slots=True)
class Trial:
    recipe: Recipe
    udp: Demands
    """Meshloom's plan, with each source paced to its promise."""
    tcp: dict[str, Demands]
    """For each method, with each source trying to send all that its demand asks."""


def run_trial(recipe: Recipe, others: Iterable[str], time_limit: float) -> Trial:
    mesh = make_mesh(recipe)
    plans = {MESHLOOM: _solve(mesh.reported.with_live_defaults(), "auto", time_limit)}
    plans |= {name: BASELINES[name](mesh.reported) for name in others}
    return Trial(
        recipe,
        udp=deliver(recipe, mesh, plans[MESHLOOM], tcp=False),
        tcp={name: deliver(recipe, mesh, plan, tcp=True) for name, plan in plans.items()},
    )


def deliver(recipe: Recipe, mesh: Mesh, plan: Plan, *, tcp: bool) -> Demands:
    settings = Settings(
        traffic="tcp" if tcp else "udp",
        offer="asked" if tcp else "planned",
        standard=recipe.phy.standard,
        streams=recipe.phy.streams,
        rate_control=recipe.rate_control,
    )
    return simulate(mesh.true, plan, settings, remember=True).demands


def _solve(scenario: Scenario, solver: SolverName, time_limit: float) -> Plan:
    expect = expected_work(exclusive=False, previous=False)
    return solve_once(lambda: Job(scenario, solver), solver, expect, time_limit, lambda: None)[1]
