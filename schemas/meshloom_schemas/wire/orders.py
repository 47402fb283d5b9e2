"""From the controller to agents."""

from dataclasses import dataclass
from typing import Annotated, Literal

from meshloom_schemas import limits
from meshloom_schemas.shapes import Between, Length, Matches
from meshloom_schemas.wire.fields import (
    Counter,
    ForwardingMode,
    Label,
    Mac,
    Mbps,
    Mhz,
    NodeId,
    Number,
    Prefix,
    Prefixes,
    Seconds,
    Split,
    Token,
    Width,
)

NO_HOP = 0xFF
MAX_TREES = 8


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
    more_trees: Annotated[tuple[Tree, ...], Length(2 * MAX_TREES)] = ()
    """Detour trees that do not fit in `trees`, which an agent of the first release caps."""

    @property
    def all_trees(self) -> tuple[Tree, ...]:
        return self.trees + self.more_trees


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
    measure_often: bool = False
    """While these are valid, measure and report at 0.4 times the usual interval."""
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
