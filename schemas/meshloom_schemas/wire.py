"""Every message between controller and agents, defined once with the standard library alone.

Ports are named by MAC address, because interface names change across boots. Frequencies are in MHz.
No message depends on a router's clock. Readers ignore fields that they do not know.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Literal

from meshloom_schemas import limits
from meshloom_schemas.shapes import Between, Length, Matches

NO_HOP = 0xFF
MAX_TREES = 8

NodeId = Annotated[str, Matches(rf"[^\x00-\x1f\x7f-\x9f]{{1,{limits.MAX_NODE_ID_LENGTH}}}")]
Mac = Annotated[str, Matches(r"[0-9a-f]{2}(?::[0-9a-f]{2}){5}")]
Token = Annotated[str, Matches(r"[0-9A-Za-z-]{0,40}")]
DisplayName = Annotated[str, Matches(rf"[^\x00-\x1f\x7f-\x9f]{{0,{limits.MAX_NODE_ID_LENGTH}}}")]
Prefix = Annotated[str, Matches(r"[0-9a-f:.]{2,45}/[0-9]{1,3}")]
Text = Annotated[str, Length(300)]
Mhz = Annotated[int, Between(1, 100_000)]
Width = Annotated[int, Between(1, 1000)]
Dbm = Annotated[int, Between(-200, 100)]
Mbps = Annotated[float, Between(0, limits.MAX_MBPS)]
Share = Annotated[float, Between(0, 1)]
Metres = Annotated[float, Between(-1e8, 1e8)]
Seconds = Annotated[float, Between(0, 86_400)]
Counter = Annotated[int, Between(0, 2**53)]
Number = Annotated[int, Between(1, 0xFFFF)]
Label = Annotated[int, Between(1, 2**48 - 1)]
Frequencies = Annotated[tuple[Mhz, ...], Length(limits.MAX_FREQUENCIES)]
Prefixes = Annotated[tuple[Prefix, ...], Length(limits.MAX_PREFIXES)]
PortRole = Literal["radio", "wired", "control"]
ForwardingMode = Literal["labels", "srv6"]
Split = Literal["flow", "packet"]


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


# Agent to controller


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


# Controller to agents


@dataclass(frozen=True, slots=True)
class Tuning:
    mac: Mac
    mhz: Mhz
    """The primary channel."""
    width_mhz: Width | None = None
    """Without one, a radio that has to move joins at 20 MHz, and a radio that is there keeps its width."""


@dataclass(frozen=True, slots=True)
class Hop:
    """One transmission: out of the port `via`, to the port `to` of the node with this number."""

    via: Mac
    to: Mac
    node: Number


@dataclass(frozen=True, slots=True)
class Path:
    label: Label
    """A hash of the hops, so a label never means two different paths."""
    weight: Annotated[int, Between(1, 255)]
    hops: Annotated[tuple[Hop, ...], Length(limits.MAX_HOPS, 1)]


@dataclass(frozen=True, slots=True)
class SourceRoute:
    """A source route: how this node splits its traffic for one destination."""

    destination: Number
    paths: Annotated[tuple[Path, ...], Length(256, 1)]


@dataclass(frozen=True, slots=True)
class Relay:
    """Where this node sends packets with a path's label. A path's source has one too."""

    destination: Number
    label: Label
    hop: Hop
    detour: Label | None = None
    """The tree that takes these packets on while `hop` is down."""


@dataclass(frozen=True, slots=True)
class Tree:
    """This node's part of the shortest paths that carry traffic with no planned demand.

    A packet keeps its tree's label to the end, so trees of different ages cannot form a loop.
    """

    label: Label
    hops: Annotated[tuple[Hop, ...], Length(NO_HOP)]
    choices: Annotated[str, Matches(r"[0-9a-f]*")]
    """One byte in hex for each node number from 0 up: an index into `hops`, or ff for none."""
    detours: Annotated[tuple[Label, ...], Length(2)] = ()
    """Trees that take packets on while their hop is down. They have no detours, so none can loop."""
    detour_choices: Annotated[str, Matches(r"[01]*")] = ""
    """One digit for each node number from 0 up: the index of the detour that avoids the next node."""

    def next_hops(self) -> dict[int, Hop]:
        """Map each reachable node's number to the hop towards it."""
        choices = bytes.fromhex(self.choices[: len(self.choices) // 2 * 2])
        return {number: self.hops[index] for number, index in enumerate(choices) if index < len(self.hops)}


@dataclass(frozen=True, slots=True)
class Tables:
    """A node's forwarding state. During a change it holds the old and the new relays and trees."""

    number: Number
    mode: ForwardingMode = "labels"
    split: Split = "flow"
    flows: tuple[SourceRoute, ...] = ()
    relays: tuple[Relay, ...] = ()
    trees: Annotated[tuple[Tree, ...], Length(MAX_TREES)] = ()
    active_tree: Label | None = None
    """The tree for this node's own traffic to destinations that have no flow."""
    gateway: Number | None = None
    """Whose default route to use, where the directory has several."""
    spare_gateway: Number | None = None
    """Where this node sends traffic for the default route when it finds no way to `gateway`."""


@dataclass(frozen=True, slots=True)
class Desired:
    """One node's retained desired state. An agent takes it only if (epoch, version) has grown."""

    controller: Token
    epoch: Counter
    version: Counter
    digest: Token
    """Names the content below. Agents echo it and never compute it."""
    radios: Annotated[tuple[Tuning, ...], Length(limits.MAX_PORTS)] = ()
    """A radio that is not listed stays where it is."""
    staged: Annotated[tuple[Tuning, ...], Length(limits.MAX_PORTS)] = ()
    """What a later state will ask for. The agent fails now if it could not obey then."""
    retune_after_s: Seconds = 0.0
    """Counted from receipt, so that this state reaches everyone before any radio moves."""
    tables: Tables | None = None
    """None leaves forwarding as it is."""
    directory: Counter = 0
    """The least directory version that `tables` needs, within this epoch."""
    search: Annotated[tuple[Tuning, ...], Length(limits.MAX_FREQUENCIES)] = ()
    """Channels to visit, one at a time, to look for the rest of the mesh."""
    v: Literal[1] = 1


@dataclass(frozen=True, slots=True)
class Limit:
    destination: Number
    mbps: Mbps
    priority: Annotated[int, Between(-1000, 1000)] = 0
    """Above 0, the traffic goes ahead of other traffic in queues. Below 0, it goes last."""


@dataclass(frozen=True, slots=True)
class Limits:
    """The rates that a source holds its traffic to. They replace all earlier ones, and are not retained."""

    epoch: Counter
    """An agent ignores limits of an earlier epoch than its desired state's."""
    valid_s: Seconds
    """Counted from receipt. After that the agent relaxes them, since the controller may be dead."""
    destinations: Annotated[tuple[Limit, ...], Length(limits.MAX_DEMANDS)] = ()
    v: Literal[1] = 1


@dataclass(frozen=True, slots=True)
class Member:
    number: Number
    node: NodeId
    prefixes: Prefixes = ()


@dataclass(frozen=True, slots=True)
class Directory:
    """Which addresses lie behind which node. It is the same for all nodes, so it is sent once."""

    epoch: Counter
    version: Counter
    network: Prefix
    """The IPv6 /48 from which label and segment addresses are made."""
    members: Annotated[tuple[Member, ...], Length(limits.MAX_NODES)]
    v: Literal[1] = 1


@dataclass(frozen=True, slots=True)
class Beacon:
    """The active controller's retained heartbeat. It keeps a second controller from taking over."""

    controller: Token
    """Names the controller's store."""
    instance: Token
    """Names the process."""
    epoch: Counter
    version: Counter
    beat: Counter
    v: Literal[1] = 1


# Agent to agent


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


Message = Report | Farewell | Desired | Limits | Directory | Beacon | Hello
