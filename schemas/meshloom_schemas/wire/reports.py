"""From an agent to the controller."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Literal

from meshloom_schemas import limits
from meshloom_schemas.shapes import Length, Matches
from meshloom_schemas.wire.fields import (
    Counter,
    Dbm,
    DisplayName,
    Frequencies,
    Mac,
    Mbps,
    Metres,
    Mhz,
    NodeId,
    PortRole,
    Prefixes,
    Seconds,
    Share,
    Text,
    Token,
    Width,
)


class FailureCode(StrEnum):
    """Why an agent could not apply a state. It travels as a token, so that later releases can add codes."""

    NO_RADIO = "no-radio"
    CHANNEL_NOT_ALLOWED = "channel-not-allowed"
    RETUNE_REFUSED = "retune-refused"
    WRONG_CHANNEL = "wrong-channel"
    WIDTH_NOT_ALLOWED = "width-not-allowed"
    WRONG_WIDTH = "wrong-width"
    FORWARDING = "forwarding"


class LinkFault(StrEnum):
    """What is wrong with a link on which hellos still pass. It travels as a token."""

    LOSSY = "lossy"
    DROPS_LARGE = "drops-large"


@dataclass(frozen=True, slots=True)
class LinkTraffic:
    """What a radio sent to one peer in the last report interval, by the driver's counters."""

    sent_mbps: Mbps
    """With the tunnel's headers, and without retries."""
    retries: Share = 0.0
    """The share of transmissions that repeated a frame."""
    loss: Share = 0.0
    """The share of frames that were dropped, from the queue or after their last retry."""


@dataclass(frozen=True, slots=True)
class Peer:
    """A neighbour's port, as heard on one of ours."""

    mac: Mac
    alive: bool
    """Unicast probes pass both ways. A peer that is only heard still interferes."""
    mbps: Mbps = 0.0
    """Usable capacity towards the peer, at the radio's present width; 0 if unknown."""
    signal_dbm: Dbm | None = None
    """The level at which this port hears the peer, alive or not."""
    fault: Token = ""
    """Why traffic avoids a peer that is alive: lossy or drops-large. `mbps` is then near 0."""
    traffic: LinkTraffic | None = None
    """None while the link is idle, or if nothing counts it."""


@dataclass(frozen=True, slots=True)
class Block:
    """A channel wider than 20 MHz. Any 20 MHz channel inside it can be the primary."""

    centre_mhz: Mhz
    width_mhz: Width


@dataclass(frozen=True, slots=True)
class PowerLimit:
    """The most that the law and the card allow on these channels."""

    dbm: Dbm
    frequencies: Frequencies


@dataclass(frozen=True, slots=True)
class Port:
    """A mesh interface: a radio to plan, a cable, or a radio reserved for control traffic."""

    mac: Mac
    name: Annotated[str, Matches(r"[0-9A-Za-z_][0-9A-Za-z_.-]{0,14}")]
    role: PortRole = "radio"
    mhz: Mhz | None = None
    """As read back from the radio. None on a cable, and on a radio that is down."""
    home_mhz: Mhz | None = None
    frequencies: Frequencies = ()
    """Where this radio may legally start a mesh, radar channels apart."""
    radar_frequencies: Frequencies = ()
    """Radar channels, listed only where the agent's config allows them."""
    foreign_airtime: Share | None = None
    """The share of the present channel that other networks take."""
    searching: bool = False
    """The radio is away from its channel for a moment, looking for the mesh."""
    peers: Annotated[tuple[Peer, ...], Length(limits.MAX_PEERS)] = ()
    width_mhz: Width | None = None
    """As read back from the radio."""
    widths_mhz: Annotated[tuple[Width, ...], Length(16)] = ()
    """The widths at which this radio can join. If there is none, a `Tuning` must not change its width."""
    blocks: Annotated[tuple[Block, ...], Length(limits.MAX_FREQUENCIES)] = ()
    """The wide channels that it may use. Each covers only `frequencies` and `radar_frequencies`."""
    indoor_frequencies: Frequencies = ()
    """Those of its channels that are legal only indoors."""
    power_limits: Annotated[tuple[PowerLimit, ...], Length(limits.MAX_FREQUENCIES)] = ()
    tx_dbm: Dbm | None = None
    """The power at which it sends now, and so at which its peers' signals were measured."""
    busy: Share | None = None
    """The measured share of time in which the radio sent, received or sensed others."""
    sending: Share | None = None
    """The part of all time in which it sent."""


@dataclass(frozen=True, slots=True)
class Traffic:
    """What this node wants to send to another. A node cannot speak for other sources."""

    target: NodeId
    declared_mbps: Mbps = 0.0
    measured_mbps: Mbps = 0.0
    """Offered to the mesh, counted before any drop."""
    sent_mbps: Mbps | None = None
    """What left this node after shaping, if the agent counts that."""
    backlogged: bool = False
    """Packets had to wait for the limit, so the traffic would take more."""


@dataclass(frozen=True, slots=True)
class Arrival:
    """What the mesh delivered to this node from another."""

    source: NodeId
    mbps: Mbps


@dataclass(frozen=True, slots=True)
class Running:
    """The desired state that an agent last accepted, and what became of it."""

    epoch: Counter = 0
    version: Counter = 0
    digest: Token = ""
    status: Literal["none", "waiting", "applied", "failed", "abandoned"] = "none"
    """Waiting: for the retune timer or the directory. Abandoned: it cut the node off, which went back."""
    error: Text = ""
    """For people. Decisions use `failure`."""
    controller: Token = ""
    directory: Counter = 0
    """The version of the directory that the agent holds."""
    failure: Token = ""
    """One of no-radio, channel-not-allowed, width-not-allowed, retune-refused, wrong-channel, wrong-width
    and forwarding."""
    failed_port: Mac | None = None
    """The radio that the failure concerns."""


@dataclass(frozen=True, slots=True)
class Report:
    """All that a node knows. Each report stands alone, so a lost one costs nothing."""

    boot: Token
    sequence: Counter
    interval_s: Seconds
    ports: Annotated[tuple[Port, ...], Length(limits.MAX_PORTS)]
    running: Running = Running()
    traffic: Annotated[tuple[Traffic, ...], Length(limits.MAX_DEMANDS)] = ()
    prefixes: Prefixes = ()
    """The router's addresses and the networks behind it. A gateway lists a default route."""
    position: tuple[Metres, Metres] | None = None
    in_band: bool = False
    """This report came through neighbours, not over a management network."""
    label: DisplayName = ""
    """A name for people, shown beside the node's id. It need not be unique."""
    outdoors: bool = False
    """The node stands outdoors, so its radios offer no indoor-only channel."""
    arrivals: Annotated[tuple[Arrival, ...], Length(limits.MAX_DEMANDS)] | None = None
    """None if the agent does not count them."""
    shaping: Token = ""
    """One of on, off and unavailable. Limits are sent only where it is on."""
    certificate_expires: Annotated[str, Matches(r"(?:[0-9]{14})?")] = ""
    """When the node's certificate or its authority's ends, as YYYYMMDDHHMMSS in UTC. Empty for never."""
    v: Literal[1] = 1


@dataclass(frozen=True, slots=True)
class Farewell:
    """The agent's MQTT will."""

    boot: Token
    v: Literal[1] = 1
