"""Run the planner in a process that can be killed, so that a time limit always holds.

Importing this package loads nothing heavy, so that a worker can start while its parent still does.
"""

from meshloom_controller.planning.model.solution import SolveFailed
from meshloom_controller.solving.solver import SolveCancelled, Solver, SolverClosed

__all__ = ["SolveCancelled", "SolveFailed", "Solver", "SolverClosed"]
