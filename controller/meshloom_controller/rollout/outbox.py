"""The desired state of every node, and the sending of it until the node says that it has it."""

import hashlib
import math
from dataclasses import dataclass, replace

from meshloom_controller.effects import Effect, PublishDesired, PublishShared
from meshloom_controller.state.records import Memory
from meshloom_schemas.wire import Desired, Directory, Member, Running, Tables, Tuning

FIRST_RESEND_S = 1.0
LAST_RESEND_S = 60.0
PLAUSIBLE_LEAD = 10_000
"""How far ahead a node's version may be and still be overtaken. More is a faulty agent's."""


@dataclass(frozen=True, slots=True)
class Order:
    """The content of a desired state. The empty one leaves a node as it is."""

    radios: tuple[Tuning, ...] = ()
    staged: tuple[Tuning, ...] = ()
    retune_after_s: float = 0.0
    tables: Tables | None = None
    search: tuple[Tuning, ...] = ()

    def digest(self) -> str:
        content: list[object] = [self.radios, self.staged, self.retune_after_s, self.search]
        if tables := self.tables:
            # Labels are hashes of what they name, so they can stand for it.
            content += [tables.number, tables.mode, tables.split, tables.active_tree, tables.gateway]
            content += [[(path.label, path.weight) for flow in tables.flows for path in flow.paths]]
            content += [[(relay.label, relay.detour) for relay in tables.relays], tables.spare_gateway]
            content += [sorted((tree.label, tree.detours) for tree in tables.all_trees)]
        return hashlib.blake2s(repr(content).encode(), digest_size=8).hexdigest()


@dataclass(slots=True)
class _Resend:
    at: float = -math.inf
    wait_s: float = FIRST_RESEND_S

    def sent(self, now: float) -> None:
        self.at, self.wait_s = now + self.wait_s, min(2 * self.wait_s, LAST_RESEND_S)


class Outbox:
    """Owns the epoch and the version, which order everything that this controller publishes."""

    def __init__(self, memory: Memory) -> None:
        self.controller = memory.controller
        self.epoch = memory.epoch
        self.version = memory.version
        self.states: dict[str, Desired] = {}
        self._responsive: set[str] = set()
        """Nodes that have been seen to take a state."""
        self._cleared: set[str] = set()
        self._directory: Directory | None = None
        self._resends: dict[str, _Resend] = {}
        self._directory_resend = _Resend()
        self._unsent: dict[str, None] = {}
        self._directory_unsent = False
        self._version_spent = True

    def set_directory(self, network: str, members: tuple[Member, ...]) -> None:
        old = self._directory
        if old is None or (old.epoch, old.network, old.members) != (self.epoch, network, members):
            self._directory = Directory(self.epoch, self._next_version(), network, members)
            self._directory_unsent, self._directory_resend = True, _Resend()

    def give(self, node: str, order: Order, *, again: bool = False) -> None:
        """Give a node a new state, if it differs from the last or must be tried `again`."""
        digest, old = order.digest(), self.states.get(node)
        if old and (old.epoch, old.digest) == (self.epoch, digest) and not again:
            return
        self._issue(
            node,
            Desired(
                self.controller,
                self.epoch,
                0,
                digest,
                order.radios,
                order.staged,
                order.retune_after_s,
                order.tables,
                self._directory.version if self._directory else 0,
                order.search,
            ),
        )

    def clear(self, node: str) -> None:
        self.states.pop(node, None)
        self._resends.pop(node, None)
        self._responsive.discard(node)
        self._cleared.add(node)
        self._unsent[node] = None

    def open_epoch(self, after: int) -> None:
        self.epoch = 1 + max(self.epoch, after)

    def unresponsive(self) -> set[str]:
        """Return the nodes that were given a state and have not shown that they take one."""
        return self.states.keys() - self._responsive

    def distrust(self, node: str) -> None:
        """Count a node as unresponsive until it takes a state again."""
        self._responsive.discard(node)

    def has_arrived(self, node: str, running: Running) -> bool:
        state = self.states.get(node)
        return state is not None and (running.epoch, running.version, running.digest) == (
            state.epoch,
            state.version,
            state.digest,
        )

    def on_report(self, node: str, running: Running, now: float) -> None:
        """Send again whatever a node shows that it lacks."""
        state = self.states.get(node)
        if state is None:
            return
        if self.has_arrived(node, running):
            self._responsive.add(node)
        elif running.epoch == self.epoch and 0 <= running.version - state.version < PLAUSIBLE_LEAD:
            if now >= self._resends[node].at:
                # It holds a state that this store never knew, and would ignore ours for ever.
                self.version, self._version_spent = max(self.version, running.version), True
                self._issue(node, state)
        elif now >= self._resends[node].at:
            self._unsent[node] = None
        if self._directory and running.directory != self._directory.version:
            self._directory_unsent |= now >= self._directory_resend.at

    def send_all_again(self) -> None:
        """Repeat everything, since a restarted broker has lost what it retained, or a send was dropped."""
        self._unsent.update(dict.fromkeys((*self.states, *sorted(self._cleared))))
        self._resends = {node: _Resend() for node in self.states}
        self._directory_unsent, self._directory_resend = True, _Resend()

    def flush(self, now: float) -> list[Effect]:
        effects: list[Effect] = []
        if self._directory and self._directory_unsent:
            effects.append(PublishShared(self._directory))
            self._directory_resend.sent(now)
        for node in self._unsent:
            effects.append(PublishDesired(node, self.states.get(node)))
            if node in self._resends:
                self._resends[node].sent(now)
        self._unsent, self._directory_unsent, self._version_spent = {}, False, True
        return effects

    def _issue(self, node: str, state: Desired) -> None:
        self.states[node] = replace(state, version=self._next_version())
        self._resends[node] = _Resend()
        self._cleared.discard(node)
        self._unsent[node] = None

    def _next_version(self) -> int:
        """One version serves all that goes out together, so the store is written once for it."""
        self.version += self._version_spent
        self._version_spent = False
        return self.version
