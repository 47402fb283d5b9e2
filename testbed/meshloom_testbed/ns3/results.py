"""What a simulation measured. Rates are of payload, and shares run from 0 to 1."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Cause = Literal["hidden_sender", "collisions", "weak_signal", "overload"]

KEPT_SHARE = 0.8
"""A demand that gets less than this share of its promise counts as a broken promise."""


@dataclass(frozen=True, slots=True)
class DemandResult:
    id: str
    asked_mbps: float
    promised_mbps: float
    offered_mbps: float
    delivered_mbps: float
    delay_ms: float | None
    """The mean from source to target, of the packets that arrived."""
    delay_p95_ms: float | None

    @property
    def promise_broken(self) -> bool:
        return self.delivered_mbps < KEPT_SHARE * self.promised_mbps


@dataclass(frozen=True, slots=True)
class LinkResult:
    """One direction of a link on one channel. Its rates include headers."""

    source: str
    target: str
    channel: int | None
    signal_dbm: float | None
    offered_mbps: float
    delivered_mbps: float
    loss: float
    attempts: int
    """Frames sent, retries included."""
    failures: int
    """Attempts that were not acknowledged."""
    queue_drops: int
    retry_drops: int
    airtime: float
    collisions: dict[str, int]
    """Failures, by the node that was strongest at the target during the frame."""
    cause: Cause | None = None
    """Set on a lossy link."""
    detail: str | None = None


@dataclass(frozen=True, slots=True)
class RadioResult:
    node: str
    channel: int
    sending: float
    busy: float
    """The share of time spent sending, receiving or sensing others."""


@dataclass(frozen=True, slots=True)
class Simulation:
    settings: dict[str, Any]
    """As run, with the radio and the warm-up that were chosen."""
    promised_mbps: float
    delivered_mbps: float
    demands: tuple[DemandResult, ...]
    links: tuple[LinkResult, ...]
    radios: tuple[RadioResult, ...]
    notes: tuple[str, ...]
    """What the simulation had to assume."""

    def to_data(self) -> dict[str, Any]:
        return {
            key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()
        }
