"""From an agent to its neighbours."""

from dataclasses import dataclass
from typing import Annotated, Literal

from meshloom_schemas.shapes import Length
from meshloom_schemas.wire.fields import (
    Counter,
    Mac,
    Token,
)


@dataclass(frozen=True, slots=True)
class Uplink:
    """An offer to relay MQTT towards a node that reaches the broker by itself."""

    path: Annotated[tuple[Token, ...], Length(64, 1)]
    """The tags of the nodes from that root to the sender."""
    beat: Counter
    """Counted up by the root. An offer whose beat stands still is stale."""
    connected: bool = True
    """The root is connected to the broker. If not, the offer still shows that nobody is cut off."""


@dataclass(frozen=True, slots=True)
class Hello:
    """A link-local probe between neighbours."""

    mac: Mac
    unicast: bool = False
    hears_you: bool = False
    """In a unicast hello: the receiver's own unicast hellos arrive."""
    uplink: Uplink | None = None
    forwards: bool = True
    """False while the sender holds no tables, as after a reboot, so that traffic goes around it."""
    v: Literal[1] = 1
