"""Apply the controller's desired state, and revert it if it cuts this node off."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from meshloom_agent.backends import BackendError, Forwarder
from meshloom_agent.logic.failure import Failure
from meshloom_agent.logic.tuner import Tuner
from meshloom_agent.settings import Timing
from meshloom_schemas import codec
from meshloom_schemas.limits import MAX_STATE_BYTES
from meshloom_schemas.wire import Desired, Directory, FailureCode, Hop, Running, Tables, Tuning

REVERT_WINDOW_PERIODS = 8
"""A change that has stood for this many revert periods is no longer blamed for a lost contact."""
LEAST_REPAIR_GAP_S = 1.0
"""Keeps a program that removes the agent's routes again and again from taking all its time."""


@dataclass(frozen=True, slots=True)
class Setup:
    """Channels and forwarding tables that a node runs, or can revert to."""

    radios: tuple[Tuning, ...]
    tables: Tables | None


@dataclass(frozen=True, slots=True)
class Snapshot:
    """What a restarted agent needs to go on as if it had never stopped."""

    state: Desired | None
    setup: Setup
    way_back: Setup | None
    abandoned: bool
    before: Setup | None = None
    """While a retune's timer runs: what will become `way_back`."""


class Follower:
    """Holds the desired state in force, applies it to radios and forwarding, and reports the result."""

    def __init__(self, tuner: Tuner, forwarder: Forwarder, timing: Timing) -> None:
        self._tuner = tuner
        self._forwarder = forwarder
        self._timing = timing
        self.state: Desired | None = None
        self.directory: Directory | None = None
        self.tables: Tables | None = None
        self.retune_at = math.inf
        self.retuned_at = -math.inf
        self.way_back: Setup | None = None
        """The setup before the last retune, until the controller has confirmed that retune."""
        self.abandoned = False
        self.unsaved = False
        self._before = Setup((), None)
        self._directory_json = b""
        self._refusal: Failure | None = None
        self._forwarding_error: Failure | None = None
        self._installed: tuple[object, ...] = ()
        self._installed_at = self._repair_at = -math.inf
        self._down: frozenset[Hop] = frozenset()

    def snapshot(self) -> bytes:
        """Return two lines of JSON. The second, the directory, is large and seldom changes."""
        self._directory_json = self._directory_json or (
            codec.encode(self.directory) if self.directory else b""
        )
        snapshot = Snapshot(
            self.state,
            self._setup(self._tuner.base_with_widths()),
            self.way_back,
            self.abandoned,
            self._before if self.retune_at < math.inf else None,
        )
        return codec.encode(snapshot) + b"\n" + self._directory_json

    def resume(self, saved: bytes, now: float) -> None:
        """Raises WireError, having changed nothing, if what was saved is damaged."""
        first, _, second = saved.partition(b"\n")
        snapshot = codec.decode(Snapshot, first, 3 * MAX_STATE_BYTES)
        self.directory = codec.decode(Directory, second, MAX_STATE_BYTES) if second else None
        self._restore(snapshot.setup)
        if snapshot.abandoned:
            self.state, self.abandoned = snapshot.state, True
        elif snapshot.state:
            self.on_desired(snapshot.state, now)
            self._before = snapshot.before or self._before
        self.way_back, self.retuned_at = snapshot.way_back, now

    def on_desired(self, state: Desired, now: float) -> bool:
        """Take a state if it is newer than the one in force. All of it is checked before any is used."""
        if self.state and (state.epoch, state.version) <= (self.state.epoch, self.state.version):
            return False
        earlier_timer = self.retune_at if self.state and self.state.radios == state.radios else math.inf
        self.state, self.abandoned, self.unsaved, self.retune_at = state, False, True, math.inf
        self._refusal = self._tuner.check((*state.radios, *state.staged))
        if self._refusal:
            return True
        self._tuner.retry()
        if self._tuner.would_move(state.radios):
            # Revert to the channels that were read back, since the broker was reached on those.
            if earlier_timer == math.inf:
                self._before = self._setup(self._tuner.base_with_widths() | self._tuner.read_back())
            self.retune_at = min(earlier_timer, now + state.retune_after_s)
        else:
            self._tuner.want(state.radios)
            # A state that arrives over the new channels confirms them. One with a timer is a resend.
            if not state.retune_after_s:
                self.way_back = None
        self._take_tables()
        if self._forwarding_error:
            self._installed = ()
        return True

    def on_directory(self, directory: Directory) -> bool:
        held = self.directory
        if held and (directory.epoch, directory.version) <= (held.epoch, held.version):
            return False
        self.directory, self._directory_json, self.unsaved = directory, b"", True
        if not self.abandoned and not self._refusal:
            self._take_tables()
        return True

    def step(self, now: float) -> None:
        """Retune when the timer runs out."""
        if self.state and now >= self.retune_at:
            self.way_back, self.retune_at, self.retuned_at = self._before, math.inf, now
            self._tuner.want(self.state.radios)
            self.unsaved = True
        if self.way_back and now - self.retuned_at > REVERT_WINDOW_PERIODS * self._timing.revert_after_s:
            self.way_back, self.unsaved = None, True

    def go_back(self) -> None:
        if self.way_back:
            self._restore(self.way_back)
            self.abandon_for(())

    def abandon_for(self, tunings: Iterable[Tuning]) -> None:
        """Give up the desired channels for these, until the controller sends a newer state."""
        self._tuner.want(tunings)
        self.abandoned = bool(self.state and self.state.radios)
        self.way_back, self.retune_at, self.unsaved = None, math.inf, True

    @property
    def wake_at(self) -> float:
        return min(self.retune_at, self._repair_at if self.tables and self.directory else math.inf)

    def repair_soon(self, now: float) -> None:
        self._repair_at = min(self._repair_at, max(now, self._installed_at + LEAST_REPAIR_GAP_S))

    def set_down(self, hops: frozenset[Hop], now: float) -> None:
        if hops != self._down:
            self._down = hops
            try:
                self._forwarder.set_down(hops)
            except BackendError:
                # A full pass does the same, and reports the failure if it lasts.
                self._repair_at = now

    def install(self, now: float) -> None:
        """Hand the tables to the kernel when they or the radios have changed, and now and then for drift."""
        if self.tables is None or self.directory is None:
            return
        wanted = (self.tables, self.directory.network, self.directory.members, self._tuner.moves)
        if wanted == self._installed and now < self._repair_at:
            return
        self._installed, self._installed_at, self._repair_at = wanted, now, now + self._timing.repair_s
        interfaces = {mac: port.name for mac, port in self._tuner.ports.items()}
        try:
            self._forwarder.apply(self.tables, self.directory, interfaces)
            self._forwarding_error = None
        except BackendError as error:
            self._forwarding_error = Failure(FailureCode.FORWARDING, f"forwarding: {error}")
            self._repair_at = now + self._timing.report_s

    def running(self) -> Running:
        state = self.state
        directory = self.directory.version if self.directory else 0
        if state is None:
            return Running(directory=directory)
        visitor = self._tuner.visit.mac if self._tuner.visit else None
        radio_errors = (error for mac, error in self._tuner.errors.items() if mac != visitor)
        moving = self._tuner.settling and visitor is None
        # Routes cannot be added to a radio that is between channels, so that is no failure yet.
        error = self._refusal or next(radio_errors, None if self._tuner.settling else self._forwarding_error)
        waiting = moving or self.retune_at < math.inf or not self._has_directory(state)
        return Running(
            state.epoch,
            state.version,
            state.digest,
            "abandoned" if self.abandoned else "failed" if error else "waiting" if waiting else "applied",
            error.text[:300].encode(errors="replace").decode() if error else "",
            state.controller,
            directory,
            error.code.value if error else "",
            error.port if error else None,
        )

    def _has_directory(self, state: Desired) -> bool:
        held = self.directory
        if state.tables is None:
            return True
        return held is not None and (held.epoch, held.version) >= (state.epoch, state.directory)

    def _take_tables(self) -> None:
        if self.state and self.state.tables and self._has_directory(self.state):
            self.tables = self.state.tables

    def _setup(self, tunings: dict[str, Tuning]) -> Setup:
        return Setup(tuple(tunings.values()), self.tables)

    def _restore(self, setup: Setup) -> None:
        self._tuner.restore(setup.radios)
        self.tables = setup.tables or self.tables
