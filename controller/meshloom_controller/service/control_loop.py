"""Steps the core, and carries out its effects in order."""

import asyncio
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NoReturn

import structlog

from meshloom_controller.commands import Command
from meshloom_controller.control.controller import Controller
from meshloom_controller.control.solves.run import run_solve
from meshloom_controller.effects import (
    Allocate,
    CancelSolve,
    Effect,
    Event,
    LayOut,
    NoGain,
    PublishDesired,
    PublishLimits,
    PublishShared,
    Save,
    Solve,
    SolveFailure,
)
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.rollout.layout import Layout, lay_out
from meshloom_controller.service.broker import Broker
from meshloom_controller.service.expiry import expiring_on_routers
from meshloom_controller.service.intake import Intake
from meshloom_controller.service.logs import Throttle
from meshloom_controller.service.metrics.counters import Counters
from meshloom_controller.service.store import Store, StoreError
from meshloom_controller.service.workers import Worker
from meshloom_controller.solving import SolveCancelled, Solver
from meshloom_controller.state.view import MeshView, OperatorWarning
from meshloom_controller.traffic.allocation import allocate
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.topics import Topics
from meshloom_schemas.wire import Beacon

log = structlog.get_logger()

LEAST_PAUSE_S, MOST_PAUSE_S = 0.02, 0.2
STUCK_S = 60.0
LOGGED_EVENTS = 60
"""For each kind, in a minute. The rest are logged at debug level."""
LOGGED_AS_WARNINGS = {"node_offline", "link_held_down", "claim_refused", "plan_failed", "rollout_rolled_back"}


class ControlLoop:
    def __init__(
        self,
        config: ControllerConfig,
        core: Controller,
        instance: str,
        store: Worker[Store],
        solver: Worker[Solver],
        on_event: Callable[[Event], None] | None,
    ) -> None:
        self.config = config
        self.core = core
        self.store = store
        self.counters = Counters()
        self.broker = Broker(config.mqtt, instance, self.counters, self._on_message, self._on_connection)
        self.warning_sources: list[Callable[[], Iterable[str]]] = []
        """Parts of the service that have warnings of their own for the operator."""
        self._solver = solver
        self._cancel = threading.Event()
        self._on_event = on_event
        self._topics = Topics(config.mqtt.prefix)
        self._intake = Intake(core, self._topics, self.counters, config.max_nodes)
        self._has_input = asyncio.Event()
        self._solves: asyncio.Queue[tuple[Solve, threading.Event]] = asyncio.Queue()
        self._layouts: asyncio.Queue[LayOut] = asyncio.Queue(1)
        self._allocations: asyncio.Queue[Allocate] = asyncio.Queue(1)
        self._unstored: list[asyncio.Future[str]] = []
        """Commands that wait for the next step's Save. Each gets the store's problem, if there is one."""
        self._storing: list[asyncio.Future[str]] = []
        self._view: MeshView | None = None
        self._view_expires = 0.0
        self._last_progress = time.monotonic()
        self._store_errors = Throttle(3)
        self._throttles: defaultdict[str, Throttle] = defaultdict(lambda: Throttle(LOGGED_EVENTS))

    @property
    def store_problem(self) -> str:
        return self.core.store_problem

    @property
    def is_alive(self) -> bool:
        """False if the loop hangs. A store that fails does not count, since a restart would not help."""
        return time.monotonic() - self._last_progress < STUCK_S

    def view(self) -> MeshView:
        """Reuse a view while nothing happens, so that building views takes at most a tenth of the time."""
        began = time.monotonic()
        if self._view is None or began >= self._view_expires:
            view = self.core.view(began)
            sources = (*(source() for source in self.warning_sources), expiring_on_routers(view.nodes))
            own = (OperatorWarning("service", text) for texts in sources for text in texts)
            self._view = replace(view, warnings=(*own, *view.warnings))
            self._view_expires = began + 10 * (time.monotonic() - began)
        return self._view

    def reconfigure(self, config: ControllerConfig) -> None:
        self.core.reconfigure(config, time.monotonic())
        self.config = config
        self._intake.allow_nodes(config.max_nodes)
        self._has_input.set()

    async def command(self, command: Command) -> None:
        """Return once the change is stored. Raises Refused or StoreError."""
        if self.store_problem:
            raise StoreError(f"{self.store_problem}. Nothing was changed")
        self.core.command(command, time.monotonic())
        self._unstored.append(stored := asyncio.get_running_loop().create_future())
        self._has_input.set()
        if problem := await stored:
            raise StoreError(f"{problem}. The change takes effect if the store recovers before a restart")

    async def run_steps(self) -> NoReturn:
        while True:
            self._has_input.clear()
            self._storing, self._unstored = self._unstored, []
            began = self._last_progress = time.monotonic()
            effects = self.core.step(began)
            took = time.monotonic() - began
            self.counters.step_seconds.observe(took)
            if any(isinstance(effect, Event | Save | Solve) for effect in effects):
                self._view = None
            for effect in effects:
                await self._carry_out(effect)
            _answer(self._storing, self.store_problem)
            # Pause for as long as the step took, so that reports and HTTP get at least half of the time.
            await asyncio.sleep(pause := max(LEAST_PAUSE_S, took))
            with suppress(TimeoutError):
                async with asyncio.timeout(MOST_PAUSE_S - pause):
                    await self._has_input.wait()

    async def run_solves(self) -> NoReturn:
        while True:
            job, cancel = await self._solves.get()
            with suppress(SolveCancelled):
                self.core.on_solved(job, await self._solve(job, cancel), time.monotonic())
            self._view = None
            self._has_input.set()

    async def run_layouts(self) -> NoReturn:
        while True:
            job = await self._layouts.get()
            layout = await asyncio.to_thread(lay_out, job.scenario, job.plan, job.wiring)
            self.core.on_laid_out(layout, time.monotonic())
            self._has_input.set()

    async def run_allocations(self) -> NoReturn:
        while True:
            job = await self._allocations.get()
            self.core.on_allocated(job, await asyncio.to_thread(allocate, job.paths, job.wants))
            self._has_input.set()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._intake.receive(topic, payload, retained, time.monotonic()):
            self._has_input.set()

    def _on_connection(self, connected: bool) -> None:
        self.core.on_broker(connected, time.monotonic())
        self._has_input.set()

    async def _carry_out(self, effect: Effect) -> None:
        match effect:
            case Save():
                await self._save(effect)
            case PublishDesired() | PublishLimits() | PublishShared() if self.store_problem:
                pass
            case PublishDesired(node, state):
                self.broker.publish(self._topics.desired(node), state)
            case PublishLimits(node, limits):
                self.broker.publish(self._topics.limits(node), limits)
            case PublishShared(message):
                topic = self._topics.beacon if isinstance(message, Beacon) else self._topics.directory
                self.broker.publish(topic, message)
            case Solve():
                self._cancel = threading.Event()
                self._solves.put_nowait((effect, self._cancel))
            case CancelSolve():
                self._cancel.set()
            case Allocate():
                self._allocations.put_nowait(effect)
            case LayOut():
                self._layouts.put_nowait(effect)
            case Event():
                self._announce(effect)

    async def _save(self, save: Save) -> None:
        problem = ""
        try:
            await self.store.call(lambda store: store.save(save.memory, save.plans, self.config.history))
        except StoreError as error:
            problem = str(error)
            if self._store_errors.admit(problem, time.monotonic()) is not None:
                log.error("nothing is sent until the store can be written", error=problem)
        if self.store_problem and not problem:
            log.info("the store can be written again")
        self.core.on_saved(save, problem, time.monotonic())

    async def _solve(self, order: Solve, cancel: threading.Event) -> Layout | NoGain | SolveFailure:
        def plan(solver: Solver, scenario: Scenario, previous: Plan | None, seconds: float) -> Plan:
            began = time.monotonic()
            found = solver.solve(
                scenario,
                time_limit=seconds,
                previous=previous,
                improve=order.improve,
                cancel=cancel,
                wait_for_kernel=order.wait_for_kernel,
            )
            self.counters.count_solve(found, time.monotonic() - began)
            return found

        try:
            return await self._solver.call(
                lambda solver: run_solve(order, partial(plan, solver), time.monotonic)
            )
        except SolveCancelled:
            raise
        except Unplannable as error:
            failure = SolveFailure("no_plan", str(error))
        except Exception as error:
            log.exception("the solver failed")
            failure = SolveFailure("error", f"the solver failed: {str(error) or type(error).__name__}")
        self.counters.solves["failed"].inc()
        return failure

    def _announce(self, event: Event) -> None:
        self.counters.count_event(event.kind)
        fields = {"kind": event.kind} | ({"node": event.node} if event.node else {})
        skipped = self._throttles[event.kind].admit(object(), time.monotonic())
        if skipped is None and event.kind != "command":
            log.debug(event.text, **fields)
        else:
            (log.warning if event.kind in LOGGED_AS_WARNINGS else log.info)(
                event.text, **fields, **skipped or {}
            )
        if self._on_event is not None:
            self._on_event(event)


def _answer(commands: list[asyncio.Future[str]], problem: str) -> None:
    for waiting in commands:
        if not waiting.done():
            waiting.set_result(problem)
