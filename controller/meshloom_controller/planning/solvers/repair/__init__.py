"""Small changes to a running plan."""

from collections.abc import Callable

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.repair.carry import surviving
from meshloom_schemas.plan import Plan

__all__ = ["repair", "surviving"]


def repair(
    network: Network,
    previous: Plan,
    budget: Budget,
    *,
    seed: int = 0,
    kernel_ready: Callable[[], bool] = lambda: False,
) -> Solution | None:
    """Restore what the previous plan served, and serve what is new, with the least change.

    The result is valid but may serve less than that. None means that the mesh could not be kept connected.
    """
    from meshloom_controller.planning.solvers.repair.steps import (
        run,  # `surviving` must not load the solvers.
    )

    return run(network, previous, budget, seed, kernel_ready)
