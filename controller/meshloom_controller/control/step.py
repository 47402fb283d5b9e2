"""One step of the controller: compare what is with what should be, and pass each part's events on.

Mesh            "changed", "loss"                    -> PlanningCycle, RolloutDriver, Detours
RolloutDriver   "committed", "rolled_back", "ended"  -> PlanningCycle, Detours, SteadyState
Correction      that it has learned                  -> PlanningCycle
PlanningCycle   its state                            -> Replanner, which hands plans to RolloutDriver
"""

import math
from contextlib import suppress

from meshloom_controller.commands import Command, Forget, Refused
from meshloom_controller.control.mode_check import ModeCheck
from meshloom_controller.control.parts import Parts
from meshloom_controller.effects import Allocate, Effect, Event, LayOut, Log, PublishLimits, PublishShared
from meshloom_controller.state.presence import awaits_other_end
from meshloom_controller.traffic.rate_loop import VALID_S
from meshloom_schemas.wire import Limits

UPKEEP_S = 1.0


class Step:
    def __init__(self, parts: Parts, mode_check: ModeCheck, log: Log) -> None:
        self._parts = parts
        self._mode_check = mode_check
        self._log = log
        self._upkeep_at = -math.inf

    def run(self, now: float) -> list[Effect]:
        parts = self._parts
        self._mode_check.begin_step(now)
        self._pass_on_events(now)
        if parts.mode.is_in_charge:
            self._roll_out(now)
        self._pass_on_events(now)
        detour = self._detour(now)
        self._plan(now)
        allocation = self._set_rates(now)
        messages = self._messages(now)
        version = (parts.outbox.epoch, parts.outbox.version)
        save = parts.persistence.save(version, parts.history.take_unsaved(), parts.memory, now)
        effects = [save, *messages, detour, allocation, *parts.cycle.take_effects()]
        return [effect for effect in effects if effect]

    def obey(self, command: Command, now: float) -> None:
        """Raises Refused."""
        self._log(Event("command", self._parts.commands.handle(command, now)))
        self._parts.persistence.on_intent_changed()

    def _pass_on_events(self, now: float) -> None:
        parts, cycle = self._parts, self._parts.cycle
        for change in parts.mesh.take_events():
            # Before the first plan there is no traffic to rescue, so a loss waits like any change.
            if change == "loss" and parts.driver.running:
                cycle.on_loss(now)
                parts.detours.check()
                if parts.mode.is_active:
                    parts.driver.preempt(now)
            else:
                cycle.on_change(now)
        for event in parts.driver.take_events():
            if event == "committed":
                cycle.on_commit()
            elif event == "rolled_back":
                cycle.on_failure(now)
            else:
                cycle.on_change(now)
                parts.detours.check()
                parts.steady_state.on_rollout_ended()
                self._mode_check.invalidate()
                self._upkeep_at = now

    def _roll_out(self, now: float) -> None:
        parts = self._parts
        if parts.liveness.awaiting_reports or parts.persistence.problem:
            # No node is to blame for a silence that the broker or the store caused.
            parts.driver.restart_timeout(now)
            return
        parts.driver.advance(parts.liveness.present, now)
        self._pass_on_events(now)
        if parts.driver.phase == "idle" and now >= self._upkeep_at:
            self._upkeep(now)

    def _upkeep(self, now: float) -> None:
        parts = self._parts
        self._upkeep_at, is_active = now + UPKEEP_S, parts.mode.is_active
        overdue = parts.mesh.tidy(now)
        if parts.mesh.links.age_learned(parts.mesh.claims.by_node, now):
            parts.persistence.on_intent_changed()
            parts.cycle.on_change(now)
        if is_active:
            for node in overdue:
                with suppress(Refused):
                    self.obey(Forget(node), now)
        if parts.steady_state.keep(parts.liveness.present, parts.intent, now, may_scan=is_active):
            parts.cycle.on_change(now)

    def _detour(self, now: float) -> LayOut | None:
        parts = self._parts
        if parts.detours.is_due and self._may_decide(now) and parts.mode.is_active:
            return parts.detours.request(parts.liveness.present, now)
        return None

    def _plan(self, now: float) -> None:
        parts = self._parts
        cycle, driver, replanner = parts.cycle, parts.driver, parts.replanner
        may_begin = driver.is_free and not parts.detours.is_laying_out
        if cycle.request and cycle.answer and may_begin and self._mode_check.is_current(now):
            replanner.on_solved(cycle.request, cycle.answer, parts.liveness.present, now)
        # The repair is sought while the detour goes out.
        if not parts.mode.may_plan or not (driver.is_free or driver.is_detouring):
            return
        cycle.on_time(now)
        if cycle.state == "idle":
            replanner.on_idle(now)
        elif (
            cycle.state == "due" and self._may_decide(now) and parts.mode.may_plan and parts.liveness.present
        ):
            replanner.on_due(parts.liveness.present, parts.intent, parts.steady_state.drifted, now)

    def _may_decide(self, now: float) -> bool:
        return not awaits_other_end(self._parts.mesh, now) and self._mode_check.is_current(now)

    def _set_rates(self, now: float) -> Allocate | None:
        parts, running = self._parts, self._parts.driver.running
        may_shape = parts.mesh.config.forwarding.shaping and parts.mode.may_roll_out
        if parts.driver.phase != "idle":
            parts.rates.correction.pause(now)
        job = parts.rates.step(running.layout if running else None, parts.intent, now, may_shape=may_shape)
        if parts.rates.correction.take_has_learned():
            parts.cycle.on_learned(now)
        return job

    def _messages(self, now: float) -> list[Effect]:
        parts, outbox = self._parts, self._parts.outbox
        if not parts.mode.is_in_charge or not parts.liveness.is_connected or parts.persistence.problem:
            return []
        messages = outbox.flush(now)
        # In observe-only mode nothing at all is published until a plan is approved.
        beacon = parts.leadership.beacon(now, due=bool(messages)) if outbox.states else None
        for node, order in parts.rates.due_orders(now).items():
            messages.append(PublishLimits(node, Limits(outbox.epoch, VALID_S, *order)))
        return [PublishShared(beacon), *messages] if beacon else messages
