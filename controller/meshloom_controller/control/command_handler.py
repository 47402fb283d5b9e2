"""Carries out operators' commands, and keeps what they have asked for."""

from meshloom_controller.commands import Approve, Command, Forget, Refused, RefusedForNow, RollBack, TakeOver
from meshloom_controller.control.cycle import PlanningCycle
from meshloom_controller.control.intent import amend
from meshloom_controller.control.leadership import Leadership
from meshloom_controller.control.liveness import Liveness
from meshloom_controller.control.mode import ControllerMode
from meshloom_controller.control.stored_plans import broken_rule, brought_up_to_date
from meshloom_controller.rollout.driver import RolloutDriver
from meshloom_controller.rollout.fit import obstacle
from meshloom_controller.rollout.history import History
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.rollout.outbox import Outbox
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.records import Intent, PlanRecord


class CommandHandler:
    def __init__(
        self,
        intent: Intent,
        mesh: Mesh,
        liveness: Liveness,
        leadership: Leadership,
        mode: ControllerMode,
        cycle: PlanningCycle,
        history: History,
        driver: RolloutDriver,
        outbox: Outbox,
    ) -> None:
        self.intent = intent
        self._mesh = mesh
        self._liveness = liveness
        self._leadership = leadership
        self._mode = mode
        self._cycle = cycle
        self._history = history
        self._driver = driver
        self._outbox = outbox

    def handle(self, command: Command, now: float) -> str:
        """Return a line for the log, or raise Refused."""
        if isinstance(command, TakeOver):
            return self._take_over()
        if self._mode.state == "standby":
            raise RefusedForNow(f"this controller stands by: {self._mode.reason}")
        match command:
            case Approve(plan_id):
                return self._approve(plan_id, now)
            case RollBack(record):
                return self._roll_back(record, now)
            case Forget(node):
                return self._forget(node)
        self.intent, text = amend(self.intent, command, self._mesh)
        return text

    def _take_over(self) -> str:
        if self._mode.state != "standby":
            raise Refused("this controller does not stand by, so there is nothing to take over")
        self._leadership.take_over()
        return "taking over the mesh"

    def _approve(self, plan_id: int, now: float) -> str:
        proposed = self._history.proposed
        if proposed is None or proposed.record.summary.id != plan_id:
            current = f"plan {proposed.record.summary.id} is" if proposed else "none is"
            raise Refused(f"plan {plan_id} is not waiting for approval; {current}")
        self._require_fit(proposed.layout, now)
        self._driver.begin(proposed, now)
        return f"plan {plan_id} approved"

    def _roll_back(self, record: PlanRecord, now: float) -> str:
        layout = brought_up_to_date(record, self._mesh, self.intent)
        self._require_fit(layout, now)
        self.intent = self.intent.model_copy(update={"paused": True})
        text, running = f"an operator went back to plan {record.summary.id}", self._driver.running
        self._driver.begin(self._history.add(layout, [text], running.record if running else None), now)
        return f"{text}; paused"

    def _require_fit(self, layout: Layout, now: float) -> None:
        present = self._liveness.present
        if not self._mode.may_roll_out:
            raise RefusedForNow(f"no plan can be rolled out now: {self._mode.reason}")
        if not self._driver.is_free:
            raise RefusedForNow("a rollout is under way: try again when it has ended")
        if why := obstacle(self._mesh, layout, present, now):
            raise Refused(f"that plan does not fit the mesh any more: {why}")
        if newcomers := sorted(present - layout.radios.keys()):
            raise Refused(f"that plan does not know node {newcomers[0]}, and could cut it off")
        if why := broken_rule(layout, self._mesh, self.intent, now):
            raise Refused(f"that plan breaks today's rules: {why}")

    def _forget(self, node: str) -> str:
        if node not in self._mesh.claims.by_node:
            raise Refused(f"unknown node {node!r}")
        if self._mesh.is_online(node):
            raise Refused(f"node {node!r} is online: stop its agent first")
        plans = filter(None, (self._driver.running, self._history.proposed))
        is_changing = self._driver.phase != "idle" or self._cycle.request
        if is_changing or any(node in each.record.wiring.numbers for each in plans):
            raise RefusedForNow(f"node {node!r} may still be part of a plan: try again after the next one")
        self._mesh.forget(node)
        if self._outbox.states:
            self._outbox.clear(node)
        pins = tuple(pin for pin in self.intent.pins if pin.node != node)
        drained = tuple(name for name in self.intent.drained if name != node)
        self.intent = self.intent.model_copy(update={"pins": pins, "drained": drained})
        return f"node {node} forgotten"
