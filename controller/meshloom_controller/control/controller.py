"""Wires the controller's parts together. Sockets, clocks, processes and disks stay outside.

Each part owns its state. This file passes one part's events to the next:

Mesh            "changed", "loss"                    -> PlanningCycle, RolloutDriver, Detours
ControllerMode  says what the others may do
PlanningCycle   its state                            -> Replanner, which hands plans to RolloutDriver
RolloutDriver   "committed", "rolled_back", "ended"  -> PlanningCycle, Detours, SteadyState
RateLoop        reads the running plan and the reports, and sets each source's limits

Inputs only mark work. Each `step` compares what is with what should be, and returns the effects.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

from meshloom_controller.commands import Command, Forget, Refused
from meshloom_controller.control.command_handler import CommandHandler
from meshloom_controller.control.cycle import PlanningCycle
from meshloom_controller.control.leadership import Leadership
from meshloom_controller.control.liveness import Liveness
from meshloom_controller.control.mode import Condition, ControllerMode
from meshloom_controller.control.overview import link_views, node_views
from meshloom_controller.control.persistence import Persistence
from meshloom_controller.control.replanner import Replanner
from meshloom_controller.control.warnings import Warnings
from meshloom_controller.effects import (
    Allocate,
    Effect,
    Event,
    LayOut,
    PublishLimits,
    PublishShared,
    Save,
    Solve,
    SolveFailure,
)
from meshloom_controller.rollout.detours import Detours
from meshloom_controller.rollout.driver import RolloutDriver
from meshloom_controller.rollout.history import Deployment, History
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.rollout.outbox import Outbox
from meshloom_controller.rollout.steady_state import SteadyState
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.presence import awaits_other_end
from meshloom_controller.state.records import Memory, PlanRecord
from meshloom_controller.state.scenario import operator_demands
from meshloom_controller.state.view import MeshView, OperatorWarning, TrafficView
from meshloom_controller.traffic.meter import Pair
from meshloom_controller.traffic.rate_loop import VALID_S, RateLoop
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.wire import Beacon, Farewell, Limits, Report

MODE_CHECK_S = 0.25
UPKEEP_S = 1.0


class Controller:
    def __init__(
        self,
        config: ControllerConfig,
        memory: Memory,
        running: PlanRecord | None,
        *,
        instance: str,
        now: float,
        take_over: bool = False,
        interrupted: PlanRecord | None = None,
    ) -> None:
        self._logged: list[Event] = []
        log = self._logged.append
        self._mesh = mesh = Mesh(config, memory, log, now)
        self._outbox = outbox = Outbox(memory)
        self._history = history = History(memory.last_plan, log)
        self._persistence = Persistence(memory)
        self._leadership = Leadership(outbox, instance, take_over=take_over)
        self._liveness = liveness = Liveness(mesh)
        self._mode = mode = ControllerMode(log)
        self._cycle = cycle = PlanningCycle(lambda: mesh.config.timing, now)
        deployed = Deployment.of(running) if running else None
        self._driver = driver = RolloutDriver(mesh, outbox, history, deployed, log)
        self._detours = Detours(mesh, driver)
        self._steady_state = SteadyState(mesh, outbox, driver)
        self._replanner = Replanner(mesh, mode, cycle, driver, history, log)
        self._commands = CommandHandler(
            memory.intent, mesh, liveness, self._leadership, mode, cycle, history, driver, outbox
        )
        self._rates = RateLoop(mesh)
        self._interrupted = interrupted
        self._mode_check_at = self._upkeep_at = -math.inf
        for record in filter(None, (running, interrupted)):
            mesh.resume(record, operator_demands(config, memory.intent), now)

    @property
    def running(self) -> PlanRecord | None:
        return self._driver.running.record if self._driver.running else None

    @property
    def proposed(self) -> PlanRecord | None:
        return self._history.proposed.record if self._history.proposed else None

    @property
    def store_problem(self) -> str:
        return self._persistence.problem

    @property
    def is_changing(self) -> bool:
        """A plan is due, being made or being rolled out. Safe to read from any thread."""
        is_planning = self._mode.may_plan and self._cycle.state in ("due", "solving", "solved")
        return is_planning or self._driver.phase != "idle"

    # Inputs

    def on_report(self, node: str, report: Report, now: float) -> bool:
        """Return False for a report that is stale, repeated, or from one node too many."""
        if not self._mesh.on_report(node, report, now):
            return False
        self._rates.on_report(node, report)
        if self._mode.is_in_charge:
            self._outbox.on_report(node, report.running, now)
        return True

    def on_farewell(self, node: str, farewell: Farewell, now: float) -> None:
        self._mesh.on_farewell(node, farewell, now)

    def on_beacon(self, beacon: Beacon, now: float, *, retained: bool) -> None:
        self._leadership.on_beacon(beacon, now, retained=retained)

    def on_broker(self, connected: bool, now: float) -> None:
        self._liveness.on_broker(connected, now)
        self._outbox.send_all_again()
        self._mode_check_at = now

    def on_saved(self, save: Save, problem: str, now: float) -> None:
        """Answer a Save effect. After a failure, what the same step wanted published must be dropped."""
        if bool(problem) != bool(self.store_problem):
            self._outbox.send_all_again()
            self._mode_check_at = now
        self._persistence.on_saved(save, problem, now)

    def on_solved(self, job: Solve, answer: Layout | SolveFailure, now: float) -> None:
        self._replanner.on_answer(job, answer, now)

    def on_laid_out(self, layout: Layout, now: float) -> None:
        self._update_mode(now)
        self._detours.on_layout(layout, self._liveness.present if self._mode.is_active else None, now)

    def on_allocated(self, job: Allocate, mbps: Mapping[Pair, float]) -> None:
        self._rates.on_allocated(job, mbps)

    def reconfigure(self, config: ControllerConfig, now: float) -> None:
        self._mesh.reconfigure(config)
        self._mode_check_at = now
        if not config.observe_only:
            self._history.withdraw_proposal("observe-only mode ended")

    def command(self, command: Command, now: float) -> None:
        """Raises Refused."""
        self._update_mode(now)
        self._handle(command, now)
        self._cycle.on_command(now)
        self._mode_check_at = now

    # Outputs

    def step(self, now: float) -> list[Effect]:
        if now >= self._mode_check_at or self._mesh.has_loss:
            self._update_mode(now)
        self._pass_on_events(now)
        if self._mode.is_in_charge:
            self._roll_out(now)
        self._pass_on_events(now)
        detour = self._detour(now)
        self._plan(now)
        allocation = self._set_rates(now)
        sending = self._messages(now)
        version = (self._outbox.epoch, self._outbox.version)
        save = self._persistence.save(version, self._history.take_unsaved(), self._memory, now)
        effects = [*self._logged, save, *sending, detour, allocation, *self._cycle.take_effects()]
        self._logged.clear()
        return [effect for effect in effects if effect]

    def view(self, now: float) -> MeshView:
        intent, traffic = self._commands.intent, self._rates.views(now)
        return MeshView(
            mode=self._mode.state,
            reason=self._mode.reason or self._replanner.trouble,
            phase=self._driver.phase,
            solving=self._cycle.state == "solving",
            plan_id=self.running.summary.id if self.running else None,
            proposed_plan_id=self.proposed.summary.id if self.proposed else None,
            intent=intent,
            nodes=node_views(self._mesh, self._driver, self._outbox, intent, now),
            links=link_views(self._mesh, now),
            warnings=tuple(self._warnings(traffic, now)),
            traffic=traffic,
        )

    def _warnings(self, traffic: tuple[TrafficView, ...], now: float) -> Iterator[OperatorWarning]:
        if self._replanner.trouble:
            yield OperatorWarning("planning", self._replanner.trouble)
        # Until the nodes have had time to report, every one of them would look absent.
        if self._mode.is_in_charge and not self._liveness.awaiting_reports:
            is_planning = self._cycle.state != "idle" or self._driver.phase != "idle"
            intent, mode = self._commands.intent, self._mode.state
            yield from Warnings(self._mesh, intent, self.running, mode, is_planning=is_planning).find(
                traffic, now
            )

    # The stages of a step, in order

    def _update_mode(self, now: float) -> None:
        mesh, driver, mode = self._mesh, self._driver, self._mode
        self._mode_check_at = now + MODE_CHECK_S
        mesh.expire(now)
        newest = self._interrupted or self.running
        planned = driver.running.layout.radios if driver.running else {}
        # A new node that takes no state at all would hold every rollout up until it timed out.
        untried = self._outbox.unresponsive() - planned.keys() if driver.is_free else set()
        if self._liveness.update(newest.wiring.numbers if newest else None, untried, now):
            self._cycle.on_change(now)
        was_in_charge = mode.is_in_charge
        mode.on_condition(*self._condition(planned.keys(), now))
        if mode.may_roll_out and self._leadership.assume(mesh.running_states(), now):
            driver.repeat_phase(now)
        if mode.is_in_charge and not was_in_charge:
            driver.take_charge(self._interrupted, self._liveness.present, now)
            self._interrupted = None

    def _condition(self, planned: Collection[str], now: float) -> tuple[Condition, str]:
        if objection := self._leadership.objection(self._mesh.running_states(), now):
            return "other_controller", objection
        if self._liveness.is_connected and self._leadership.must_wait(now):
            return "possible_twin", "waiting to see that no other controller with this store is alive"
        if why := self.store_problem or self._liveness.why_out_of_contact(planned, now):
            return "out_of_contact", why
        if self._commands.intent.paused:
            return "paused", ""
        return "observe_only" if self._mesh.config.observe_only else "ready", ""

    def _pass_on_events(self, now: float) -> None:
        for change in self._mesh.take_events():
            # Before the first plan there is no traffic to rescue, so a loss waits like any change.
            if change == "loss" and self._driver.running:
                self._cycle.on_loss(now)
                self._detours.check()
                if self._mode.is_active:
                    self._driver.preempt(now)
            else:
                self._cycle.on_change(now)
        for event in self._driver.take_events():
            if event == "committed":
                self._cycle.on_commit()
            elif event == "rolled_back":
                self._cycle.on_failure(now)
            else:
                self._cycle.on_change(now)
                self._detours.check()
                self._steady_state.on_rollout_ended()
                self._mode_check_at = self._upkeep_at = now

    def _roll_out(self, now: float) -> None:
        if self._liveness.awaiting_reports or self.store_problem:
            # No node is to blame for a silence that the broker or the store caused.
            self._driver.restart_timeout(now)
            return
        self._driver.advance(self._liveness.present, now)
        self._pass_on_events(now)
        if self._driver.phase == "idle" and now >= self._upkeep_at:
            self._upkeep(now)

    def _upkeep(self, now: float) -> None:
        self._upkeep_at, is_active = now + UPKEEP_S, self._mode.is_active
        overdue = self._mesh.tidy(now)
        if is_active:
            for node in overdue:
                with suppress(Refused):
                    self._handle(Forget(node), now)
        if self._steady_state.keep(self._liveness.present, self._commands.intent, now, may_scan=is_active):
            self._cycle.on_change(now)

    def _detour(self, now: float) -> LayOut | None:
        if not self._detours.is_due or awaits_other_end(self._mesh, now):
            return None
        self._update_mode(now)
        return self._detours.request(self._liveness.present, now) if self._mode.is_active else None

    def _plan(self, now: float) -> None:
        cycle, driver, replanner = self._cycle, self._driver, self._replanner
        if cycle.request and cycle.answer and driver.is_free and not self._detours.is_laying_out:
            self._update_mode(now)
            replanner.on_solved(cycle.request, cycle.answer, self._liveness.present, now)
        # The repair is sought while the detour goes out.
        if not self._mode.may_plan or not (driver.is_free or driver.is_detouring):
            return
        cycle.on_time(now)
        if cycle.state == "idle":
            replanner.on_idle(now)
        elif cycle.state == "due" and not awaits_other_end(self._mesh, now):
            self._update_mode(now)
            if self._mode.may_plan and (present := self._liveness.present):
                replanner.on_due(present, self._commands.intent, self._steady_state.drifted, now)

    def _set_rates(self, now: float) -> Allocate | None:
        running = self._driver.running
        may_shape = self._mesh.config.forwarding.shaping and self._mode.may_roll_out
        return self._rates.step(
            running.layout if running else None, self._commands.intent, now, may_shape=may_shape
        )

    def _messages(self, now: float) -> list[Effect]:
        if not self._mode.is_in_charge or not self._liveness.is_connected or self.store_problem:
            return []
        messages = self._outbox.flush(now)
        # In observe-only mode nothing at all is published until a plan is approved.
        beacon = self._leadership.beacon(now, due=bool(messages)) if self._outbox.states else None
        for node, limits in self._rates.due_limits(now).items():
            messages.append(PublishLimits(node, Limits(self._outbox.epoch, VALID_S, limits)))
        return [PublishShared(beacon), *messages] if beacon else messages

    def _handle(self, command: Command, now: float) -> None:
        self._logged.append(Event("command", self._commands.handle(command, now)))
        self._persistence.on_intent_changed()

    def _memory(self) -> Memory:
        running = self.running
        return Memory(
            controller=self._outbox.controller,
            epoch=self._outbox.epoch,
            version=self._outbox.version,
            running_plan=running.summary.id if running else None,
            last_plan=self._history.last_plan,
            intent=self._commands.intent,
            claims=self._mesh.claims.by_node,
            lost_links=self._mesh.links_outside(running.scenario) if running else (),
        )
