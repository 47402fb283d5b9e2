"""The functions that `import meshloom` offers."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx

from meshloom._graphs import graph_data
from meshloom_controller.planning.job import Job, SolverName
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import SolveFailed, Unplannable
from meshloom_controller.planning.model.verify import Verdict, verify
from meshloom_controller.solving.once import COMPILING, expected_work, solve_once
from meshloom_schemas import files
from meshloom_schemas.errors import InputError
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.ns3.process import Progress, compiled, quiet
from meshloom_testbed.ns3.results import Simulation
from meshloom_testbed.ns3.settings import Settings

__all__ = ["InputError", "Plan", "Scenario", "Simulation", "Verdict", "check", "load", "plan", "simulate"]

ScenarioLike: TypeAlias = "Scenario | Mapping[str, Any] | str | os.PathLike[str] | nx.Graph[Any]"
PlanLike: TypeAlias = Plan | Mapping[str, Any] | str | os.PathLike[str]


def load(source: ScenarioLike, **fields: Any) -> Scenario:
    """Make a scenario from a file, a dict or a networkx graph. `fields` replace its top-level fields."""
    if isinstance(source, nx.Graph):
        return files.validate(Scenario, graph_data(source, fields), "graph")
    if isinstance(source, str | os.PathLike):
        source = files.load(Scenario, Path(source))
    if isinstance(source, Scenario):
        if not fields:
            return source
        # Rules that were left out stay left out, so that `live` can still fill them.
        source = source.model_dump(mode="json", exclude_unset=True)
    if not isinstance(source, Mapping):
        raise InputError(f"expected a file name, a dict, a graph or a Scenario, not {type(source).__name__}")
    return files.validate(Scenario, {**source, **fields}, "scenario")


def plan(
    scenario: ScenarioLike,
    *,
    time_limit: float = 10.0,
    solver: SolverName = "auto",
    previous: PlanLike | None = None,
    improve: bool = False,
    seed: int = 0,
    live: bool = False,
) -> Plan:
    """Return the best verified plan found within the time limit. It may leave demand unserved."""
    if solver not in ("auto", "paper"):
        raise InputError(f"solver must be 'auto' or 'paper', not {solver!r}")

    job = Job(
        _with_rules(scenario, live), solver, seed, None if previous is None else _plan_from(previous), improve
    )
    expect = expected_work(exclusive=job.scenario.model == "exclusive", previous=previous is not None)
    try:
        return solve_once(lambda: job, solver, expect, time_limit, lambda: print(COMPILING, file=sys.stderr))[
            1
        ]
    except Unplannable as error:
        raise InputError(str(error)) from None
    except SolveFailed as error:
        raise RuntimeError(str(error)) from None


def check(scenario: ScenarioLike, plan: PlanLike, *, live: bool = False) -> Verdict:
    """Judge a plan from any planner by the rules of its scenario."""
    return verify(Network(_with_rules(scenario, live)), _plan_from(plan))


_solve = plan


def simulate(
    scenario: ScenarioLike,
    plan: PlanLike | None = None,
    *,
    live: bool = False,
    time_limit: float = 10.0,
    progress: Progress = quiet,
    **settings: Any,
) -> Simulation:
    """Run a plan in ns-3, making one first if none is given. `settings` are the command's other options."""
    from meshloom_testbed.ns3 import simulation

    chosen = files.validate(Settings, settings, "simulation settings")
    mesh = load(scenario)
    if plan is None:
        compiled(progress)  # A missing ns-3 should not show only after the search.
        progress("Planning", 0.0)
        plan = _solve(mesh, time_limit=time_limit, seed=chosen.seed, live=live)
    return simulation.simulate(mesh, _plan_from(plan), chosen, progress)


def _with_rules(source: ScenarioLike, live: bool) -> Scenario:
    return load(source).with_live_defaults() if live else load(source)


def _plan_from(source: PlanLike) -> Plan:
    if isinstance(source, str | os.PathLike):
        return files.load(Plan, Path(source))
    return source if isinstance(source, Plan) else files.validate(Plan, source, "plan")
