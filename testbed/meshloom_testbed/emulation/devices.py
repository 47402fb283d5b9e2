"""The state of one emulated radio or cable port, and the faults that can be injected."""

from dataclasses import dataclass, field
from typing import Literal

from meshloom_testbed.emulation.airtime import (
    TURN_S,
    Queue,
    Sender,
)
from meshloom_testbed.emulation.inventory import Port

TURNS_S = (TURN_S / 2, TURN_S, 3 * TURN_S, 3 * TURN_S)
"""For background, best effort, video and voice. Longer turns stand in for winning the air more often."""

Fault = Literal["refuse", "lie"]


@dataclass(frozen=True, slots=True)
class Impairment:
    """The injected fault on one direction of a link."""

    cut: bool = False
    mbps: float | None = None
    loss: float = 0.0


@dataclass(slots=True, eq=False)
class Device:
    """The present state of one radio or cable port."""

    port: Port
    powered: bool = False
    channel: int | None = None
    claimed: int | None = None
    """The channel that the driver reports, which differs from `channel` under the fault `lie`."""
    width_mhz: int = 20
    joins_at: float | None = None
    """When the retune that is under way ends."""
    fault: Fault | None = None
    faulty_channels: tuple[int, ...] = ()
    retunes: int = 0
    failed_retunes: int = 0
    senders: list[Sender] = field(default_factory=lambda: [Sender(turn_s=each) for each in TURNS_S])
    queues: dict[bytes, list[Queue]] = field(default_factory=dict)
    """One for each access category, by destination MAC."""

    @property
    def has_carrier(self) -> bool:
        return self.powered and self.joins_at is None
