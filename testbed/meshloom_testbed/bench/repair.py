"""`meshloom bench repair`: cut links that a plan uses, and compare each repair with a fresh solve."""

import json
import random
import sys
from itertools import pairwise
from pathlib import Path
from statistics import mean, median
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from meshloom_controller.solving import Solver
    from meshloom_schemas.plan import Plan
    from meshloom_schemas.scenario import Scenario

Figures = dict[str, float]


def repair(
    files: Annotated[list[Path] | None, typer.Argument(help="Scenarios. By default, generated ones.")] = None,
    cuts: Annotated[int, typer.Option(min=1, help="How many used links to cut, one at a time.")] = 15,
    time_limit: Annotated[float, typer.Option(min=0.1, max=3600, help="Seconds for each solve.")] = 5.0,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the meshes and the links.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    live: Annotated[bool, typer.Option("--live", help="Use the live defaults for rules left out.")] = False,
) -> None:
    """Measure repairs after the loss of a used link, with keep_connected, against planning afresh."""
    from meshloom_controller.planning.model.solution import Unplannable
    from meshloom_controller.solving import Solver
    from meshloom_controller.solving.once import COMPILING
    from meshloom_controller.text import printable
    from meshloom_schemas.errors import InputError

    results = {}
    with Solver(lambda: print(COMPILING, file=sys.stderr), expect=["repair", "search"]) as solver:
        for name, scenario in _scenarios(files, seed).items():
            print(f"{printable(name)}: planning, then cutting links", file=sys.stderr)
            connected = scenario.model_copy(update={"keep_connected": True})
            try:
                figures = _measure(
                    solver, connected.with_live_defaults() if live else connected, cuts, time_limit, seed
                )
            except Unplannable as error:
                raise InputError(f"{name}: {error}") from None
            if figures is None:
                raise InputError(f"{name}: its plan uses no link, so there is nothing to cut")
            results[name] = {key: round(value, 4) for key, value in figures.items()}
    if as_json:
        print(json.dumps(results, indent=2))
        return
    for name, figures in results.items():
        print(printable(name), *(f"  {key:28}{value:g}" for key, value in figures.items()), sep="\n")


def _scenarios(files: list[Path] | None, seed: int) -> dict[str, "Scenario"]:
    from meshloom_schemas.files import load
    from meshloom_schemas.scenario import Scenario
    from meshloom_testbed.generator import city, lab

    if files:
        return {str(path): load(Scenario, path) for path in files}
    return {
        "100 nodes, 3 radios, light load": lab(100, 40, radios=3, mbps=(0.25, 1.0), seed=seed),
        "100 nodes, 2 radios, heavy load": lab(100, 40, radios=2, seed=seed),
        "1,000 nodes, 2 radios": city(1000, seed=seed),
    }


def _measure(
    solver: "Solver", scenario: "Scenario", cuts: int, time_limit: float, seed: int
) -> Figures | None:
    solver.wait_until_ready()
    before = solver.solve(scenario, time_limit=time_limit, seed=seed)
    used = sorted({(min(hop), max(hop)) for route in before.routes for hop in pairwise(route.nodes)})
    damaged = [_without(scenario, link) for link in random.Random(seed).sample(used, min(cuts, len(used)))]
    if not damaged:
        return None
    repairs = [solver.solve(each, time_limit=time_limit, seed=seed, previous=before) for each in damaged]
    fresh = solver.solve(damaged[0], time_limit=time_limit, seed=seed)
    seconds = [plan.solve_seconds for plan in repairs]
    retuned = [_retuned_percent(before, plan) for plan in repairs]
    served = [100 * (plan.served_mbps or 0.0) / (before.served_mbps or 1.0) for plan in repairs]
    return {
        "cuts": len(repairs),
        "planned_afresh": sum(plan.method not in ("kept", "repair") for plan in repairs),
        "seconds_median": median(seconds),
        "seconds_max": max(seconds),
        "retuned_percent_median": median(retuned),
        "retuned_percent_mean": mean(retuned),
        "retuned_percent_max": max(retuned),
        "served_percent_median": median(served),
        "served_percent_mean": mean(served),
        "served_percent_min": min(served),
        "fresh_seconds": fresh.solve_seconds,
        "fresh_retuned_percent": _retuned_percent(before, fresh),
        "time_ratio_to_fresh": median(seconds) / fresh.solve_seconds,
    }


def _retuned_percent(before: "Plan", after: "Plan") -> float:
    from meshloom_controller.planning.model.assemble import radios_retuned

    return 100 * radios_retuned(before.radios, after.radios) / max(1, sum(map(len, before.radios.values())))


def _without(scenario: "Scenario", ends: tuple[str, str]) -> "Scenario":
    lost = {ends, ends[::-1]}
    links = tuple(link for link in scenario.links if (link.source, link.target) not in lost)
    demands = tuple(
        demand.model_copy(update={"paths": tuple(p for p in demand.paths if lost.isdisjoint(pairwise(p)))})
        if demand.paths
        else demand
        for demand in scenario.demands
    )
    return scenario.model_copy(update={"links": links, "demands": demands})
