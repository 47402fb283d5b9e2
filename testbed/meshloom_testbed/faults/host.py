"""A controller process and its disk, on the virtual clock."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

from meshloom_controller.control.controller import Controller
from meshloom_controller.control.solves.run import run_solve
from meshloom_controller.effects import Save, Solve, SolveFailure
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.incumbent import Incumbent
from meshloom_controller.planning.job import Hooks
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.planner import quick_plan
from meshloom_controller.planning.replanning import follow
from meshloom_controller.state.records import Memory, PlanRecord
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario

Planner = Callable[[Scenario, Plan | None], Plan]

REPAIR_CLOCK_READINGS = 2000
"""The repair solver's time limit. It counts readings of the clock, so that it is the same in every replay."""


def repairing_planner(scenario: Scenario, previous: Plan | None) -> Plan:
    """Keep or repair the previous plan as the real planner does. Where that would search, plan greedily."""
    budget = Budget(itertools.count(0.0, 60 / REPAIR_CLOCK_READINGS).__next__, 60.0)
    best = Incumbent(Network(scenario), budget, previous, Hooks())
    if previous is not None and follow(best, previous, seed=0, kernel_ready=lambda: False):
        return best.final()
    return quick_plan(scenario, previous)


@dataclass(slots=True)
class Host:
    """The machine that a controller runs on. Its store outlasts a crash."""

    config: ControllerConfig
    memory: Memory
    plans: dict[int, PlanRecord] = field(default_factory=dict)
    planner: Planner = quick_plan
    """The greedy planner by default: the search depends on the wall clock, so it would not replay."""
    solve_s: float = 0.5
    solver_failure: SolveFailure | None = None
    """If set, every solve ends with this."""
    store_problem: str = ""
    """If set, every write to the store fails with these words."""
    core: Controller | None = None
    connected: bool = False
    _job: tuple[Solve, float] | None = None

    def start(self, instance: str, now: float, *, take_over: bool = False) -> None:
        unfinished = [
            each for each in self.plans.values() if each.summary.outcome in ("rolling_out", "proposed")
        ]
        self.core = Controller(
            self.config,
            self.memory,
            self.plans.get(self.memory.running_plan or 0),
            instance=instance,
            now=now,
            take_over=take_over,
            interrupted=unfinished[-1] if unfinished else None,
        )

    def crash(self) -> None:
        self.core, self.connected, self._job = None, False, None

    def save(self, save: Save, now: float) -> None:
        if not self.store_problem:
            self.memory = save.memory
            self.plans.update({record.summary.id: record for record in save.plans})
        if self.core:
            self.core.on_saved(save, self.store_problem, now)

    def cancel_solve(self) -> None:
        self._job = None

    def begin_solve(self, job: Solve, now: float) -> None:
        self._job = (job, now + self.solve_s)

    def finish_solve(self, now: float) -> None:
        if self.core is None or self._job is None or now < self._job[1]:
            return
        job, self._job = self._job[0], None
        if self.solver_failure:
            self.core.on_solved(job, self.solver_failure, now)
            return
        try:
            answer = run_solve(
                job, lambda scenario, previous, _: self.planner(scenario, previous), lambda: now
            )
        except Unplannable as error:
            self.core.on_solved(job, SolveFailure("no_plan", str(error)), now)
        except MemoryError:
            self.core.on_solved(job, SolveFailure("error", "out of memory"), now)
        else:
            self.core.on_solved(job, answer, now)
