"""A snapshot of the controller's knowledge, for metrics, the map and the commands."""

from dataclasses import dataclass
from typing import Literal

from meshloom_controller.state.records import Intent, LearnedFactor

Mode = Literal["starting", "active", "observing", "paused", "holding", "standby"]
"""control/mode.py says what each means."""
Phase = Literal["idle", "prepare", "switch", "steer", "drain", "restore"]
WarningKind = Literal[
    "service",
    "planning",
    "identity",
    "config",
    "channel",
    "pin",
    "drain",
    "demand",
    "delivery",
    "shaping",
    "link",
]


@dataclass(frozen=True, slots=True)
class OperatorWarning:
    kind: WarningKind
    text: str


@dataclass(frozen=True, slots=True)
class RadioView:
    name: str
    mac: str
    role: str
    channel: int | None
    """As read back."""
    planned_channel: int | None
    pinned: bool
    foreign_airtime: float | None
    searching: bool = False
    """It is on this channel only for a moment, to look for the mesh."""
    width_mhz: int | None = None
    """As read back."""
    busy: float | None = None
    """The measured share of time in which it sends, receives or senses others."""


@dataclass(frozen=True, slots=True)
class NodeView:
    id: str
    online: bool
    in_sync: bool
    """It runs its part of the current plan, and no rollout is under way for it."""
    drained: bool
    in_band: bool
    report_age_s: float | None
    position: tuple[float, float] | None
    radios: tuple[RadioView, ...]
    prefixes: tuple[str, ...]
    problem: str
    """Why it is out of sync or what was refused of it; empty if nothing."""
    label: str | None = None
    """A name for people, from the config or the agent. No two nodes have the same."""
    certificate_expires: str = ""
    """As in the node's report."""


@dataclass(frozen=True, slots=True)
class LinkLoadView:
    """One direction of a link on one channel. The last three are measured, and None if nothing is counted."""

    source: str
    target: str
    channel: int
    planned_mbps: float
    sent_mbps: float | None = None
    retries: float | None = None
    loss: float | None = None


@dataclass(frozen=True, slots=True)
class LinkView:
    """Both directions of a link that both ends have confirmed at some time."""

    source: str
    target: str
    state: Literal["up", "remembered", "down", "held_down"]
    """Remembered: its ends share no channel now, so it cannot be measured."""
    mbps: float
    reverse_mbps: float
    wired: bool
    age_s: float
    """Since it was last seen working."""
    loads: tuple[LinkLoadView, ...] = ()


@dataclass(frozen=True, slots=True)
class TrafficView:
    """One demand. Offered, sent and delivered rates are measured, and None where no agent counts them."""

    id: str
    source: str
    target: str
    asked_mbps: float
    planned_mbps: float
    limit_mbps: float | None
    offered_mbps: float | None
    sent_mbps: float | None
    delivered_mbps: float | None
    promise_broken: bool


@dataclass(frozen=True, slots=True)
class MeshView:
    mode: Mode
    reason: str
    """Why the controller is in this mode, or why it cannot plan; empty if all is well."""
    phase: Phase
    solving: bool
    plan_id: int | None
    proposed_plan_id: int | None
    intent: Intent
    nodes: tuple[NodeView, ...]
    links: tuple[LinkView, ...]
    warnings: tuple[OperatorWarning, ...] = ()
    traffic: tuple[TrafficView, ...] = ()
    learned: tuple[LearnedFactor, ...] = ()
