"""A short priced search around a few demands, which pays for each radio and route that it changes."""

from collections.abc import Sequence
from threading import Event

import numpy as np

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import channels_of
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.anneal.problem import SearchProblem
from meshloom_controller.planning.solvers.anneal.snapshot import Snapshot
from meshloom_controller.planning.solvers.anneal.tables import OutOfTime
from meshloom_controller.planning.solvers.anneal.walker import Trial, Walker

_MOVES, _MOVES_A_DEMAND = 250, 60


def mend(
    network: Network, start: Solution, demands: Sequence[int], budget: Budget, seed: int
) -> Solution | None:
    """Return a valid solution in which these demands have routes if they can; None if time runs out."""
    try:
        problem = SearchProblem(network, start, budget.share(0.5))
    except OutOfTime:
        return None
    if not channels_of(start).issubset(problem.bit):
        return None
    # Every priority but the lowest is protected.
    levels, limit = range(problem.levels - 1, problem.levels), network.scenario.airtime_limit
    trial = Trial(
        Snapshot.of(problem, start), problem.mask(problem.channels), limit, levels, None, around=demands
    )
    walker = Walker(problem, len(start.flows), np.random.default_rng(seed % 2**64))
    found = walker.run(trial, _MOVES + _MOVES_A_DEMAND * len(demands), budget.share(0.6), Event())
    return found.with_shared_rates(0, limit, budget).solution() if found else None
