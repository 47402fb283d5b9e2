"""Looks at the nodes, the broker, the store and other controllers, and tells the mode what it finds."""

import math
from collections.abc import Collection

from meshloom_controller.control.mode import Condition
from meshloom_controller.control.parts import Parts
from meshloom_controller.state.records import PlanRecord

CHECK_S = 0.25


class ModeCheck:
    """A check visits every node and link, so it runs at most once in a step, and not in every step."""

    def __init__(self, parts: Parts, interrupted: PlanRecord | None) -> None:
        self._parts = parts
        self._interrupted = interrupted
        """The plan that an earlier run left unfinished, until this one takes charge."""
        self._due_at = -math.inf
        self._has_run_in_step = False

    def invalidate(self) -> None:
        self._due_at = -math.inf

    def begin_step(self, now: float) -> None:
        self._has_run_in_step = False
        if now >= self._due_at or self._parts.mesh.has_loss:
            self.run(now)

    def is_current(self, now: float) -> bool:
        """Call this before a decision. False means that the decision must wait for the next step."""
        if not self._has_run_in_step:
            self.run(now)
        return now < self._due_at

    def run(self, now: float) -> None:
        parts = self._parts
        mesh, driver, mode = parts.mesh, parts.driver, parts.mode
        self._due_at, self._has_run_in_step = now + CHECK_S, True
        mesh.expire(now)
        newest = self._interrupted or parts.running
        planned = driver.running.layout.radios if driver.running else {}
        # A new node that takes no state at all would hold every rollout up until it timed out.
        untried = parts.outbox.unresponsive() - planned.keys() if driver.is_free else set()
        if parts.liveness.update(newest.wiring.numbers if newest else None, untried, now):
            parts.cycle.on_change(now)
        was_in_charge = mode.is_in_charge
        mode.on_condition(*self._condition(planned.keys(), now))
        if mode.may_roll_out and parts.leadership.assume(mesh.running_states(), now):
            driver.repeat_phase(now)
        if mode.is_in_charge and not was_in_charge:
            driver.take_charge(self._interrupted, parts.liveness.present, now)
            self._interrupted = None

    def _condition(self, planned: Collection[str], now: float) -> tuple[Condition, str]:
        parts = self._parts
        if objection := parts.leadership.objection(parts.mesh.running_states(), now):
            return "other_controller", objection
        if parts.liveness.is_connected and parts.leadership.must_wait(now):
            return "possible_twin", "waiting to see that no other controller with this store is alive"
        if why := parts.persistence.problem or parts.liveness.why_out_of_contact(planned, now):
            return "out_of_contact", why
        if parts.intent.paused:
            return "paused", ""
        return "observe_only" if parts.mesh.config.observe_only else "ready", ""
