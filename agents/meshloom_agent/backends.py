"""The interfaces that the agent's logic needs from a router, real or simulated."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from meshloom_schemas.wire import Block, Directory, Hop, Limit, PortRole, PowerLimit, Tables


class BackendError(Exception):
    """The router refused or failed. The text is reported to the controller."""


class LinkCounters(NamedTuple):
    """Running totals towards one station. All but the first count frames."""

    sent_bytes: int
    sent: int
    retries: int
    failed: int
    """Sent, and given up after the last retry."""
    dropped: int
    """From the queue, and so never sent."""


class RadioTimes(NamedTuple):
    """Running totals on the present channel, in any one unit."""

    active: float
    busy: float
    sending: float


@dataclass(frozen=True, slots=True)
class Station:
    """A neighbour that the driver lists. It may be long dead: only probes tell."""

    mbps: float
    """Usable capacity towards it; 0 if it cannot carry traffic or the driver does not say."""
    signal_dbm: int | None = None
    peered: bool = True
    """False for a station that is only heard."""
    counters: LinkCounters | None = None


@dataclass(frozen=True, slots=True)
class PortReading:
    """A port as its driver shows it. Fields mean what they do in the wire's `Port`."""

    name: str
    mac: str
    role: PortRole
    mhz: int | None = None
    frequencies: tuple[int, ...] = ()
    radar_frequencies: tuple[int, ...] = ()
    foreign_airtime: float | None = None
    stations: Mapping[str, Station] = field(default_factory=dict)
    assumed_mbps: float = 0.0
    """The capacity towards a live neighbour that has no measured one, as on a cable."""
    width_mhz: int | None = None
    widths_mhz: tuple[int, ...] = ()
    blocks: tuple[Block, ...] = ()
    indoor_frequencies: tuple[int, ...] = ()
    power_limits: tuple[PowerLimit, ...] = ()
    tx_dbm: int | None = None
    times: RadioTimes | None = None
    read_at: float = 0.0
    """When the stations' counters were read, in seconds on any steady clock."""


class Radios(Protocol):
    def read(self) -> Sequence[PortReading]:
        """Read every configured port that exists. One that fails is left out, and nothing is raised."""

    def tune(self, name: str, mhz: int, width_mhz: int = 20) -> None:
        """Start a retune and return at once, since probes wait meanwhile. `read` tells how it went."""


@dataclass(frozen=True, slots=True)
class Echo:
    """A probe that the neighbour's kernel sends back."""

    port: str
    mac: str
    number: int
    is_large: bool
    """As large as a full-size packet in its tunnel."""
    tid: int | None = None
    """The Wi-Fi class that it goes in, if not voice."""


class Echoes(Protocol):
    def send(self, echo: Echo) -> None: ...

    def replies(self) -> Iterable[Echo]:
        """Return the echoes that have come back since the last call, without waiting."""

    def loaded(self) -> Collection[str]:
        """Return the MACs of the neighbours that were sent traffic in the last few seconds."""

    def restart_block_ack(self, port: str, mac: str, tid: int) -> bool:
        """Have a neighbour end the session in which it sends this class. Return whether it was asked to."""


class Forwarder(Protocol):
    def apply(self, tables: Tables, directory: Directory, interfaces: Mapping[str, str]) -> None:
        """Make forwarding match, changing only what differs, and adding before removing.

        `interfaces` maps the node's own MACs to names. The agent calls this again, unchanged, after
        a restart, after a retune, and now and then to repair drift.
        """

    def set_down(self, hops: frozenset[Hop]) -> None:
        """Send traffic around these next hops at once, and over all others again. It lasts over `apply`."""

    def offered_bytes(self) -> Mapping[int, int]:
        """Count the bytes that entered the mesh here for each node number. A count may restart at 0."""


class QueueReading(NamedTuple):
    """The first two only grow, unless the queue is made anew."""

    sent_bytes: int
    drops: int
    waiting: int


class Shaper(Protocol):
    enabled: bool
    problem: str
    """Why traffic is not shaped although it should be, or empty."""

    def apply(self, tables: Tables, directory: Directory, limits: Sequence[Limit], now: float) -> None:
        """Hold traffic to these limits, and lift all others. It must be called every few seconds."""

    def queues(self) -> Mapping[int, QueueReading]:
        """Read the queue of each node number that has a limit."""

    def arrived_bytes(self) -> Mapping[int, int]:
        """Count the bytes that the mesh delivered here from each node number. A count may restart at 0."""
