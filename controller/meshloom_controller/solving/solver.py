"""Hand scenarios to the worker, and answer in time whatever it does."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Collection
from importlib import import_module
from typing import TYPE_CHECKING, Self

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.job import Job, SolverName
from meshloom_controller.planning.model.solution import SolveFailed, Unplannable
from meshloom_controller.solving.messages import Compiled, Message, Planned, Request, Signal, Trouble, Work
from meshloom_controller.solving.process import WorkerProcess

if TYPE_CHECKING:
    from meshloom_schemas.plan import Plan
    from meshloom_schemas.scenario import Scenario

log = logging.getLogger(__name__)

# As shares of the time limit:
_STAND_IN_AT = 0.8
_WORKER_ENDS_AT = 0.98
_KILL_AT = 1.1

_START_SECONDS = 120.0
_COMPILE_SECONDS = 1800.0
_POLL_SECONDS = 0.01
_CANCEL_SECONDS = 3.0
"""A worker that takes longer than this to drop a solve is replaced, which takes about as long."""


class SolverClosed(RuntimeError):
    """The solver was closed before or during a solve."""


class SolveCancelled(Exception):
    """The caller set the solve's `cancel` event."""


class Solver:
    """A planner in a worker process, which starts at once. It solves one scenario at a time.

    By default the worker loads every solver ahead of need. If the search kernel is not yet compiled, that
    happens in the background and solves go on without it. With `on_compile`, it loads ahead only for the
    work to `expect`; if a solve needs the kernel compiled, `on_compile` is called and the time limit waits.
    """

    def __init__(self, on_compile: Callable[[], None] | None = None, expect: Collection[Work] = ()) -> None:
        self._on_compile = on_compile
        self._arguments = ["--on-demand", *expect] if on_compile else []
        self._turn = threading.Lock()
        self._lifetime = threading.Lock()
        self._closed = False
        self._worker = WorkerProcess(self._arguments)
        import_module("meshloom_controller.planning.planner")  # Now, not when a deadline is near.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the worker. Safe from any thread: a solve under way raises SolverClosed."""
        with self._lifetime:
            self._closed = True
            self._worker.kill()

    def wait_until_ready(self) -> None:
        """Wait for the worker to start, so that the next solve has all of its time."""
        with self._turn:
            worker = self._worker
            while not worker.ready:
                if worker.receive(worker.started + _START_SECONDS) in (None, Signal.GONE):
                    return

    def solve(
        self,
        scenario: Scenario,
        *,
        solver: SolverName = "auto",
        time_limit: float = 10.0,
        seed: int = 0,
        previous: Plan | None = None,
        improve: bool = False,
        on_progress: Callable[[Plan], None] | None = None,
        cancel: threading.Event | None = None,
        wait_for_kernel: bool = False,
    ) -> Plan:
        """Return the best verified plan found in time.

        Raises Unplannable if the scenario has no plan, SolveFailed if the planner broke down before it had
        one, and SolveCancelled once `cancel` is set. A cancelled worker stays loaded for the next solve.
        With `wait_for_kernel`, the time limit starts only once a kernel that is being compiled is ready.
        """
        with self._turn:
            attempt = _Attempt(
                Job(scenario, solver, seed, previous, improve), time_limit, cancel or threading.Event()
            )
            attempt.wait_for_kernel = wait_for_kernel
            if not self._worker.alive or self._never_started():
                self._restart()
            try:
                attempt.run(self._worker, on_progress, self._on_compile)
            except SolveCancelled:
                attempt.recall(self._worker)
                raise
            finally:
                if attempt.occupies_worker or not self._worker.alive:
                    self._restart()
            return attempt.result()

    def _never_started(self) -> bool:
        worker = self._worker
        overdue = not worker.ready and time.monotonic() > worker.started + _START_SECONDS
        return overdue and worker.receive(until=0.0) is not Signal.READY

    def _restart(self) -> None:
        with self._lifetime:
            if self._closed:
                raise SolverClosed("the solver was closed")
            self._worker.kill()
            self._worker = WorkerProcess(self._arguments)


class _Attempt:
    """One solve: its clock, and the best plan so far."""

    def __init__(self, job: Job, time_limit: float, cancel: threading.Event) -> None:
        self._job, self._limit, self._cancel = job, time_limit, cancel
        self._began = self._origin = time.monotonic()
        self._compiling_until = -math.inf
        self._best: Plan | None = None
        self._stand_in: Plan | None = None
        self._worker_died = False
        self.occupies_worker = self.wait_for_kernel = False

    def run(
        self,
        worker: WorkerProcess,
        on_progress: Callable[[Plan], None] | None,
        on_compile: Callable[[], None] | None,
    ) -> None:
        if worker.ready:
            self._hand_to(worker)
        while (message := self._next_from(worker)) is not None:
            match message:
                case Signal.READY:
                    self._hand_to(worker)
                case Signal.COMPILING:
                    self._compiling_until = time.monotonic() + _COMPILE_SECONDS
                    if on_compile:
                        on_compile()
                case Compiled(seconds):
                    self._compiling_until = -math.inf
                    self._origin += seconds
                case Trouble(text):
                    log.warning("fault in the planner: %s", text)
                case Planned(plan, final):
                    self._best, self.occupies_worker = plan, not final
                    if final:
                        return
                    if on_progress:
                        on_progress(self._timed(plan))
                case Unplannable():
                    self.occupies_worker = False
                    raise message
                case Signal.GONE:
                    self._worker_died = True
                    return

    def recall(self, worker: WorkerProcess) -> None:
        """Have the worker drop this solve, and discard whatever it still sends about it."""
        until = time.monotonic() + _CANCEL_SECONDS
        if self.occupies_worker:
            worker.send(Signal.CANCEL)
        while self.occupies_worker:
            match worker.receive(until):
                case Signal.CANCELLED | Planned(final=True) | Unplannable():
                    self.occupies_worker = False
                case None | Signal.GONE:
                    return

    def result(self) -> Plan:
        if self._worker_died:
            log.warning("the planner's worker died; using the best plan so far")
        return self._timed(self._best or self._stand_in or self._plan_here())

    def _next_from(self, worker: WorkerProcess) -> Message | None:
        if self._best is None and self._stand_in is None:
            if message := self._receive(worker, _STAND_IN_AT):
                return message
            self._stand_in = self._plan_here()
        return self._receive(worker, _KILL_AT)

    def _receive(self, worker: WorkerProcess, share: float) -> Message | None:
        until = max(self._at(share), self._compiling_until)
        while True:
            soon = self._now() + _POLL_SECONDS
            if (message := worker.receive(min(soon, until))) or soon >= until:
                return message

    def _now(self) -> float:
        if self._cancel.is_set():
            raise SolveCancelled("the solve was cancelled")
        return time.monotonic()

    def _hand_to(self, worker: WorkerProcess) -> None:
        if self._stand_in is None:
            self.occupies_worker = True
            worker.send(Request(self._job, self._at(_WORKER_ENDS_AT), self.wait_for_kernel))

    def _plan_here(self) -> Plan:
        """Plan without the worker, by a method that cannot hang."""
        from meshloom_controller.planning.planner import quick_plan

        try:
            return quick_plan(self._job.scenario, self._job.previous, Budget(self._now, self._at(1.0)))
        except (Unplannable, SolveFailed, SolveCancelled):
            raise
        except Exception as error:
            raise SolveFailed(f"the planner failed: {error!r}") from error

    def _at(self, share: float) -> float:
        return self._origin + share * self._limit

    def _timed(self, plan: Plan) -> Plan:
        return plan.model_copy(update={"solve_seconds": round(time.monotonic() - self._began, 4)})
