"""The search of the shared and contention models. docs/planner-methods.md describes the method.

Importing this package is cheap: numba is imported by the first call.
"""

from collections.abc import Callable

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.greedy import first_fit


def search(
    network: Network,
    budget: Budget,
    *,
    seed: int = 0,
    start: Solution | None = None,
    channel_floor: int = 0,
    served_ceiling: float | None = None,
    on_improved: Callable[[Solution], None] | None = None,
) -> Solution:
    """Return the best solution found by the deadline, which ranks no worse than `start`.

    `start` must be valid, and defaults to first fit's solution, which may raise Unplannable. The search
    ends early at the proved bounds that it is given. `on_improved` is called on the calling thread.
    Load the kernel first, or compiling it comes out of the budget.
    """
    if start is None:
        start = first_fit(network, budget.share(0.3))
    if budget.spent() or not network.arcs or not network.ends:
        return start
    from meshloom_controller.planning.solvers.anneal.schedule import Bounds, improve

    return improve(network, budget, start, seed, Bounds(channel_floor, served_ceiling), on_improved)
