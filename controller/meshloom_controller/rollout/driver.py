"""Runs one rollout after another, and knows which plan the mesh is running."""

from collections.abc import Collection
from typing import Literal

from meshloom_controller.effects import Event, Log
from meshloom_controller.rollout.diagnosis import quarantine_causes
from meshloom_controller.rollout.fit import lost_links, obstacle
from meshloom_controller.rollout.history import Deployment, History
from meshloom_controller.rollout.machine import TRANSITIONS, Result, Rollout
from meshloom_controller.rollout.outbox import Outbox
from meshloom_controller.state.links import Ends
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.records import PlanRecord
from meshloom_controller.state.view import Phase
from meshloom_schemas.wire import Tuning

RolloutEvent = Literal["committed", "rolled_back", "ended"]
"""A plan was committed; the mesh is back where it was before a failed plan; a rollout or detour is over."""

MOST_PREEMPTIONS = 3
"""After this many plans in a row were dropped for a loss, the next goes on, with detours patched in."""


class RolloutDriver:
    def __init__(
        self, mesh: Mesh, outbox: Outbox, history: History, running: Deployment | None, log: Log
    ) -> None:
        self._mesh = mesh
        self._outbox = outbox
        self._history = history
        self._log = log
        self._current: tuple[Rollout, Deployment] | None = None
        self._detour: Deployment | None = None
        """The last one that was added to a rollout under way."""
        self._known_losses: set[Ends] = set()
        self._preemptions = 0
        self._events: list[RolloutEvent] = []
        self.running = running
        self.channels = dict(running.layout.radios) if running else {}
        """Where radios are told to stay. After a rollback that may differ from the running plan."""

    @property
    def phase(self) -> Phase:
        return self._current[0].phase if self._current else "idle"

    @property
    def is_free(self) -> bool:
        """Whether a rollout can begin. It takes over the routes that the last one is still draining."""
        return self.phase in ("idle", "drain")

    @property
    def is_detouring(self) -> bool:
        return self._current is not None and self._current[1].is_detour

    @property
    def ordered_nodes(self) -> Collection[str]:
        """Those that the rollout under way gives orders to."""
        return self._current[1].layout.tables.keys() if self._current else ()

    def take_events(self) -> list[RolloutEvent]:
        events, self._events = self._events, []
        return events

    def begin(self, target: Deployment, now: float) -> None:
        mesh, old = self._mesh, self.running.layout if self.running else None
        if not target.is_detour:
            self._history.set_outcome(target.record, "rolling_out")
        self.publish_directory()
        self._known_losses = lost_links(mesh, old, now) if old else set()
        # While traffic is down, radios may move sooner, unless that could cut off an order on its way.
        urgent = bool(self._known_losses) and not any(node.report.in_band for node in mesh.nodes.values())
        draining = self._current[0].change.layouts() if self._current else ()
        rollout = Rollout(old, target.layout, draining, mesh, self._outbox, now, urgent=urgent)
        self._current = rollout, target
        radios = len(rollout.change.moving)
        moving = f"{radios} radios move" if radios > 1 else "1 radio moves" if radios else "no radio moves"
        self._log(Event("rollout_started", f"rolling out {target.name}: {moving}"))

    def advance(self, present: Collection[str], now: float) -> None:
        """Take every step that is ready."""
        absent = self._mesh.claims.by_node.keys() - present if self._current else ()
        while self._current and (result := self._current[0].result(absent, now)):
            self._transition(*self._current, result, now)

    def preempt(self, now: float) -> None:
        """End the rollout early if a link has been lost since it began, and no radio is between channels."""
        if self._current is None or self.running is None or self.is_free:
            return
        rollout, target = self._current
        if rollout.is_retuning or (rollout.phase != "steer" and self._preemptions >= MOST_PREEMPTIONS):
            return
        lost = lost_links(self._mesh, self.running.layout, now) | lost_links(self._mesh, target.layout, now)
        if lost - self._known_losses:
            self._transition(rollout, target, "preempted", now)

    def reroute(self, detour: Deployment, now: float) -> None:
        """Put the running plan on a detour: by a rollout of its own, or within the one under way."""
        if self._current is None or self.is_free:
            self.begin(detour, now)
            return
        self._detour = detour
        self._current[0].add_detour(detour.layout, now)

    def restart_timeout(self, now: float) -> None:
        if self._current:
            self._current[0].restart_timeout(now)

    def repeat_phase(self, now: float) -> None:
        """Give the orders of the present phase again, after a change of epoch."""
        if self._current:
            self.publish_directory()
            self._current[0].enter(self.phase, now)

    def take_charge(self, interrupted: PlanRecord | None, present: Collection[str], now: float) -> None:
        """Take over a running mesh, and finish the rollout that an earlier run left half done."""
        # Radios stay where they are found. If that is not the plan, a rollout takes them there safely.
        for node in self.channels.keys() & self._mesh.nodes.keys():
            ports = self._mesh.nodes[node].ports
            self.channels[node] = tuple(
                Tuning(each.mac, (ports[each.mac].base_mhz if each.mac in ports else None) or each.mhz)
                for each in self.channels[node]
            )
        if interrupted is None:
            return
        target = Deployment.of(interrupted) if interrupted.summary.outcome == "rolling_out" else None
        if target and not obstacle(self._mesh, target.layout, present, now):
            self.begin(target, now)
        else:
            self._supersede(interrupted, "the controller was restarted")

    def publish_directory(self) -> None:
        self._outbox.set_directory(str(self._mesh.config.forwarding.network), self._mesh.claims.members())

    def _transition(self, rollout: Rollout, target: Deployment, result: Result, now: float) -> None:
        before, after = rollout.phase, TRANSITIONS[rollout.phase, result]
        if result == "rerouted":
            self.running = self._detour
            rollout.take_detour()
            self._log(Event("rollout_step", f"{target.name}: traffic takes a detour meanwhile"))
        elif after == "restore":
            self._roll_back(rollout, target, now)
        elif (before, after) == ("steer", "drain"):
            self._commit(target)
        elif after in ("switch", "steer"):
            self._log(Event("rollout_step", f"{target.name}: {after}"))
        elif before == "restore":
            if not target.is_detour:
                self._events.append("rolled_back")
        elif result == "preempted" and not target.is_detour:
            self._preemptions += 1
            self._supersede(target.record, "a link was lost during its rollout")
        rollout.enter(after, now)
        if after in ("drain", "idle"):
            self._events.append("ended")
        if after == "idle":
            self._current = None

    def _roll_back(self, rollout: Rollout, target: Deployment, now: float) -> None:
        quarantine_causes(rollout, self._mesh, self._outbox, now)
        self.channels.update(rollout.change.start)
        if not target.is_detour:
            self._history.set_outcome(target.record, "rolled_back", rollout.failure)
        self._log(Event("rollout_rolled_back", f"{target.name} rolled back: {rollout.failure}"))

    def _commit(self, target: Deployment) -> None:
        self.running, self.channels = target, dict(target.layout.radios)
        if not target.is_detour:
            self.running = Deployment(self._history.set_outcome(target.record, "committed"), target.layout)
            self._preemptions = 0
            self._events.append("committed")
        self._log(Event("rollout_committed", f"{target.name} is running"))

    def _supersede(self, record: PlanRecord, why: str) -> None:
        self._history.set_outcome(record, "superseded", why)
        self._log(Event("rollout_superseded", f"plan {record.summary.id} is out of date: {why}"))
