"""Run every method on one scenario, and have the verifier judge each plan."""

import importlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.job import Job, SolverName
from meshloom_controller.planning.model.assemble import to_plan
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Solution, Unplannable
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.planning.planner import plan
from meshloom_controller.planning.solvers.exclusive.problem import ExclusiveProblem
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.planner.baselines import coloured, single_channel
from meshloom_testbed.bench.planner.milp1 import milp1

MESHLOOM, HEURISTIC, MILP1, COLOURING, SINGLE = METHODS = (
    "Meshloom",
    "Paper's heuristic",
    "MILP1",
    "Shortest + gcol",
    "One channel",
)


@dataclass(frozen=True, slots=True)
class MethodResult:
    cpu_seconds: float
    channels: int | None = None
    """None if the method gave no valid plan."""
    served: float = 0.0
    """As a share of the demand."""
    proved: bool = False


Row = dict[str, MethodResult]


def load_solvers(*, kernel: bool) -> None:
    """Import and compile ahead, so that no method is charged for it."""
    for name in ("bounds", "solvers.exclusive.exact"):
        importlib.import_module(f"meshloom_controller.planning.{name}")
    if kernel:
        from meshloom_controller.solving.kernel_cache import warm_up

        warm_up()


def compare(scenario: Scenario, time_limit: float, milp_seconds: float) -> Row:
    shared = scenario.model_copy(update={"model": "shared"})

    def planner(solver: SolverName) -> Plan:
        budget = Budget(time.monotonic, time.monotonic() + time_limit, min(8, os.cpu_count() or 1))
        return plan(Job(scenario, solver), budget)

    row = {
        MESHLOOM: _judged(scenario, lambda _: planner("auto")),
        HEURISTIC: _judged(scenario, lambda _: planner("paper")),
        COLOURING: _judged(scenario, lambda network: _as_plan(network, coloured(network))),
        SINGLE: _judged(shared, lambda network: _as_plan(network, single_channel(network))),
    }
    if milp_seconds and (channels := row[HEURISTIC].channels) and _is_the_papers_problem(scenario):
        row[MILP1] = _judged(
            scenario, lambda network: _as_plan(network, *milp1(network, channels, milp_seconds))
        )
    return row


def _is_the_papers_problem(scenario: Scenario) -> bool:
    problem = ExclusiveProblem(Network(scenario))
    plain = not (problem.channels_differ or problem.cables or any(problem.network.radios))
    return plain and scenario.model == "exclusive" and all(demand.paths for demand in scenario.demands)


def _as_plan(network: Network, solution: Solution | None, proved: bool = False) -> Plan | None:
    return to_plan(network, solution).model_copy(update={"optimal": proved}) if solution else None


def _judged(scenario: Scenario, method: Callable[[Network], Plan | None]) -> MethodResult:
    network, began = Network(scenario), time.process_time()
    try:
        result = method(network)
    except Unplannable:
        result = None
    seconds = round(time.process_time() - began, 4)
    if result is None or not (verdict := verify(network, result)).valid:
        return MethodResult(seconds)
    served = verdict.served_mbps / verdict.asked_mbps if verdict.asked_mbps else 1.0
    return MethodResult(seconds, verdict.channels_used, round(served, 4), result.optimal)
