"""The one way to build and solve a linear or mixed-integer program."""

import math
from collections.abc import Iterable
from typing import Literal, TypeAlias

from ortools.linear_solver import pywraplp

from meshloom_controller.planning.budget import Budget

Variable: TypeAlias = pywraplp.Variable
Row: TypeAlias = pywraplp.Constraint
Terms = Iterable[tuple[Variable, float]]

WARM_START = "use_preprocessing:false"
"""A GLOP setting. Without presolve, each solve starts from the last basis."""


class Program:
    def __init__(self, engine: Literal["GLOP", "SCIP", "CP_SAT"] = "GLOP", settings: str = "") -> None:
        self.solver = pywraplp.Solver.CreateSolver(engine)
        self.solver.SetSolverSpecificParametersAsString(settings)
        self.objective = self.solver.Objective()
        """Minimised, unless `maximise` is called."""
        self.optimal = False

    def amount(self, most: float = math.inf, *, whole: bool = False) -> Variable:
        return self.solver.Var(0, most, whole, "")

    def switch(self) -> Variable:
        return self.solver.BoolVar("")

    def require(self, terms: Terms = (), least: float = -math.inf, most: float = math.inf) -> Row:
        row = self.solver.Constraint(least, most)
        for variable, factor in terms:
            row.SetCoefficient(variable, factor)
        return row

    def maximise(self, terms: Terms = ()) -> None:
        self.objective.Clear()
        self.objective.SetMaximization()
        for variable, factor in terms:
            self.objective.SetCoefficient(variable, factor)

    def solve(self, budget: Budget | None = None, gap: float = 1e-4) -> bool:
        """Say whether a solution was found. Only an integer program returns one that is not `optimal`."""
        self.optimal = False
        if budget:
            budget.on_native_solve(self.solver.InterruptSolve)
            if budget.spent():
                return False
        seconds = min(budget.remaining(), 1e6) if budget else 1e6
        self.solver.SetTimeLimit(max(1, round(1000 * seconds)))
        parameters = pywraplp.MPSolverParameters()
        parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, gap)
        status = self.solver.Solve(parameters)
        self.optimal = status == pywraplp.Solver.OPTIMAL
        return self.optimal or (status == pywraplp.Solver.FEASIBLE and self.solver.IsMip())
