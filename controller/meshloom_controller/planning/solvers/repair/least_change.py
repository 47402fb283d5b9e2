"""Solve a neighbourhood with CP-SAT, where radios that carry flows may be retuned too."""

import math
from collections.abc import Sequence

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.components import idle_joins, needed_channels
from meshloom_controller.planning.graph.paths import PathFinder
from meshloom_controller.planning.lp.path_model import PathModel
from meshloom_controller.planning.lp.program import Program
from meshloom_controller.planning.model.fitting import fit_rates
from meshloom_controller.planning.model.radios import busy_channels
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.solvers.repair.goal import Goal
from meshloom_controller.planning.solvers.repair.neighbourhood import Area
from meshloom_controller.planning.solvers.repair.tuning import leave_running

_UNITS_A_RETUNE = 10
"""Rates are whole multiples of this fraction of what a retune must win."""
_MOST_UNITS = 5000
_MOVES_PER_RETUNE = 50


def least_change(
    finder: PathFinder,
    goal: Goal,
    solution: Solution,
    area: Area,
    effort: float,
    budget: Budget,
    seed: int,
) -> Solution | None:
    """Let these demands take these paths and these nodes any channels. None if the time finds nothing."""
    network, (paths, free_nodes) = goal.network, area
    fixed_flows = tuple(flow for flow in solution.flows if flow.demand not in paths)
    routes = [flow for flow in solution.flows if flow.demand in paths]
    locked = busy_channels(network, fixed_flows)
    kept = tuple(locked[n] if n in free_nodes else channels for n, channels in enumerate(solution.tuned))
    largest = max((goal.due[demand] for demand in paths), default=0.0)
    unit = max(goal.retune_price(paths) / _UNITS_A_RETUNE, largest / _MOST_UNITS)
    # The wrapper for linear solvers imports in a tenth of the time that cp_model takes.
    program = Program(
        "CP_SAT",
        f"num_workers:1 random_seed:{seed % 2**31} catch_sigint_signal:false linearization_level:2 "
        f"max_deterministic_time:{effort} max_presolve_iterations:1 "
        "cp_model_probing_level:0 symmetry_level:0",
    )
    model = PathModel(program, finder, Solution(fixed_flows, kept), free_nodes, unit)
    model.add_demands(paths, routes)
    for a, b, _ in idle_joins(network, kept, solution.tuned):
        model.join_any([(a, b)])
    short = any(goal.deficit(solution.flows))
    _set_objective(model, goal, goal.retune_price(goal.owed(solution.flows)) if short else unit / 2)
    _hint(model, solution, routes)
    if not program.solve(budget):
        return None
    found = model.solution()
    flows = fit_rates(network, found.flows)
    needed = needed_channels(network, Solution(tuple(flows), found.tuned))
    return Solution(tuple(flows), leave_running(finder, needed, goal.running))


def _set_objective(model: PathModel, goal: Goal, retune_mbps: float) -> None:
    """Served by priority, then radios retuned, then demands moved, then channels."""
    model.program.maximise()
    objective = model.program.objective
    move = len(model.used) + 1
    retune = move * max(_MOVES_PER_RETUNE, len(model.moved) + 1)
    for demand, rates in model.served.items():
        earned = []
        for mbps, worth in goal.tiers(demand, surplus=False):
            earned.append(model.program.amount(math.ceil(mbps / model.unit - 1e-6), whole=True))
            objective.SetCoefficient(
                earned[-1], worth * goal.weight[demand] * retune * model.unit / retune_mbps
            )
        model.require([*((each, 1) for each in earned), *((rate, -1) for rate in rates)], most=0)
    for (node, channel), holds in model.holds.items():
        objective.SetCoefficient(holds, 0 if channel in goal.running[node] else -retune)
    for moved in model.moved.values():
        objective.SetCoefficient(moved, -move)
    for used in model.used.values():
        objective.SetCoefficient(used, -1)


def _hint(model: PathModel, solution: Solution, routes: Sequence[PathFlow]) -> None:
    units = {flow: min(math.floor(flow.mbps / model.unit), model.routes[flow].ub()) for flow in routes}
    loads = dict.fromkeys(model.loads, 0.0)
    for flow, amount in units.items():
        for hop in loads.keys() & flow.hops:
            loads[hop] += amount
    hints = [
        *((model.routes[flow], amount) for flow, amount in units.items()),
        *((model.loads[hop], amount) for hop, amount in loads.items()),
        *((variable, 0) for variable in (*model.paths.values(), *model.moved.values())),
        *((holds, channel in solution.tuned[node]) for (node, channel), holds in model.holds.items()),
    ]
    model.program.solver.SetHint([variable for variable, _ in hints], [float(value) for _, value in hints])
