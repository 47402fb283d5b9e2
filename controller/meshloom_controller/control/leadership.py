"""Whether this controller may run the mesh, or must stand by for another."""

import math
from collections.abc import Collection

from meshloom_controller.rollout.outbox import Outbox
from meshloom_schemas.wire import Beacon, Running

BEACON_S = 1.0
LEASE_S = 2.5 * BEACON_S
TAKE_OVER = "to replace it, run `meshloom take-over`, or start with --take-over"


class Leadership:
    """Judges by beacons and by what agents run. A twin is another process with the same store."""

    def __init__(self, outbox: Outbox, instance: str, *, take_over: bool) -> None:
        self._outbox = outbox
        self._instance = instance
        self._taking_over = take_over
        self._other: Beacon | None = None
        self._other_heard_at = -math.inf
        self._beat = 0
        self._beacon_at = -math.inf

    def take_over(self) -> None:
        self._taking_over = True

    def on_beacon(self, beacon: Beacon, now: float, *, retained: bool) -> None:
        if beacon.instance == self._instance or (retained and self._beat and self._is_behind_us(beacon)):
            return
        # A retained beacon may be from our own last run, or from a twin that still lives: wait and see.
        self._other, self._other_heard_at = beacon, now

    def objection(self, running: Collection[Running], now: float) -> str:
        """Say why another controller has the right to this mesh. `running` is what online nodes run."""
        if self._taking_over:
            return ""
        other = self._other
        if other and not self._is_behind_us(other):
            if other.controller != self._outbox.controller:
                return f"controller {other.controller} runs this mesh; {TAKE_OVER}"
            return f"a controller with a newer copy of this store has run this mesh; {TAKE_OVER}"
        ours = (self._outbox.epoch, self._outbox.version)
        foreign = sum(
            (each.epoch, each.version) > ours
            or (each.epoch == ours[0] and each.controller != self._outbox.controller)
            for each in running
        )
        # A majority, so that one faulty agent cannot stop the controller.
        if not self._beat and 2 * foreign > len(running):
            return f"the agents run a newer plan from another controller or store; {TAKE_OVER}"
        return ""

    def must_wait(self, now: float) -> bool:
        """Say whether a twin with the same store may still be alive, and has the better right."""
        other = self._other
        if other is None or self._taking_over or now - self._other_heard_at >= LEASE_S:
            return False
        if other.epoch < self._outbox.epoch:
            return False
        return not self._beat or (
            other.version == self._outbox.version
            and other.instance > self._instance
            and other.controller == self._outbox.controller
        )

    def assume(self, running: Collection[Running], now: float) -> bool:
        """Act as the mesh's controller. Return whether that took a new epoch."""
        other = self._other
        contested = other and other.epoch == self._outbox.epoch and now - self._other_heard_at < LEASE_S
        if not self._taking_over and not (contested and self._beat):
            return False
        # The second highest, so that one faulty agent cannot use up the epochs.
        reported = sorted(each.epoch for each in running)[-2:][:1]
        self._outbox.open_epoch(after=max([other.epoch if other else 0, *reported]))
        self._taking_over = False
        return True

    def beacon(self, now: float, *, due: bool) -> Beacon | None:
        if now < self._beacon_at and not due:
            return None
        self._beat += 1
        self._beacon_at = now + BEACON_S
        outbox = self._outbox
        return Beacon(outbox.controller, self._instance, outbox.epoch, outbox.version, self._beat)

    def _is_behind_us(self, other: Beacon) -> bool:
        outbox = self._outbox
        if other.controller == outbox.controller:
            return (other.epoch, other.version) <= (outbox.epoch, outbox.version)
        # Two that began at the same moment settle it by name.
        return other.epoch < outbox.epoch or (
            other.epoch == outbox.epoch and self._beat > 0 and other.controller < outbox.controller
        )
