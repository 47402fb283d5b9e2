"""One rollout, as a state machine. Every step is confirmed by what the agents read back.

prepare   new relays and trees go in beside the old; agents check the channels to come
switch    radios retune on relative timers; every link that the plan needs must answer probes
steer     sources send over the new routes
drain     packets on the old routes arrive, and then those routes are removed
restore   radios and sources go back to where they were

A loss does not wait for a rollout. It ends the rollout early ("preempted") or, while radios are between
channels, has its detour added to the orders. Sources take it once the relays hold it ("rerouted").
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from meshloom_controller.rollout.channel_scan import found_uplinks
from meshloom_controller.rollout.fit import off_channel
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.rollout.orders import Change
from meshloom_controller.rollout.outbox import Outbox
from meshloom_controller.state.links import Ends
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.presence import island_of
from meshloom_controller.state.view import Phase
from meshloom_schemas.wire import Tuning

Result = Literal["done", "failed", "preempted", "rerouted"]

URGENT_TIMER_SHARE = 0.2
MOST_DRAINING = 4
"""Earlier layouts whose routes are kept during a rollout. The wire allows eight trees in all."""

TRANSITIONS: dict[tuple[Phase, Result], Phase] = {
    ("prepare", "done"): "switch",
    ("prepare", "failed"): "restore",
    ("prepare", "preempted"): "drain",
    ("prepare", "rerouted"): "prepare",
    ("switch", "done"): "steer",
    ("switch", "failed"): "restore",
    ("switch", "preempted"): "drain",
    ("switch", "rerouted"): "switch",
    # Only from here does draining commit the plan. Its radios and links are confirmed by now.
    ("steer", "done"): "drain",
    ("steer", "preempted"): "drain",
    ("steer", "failed"): "restore",
    ("drain", "done"): "idle",
    ("restore", "done"): "drain",
    # Nodes that the rollback did not reach go back by themselves.
    ("restore", "failed"): "idle",
    ("restore", "preempted"): "drain",
    ("restore", "rerouted"): "restore",
}


class Rollout:
    def __init__(
        self,
        old: Layout | None,
        new: Layout,
        draining: Sequence[Layout],
        mesh: Mesh,
        outbox: Outbox,
        now: float,
        *,
        urgent: bool,
    ) -> None:
        self._mesh = mesh
        self._outbox = outbox
        self._timer_share = URGENT_TIMER_SHARE if urgent else 1.0
        self._since = self._steered_at = now
        self._has_retuned = False
        self._detour: Layout | None = None
        """One that the nodes have been told to hold, and that no source uses yet."""
        uplinks = found_uplinks(old, new, mesh, outbox.states.values())
        self.change = _change(old, new, [each for each in draining if each is not old], mesh, uplinks)
        self.phase: Phase = "prepare"
        self.failure = ""
        self.waiting_for: set[str] = set()
        self.unconfirmed: set[Ends] = set()
        self.timed_out = False
        self.enter("prepare", now)

    @property
    def is_retuning(self) -> bool:
        return self._has_retuned and self.phase in ("switch", "restore")

    def enter(self, phase: Phase, now: float) -> None:
        is_dropped = phase == "drain" and self.phase in ("prepare", "switch")
        self.phase, self._since, self.timed_out = phase, now, False
        self._steered_at = now
        self._has_retuned |= phase == "switch" and bool(self.change.moving)
        self._mesh.expect_retune(self.change.moving if self.is_retuning else ())
        if phase in ("drain", "idle") and not is_dropped:
            return
        # Sources may already use the routes of a plan that is dropped, so they are sent back first.
        ordered = "restore" if is_dropped else phase
        timer = self._mesh.config.timing.retune_after_s * self._timer_share if self._has_retuned else 0.0
        for node in self.change.new.tables:
            state = self._mesh.nodes.get(node)
            # An agent tries nothing twice unless it is asked to.
            again = state is not None and state.report.running.status in ("failed", "abandoned")
            self._outbox.give(node, self.change.order(node, ordered, self._mesh.links, timer), again=again)
        self.waiting_for = set(self.change.new.tables)
        self.unconfirmed = set(self.change.new.port_pairs) if phase == "switch" else set()

    def restart_timeout(self, now: float) -> None:
        self._since = now

    def add_detour(self, detour: Layout, now: float) -> None:
        """Tell the nodes to hold a detour from the old plan beside their other routes."""
        self._hold(self.change.old, also=detour)
        self._detour = detour
        self.enter(self.phase, now)

    def take_detour(self) -> None:
        """From the next orders on, traffic that is still on the old plan takes the detour."""
        self._hold(self._detour, also=self.change.old)
        self._detour = None

    def result(self, absent: Collection[str], now: float) -> Result | None:
        """Say how the present phase has ended, if it has."""
        timing = self._mesh.config.timing
        if self.phase == "drain":
            return self._drain(absent, now)
        if self._detour and self.phase != "steer" and self._is_held(self._detour, absent):
            return "rerouted"
        # While radios move, in-band nodes fall silent for a moment. At other times silence means gone.
        gone = [] if self.is_retuning else sorted(self.waiting_for.intersection(absent))
        if self.phase in ("steer", "restore"):
            self.waiting_for.difference_update(gone)
        elif gone:
            return self._fail(f"node {gone[0]} went silent")
        for node in sorted(self.waiting_for):
            if objection := self._check_node(node):
                return self._fail(objection)
        self.unconfirmed = {ports for ports in self.unconfirmed if not self._is_confirmed(ports)}
        if not self.waiting_for and not self.unconfirmed:
            return "done"
        self.timed_out = now - self._since > timing.step_timeout_s
        return self._judge_silence()

    def _hold(self, old: Layout | None, *, also: Layout | None) -> None:
        others = [each for each in (also, *self.change.draining) if each and each is not self._detour]
        self.change = replace(self.change, old=old, draining=others[:MOST_DRAINING])

    def _is_held(self, detour: Layout, absent: Collection[str]) -> bool:
        """Say whether all relays of a detour have the present orders. Their radios may still be moving."""
        relays = {node for pair in detour.port_pairs.values() for node in pair.nodes}
        return all(
            self._outbox.has_arrived(node, self._mesh.nodes[node].report.running)
            for node in relays.intersection(self._mesh.nodes).difference(absent)
        )

    def _drain(self, absent: Collection[str], now: float) -> Result | None:
        """After a loss some sources may not have left the old routes yet. The wait begins when they have."""
        timing = self._mesh.config.timing
        if self.waiting_for and now - self._since <= timing.step_timeout_s:
            self.waiting_for.difference_update(absent)
            for node in sorted(self.waiting_for):
                if self._check_node(node):
                    self.waiting_for.remove(node)
            self._steered_at = now
        return "done" if now - self._steered_at >= timing.retune_after_s else None

    def _check_node(self, node: str) -> str | None:
        state = self._mesh.nodes.get(node)
        if state is None or not self._outbox.has_arrived(node, state.report.running):
            return None
        running = state.report.running
        if running.status == "applied" and not off_channel(
            self._mesh, node, self._outbox.states[node].radios
        ):
            self.waiting_for.remove(node)
        elif running.status in ("failed", "abandoned"):
            if self.phase != "restore":
                return f"node {node}: {running.error or 'it lost contact and went back'}"
            self.waiting_for.remove(node)
        return None

    def _is_confirmed(self, ports: Ends) -> bool:
        """A pair of ports that both move must be seen on the new channel, not remembered from the old."""
        pair = self.change.new.port_pairs[ports]
        return self._mesh.links.works(ports) and self.waiting_for.isdisjoint(pair.nodes)

    def _judge_silence(self) -> Result | None:
        if self.timed_out and self.waiting_for:
            return self._fail(f"node {min(self.waiting_for)} did not confirm in time")
        links = self._mesh.links
        dead = {
            ports for ports in self.unconfirmed if self.timed_out or links.broken_since(ports) is not None
        }
        if dead and (needed := self._needed(dead)):
            a, b = self.change.new.port_pairs[needed].nodes
            return self._fail(f"link {a} - {b} does not work")
        # The plan can do without these, and the next repair takes them out of the fallback tree.
        return "done" if dead == self.unconfirmed and not self.waiting_for else None

    def _needed(self, dead: set[Ends]) -> Ends | None:
        """Return a dead pair that a route uses, or without which the mesh falls apart."""
        port_pairs = self.change.new.port_pairs
        standing = (pair.nodes for ports, pair in port_pairs.items() if ports not in dead)
        part_of = island_of(self.change.new.tables, standing)
        for ports in sorted(dead):
            a, b = port_pairs[ports].nodes
            if port_pairs[ports].routed or part_of[a] != part_of[b]:
                return ports
        return None

    def _fail(self, why: str) -> Result:
        self.failure = self.failure or why
        return "failed"


def _change(
    old: Layout | None, new: Layout, draining: Sequence[Layout], mesh: Mesh, uplinks: Mapping[str, Tuning]
) -> Change:
    start = {
        node: tuple(
            Tuning(radio.port.mac, radio.base_mhz, radio.base_width_mhz if radio.port.widths_mhz else None)
            for radio in mesh.nodes[node].radios()
            if radio.base_mhz
        )
        for node in new.radios
    }
    moves = {
        node: tuple(moved)
        for node, tunings in new.radios.items()
        if (moved := [each for each in tunings if each.mac in uplinks or off_channel(mesh, node, [each])])
    }
    moving = {move.mac for each in moves.values() for move in each}
    proven = {link.ends for link in mesh.links if link.working}
    return Change(old, new, draining[:MOST_DRAINING], start, moves, moving, proven, uplinks)
