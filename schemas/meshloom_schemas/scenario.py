"""The scenario file: a mesh, its demands, and the rules that a plan must keep."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from meshloom_schemas.base import Channel, Id, Mbps, Metres, Model, NotBoolean, Priority, Version, Width
from meshloom_schemas.channels import WIDTHS_MHZ, Band, channels_in, mhz_of
from meshloom_schemas.limits import MAX_MBPS
from meshloom_schemas.scenario_checks import check_scenario

AirModel = Literal["shared", "exclusive", "contention"]
Sharing = Literal["most", "fair"]
Objective = Literal["channels", "headroom", "spread"]
Channels = Annotated[tuple[Channel, ...], Field(min_length=1)]
Widths = Annotated[tuple[Width, ...], Field(min_length=1)]
PowerOffsets = dict[Channel, Annotated[float, Field(ge=-60, le=0), NotBoolean]]
MaxWidth = Annotated[
    Annotated[Width, Tag("number")] | Annotated[dict[Channel, Width], Tag("table")],
    Discriminator(lambda value: "table" if isinstance(value, dict) else "number"),
]


class Radio(Model):
    name: Id | None = None
    channels: Channels | None = None
    """The channels that this radio can hold. A list of one pins it."""
    max_width_mhz: MaxWidth | None = None
    """In a wider block, the radio joins the primary at this width. In a table, a missing channel has 20."""
    width_mhz: Width | None = None
    """Pins the width of a pinned radio too."""

    @model_validator(mode="after")
    def _width_is_pinned_with_a_channel(self) -> Self:
        if self.width_mhz and (len(self.channels or ()) != 1 or self.max_width_mhz):
            raise ValueError("width_mhz needs a list of one channel, and no max_width_mhz")
        return self


Radios = Annotated[
    Annotated[int, Field(ge=0, le=64), NotBoolean, Tag("count")]
    | Annotated[tuple[Radio, ...], Field(max_length=64), Tag("list")],
    Discriminator(lambda value: "list" if isinstance(value, list | tuple) else "count"),
]


class Node(Model):
    id: Id
    label: str | None = None
    """A name for people. Only the map uses it."""
    x: Metres | None = None
    y: Metres | None = None
    radios: Radios | None = None
    """A count or a list. Unlimited if absent."""
    foreign_airtime: dict[Channel, Annotated[float, Field(ge=0, le=1)]] | None = None
    """For each channel, the share of airtime that other networks take at this node."""
    power_offsets_db: PowerOffsets | None = None
    """Replaces the scenario's, for what this node sends."""
    outdoors: bool | None = None
    """The node gets none of the scenario's `indoor_channels`."""
    drained: bool | None = None
    """A drained node relays no demand. Its own are still served."""
    gateway: bool | None = None
    """Leads to the outside world. The planner does not use it."""

    @model_validator(mode="after")
    def _position_is_whole(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y, or neither")
        return self


class Link(Model):
    source: Id
    target: Id
    mbps: Mbps
    """Usable capacity on one 20 MHz channel, from source to target."""
    bands: Annotated[dict[Band, Mbps], Field(min_length=1)] | None = None
    """Capacity by band, none above `mbps`. The link does not exist on a band that is left out."""
    margin_db: Annotated[float, Field(ge=0, le=200), NotBoolean] | None = None
    """The signal that the link can lose and still work: 40 MHz costs 3 dB, and 80 MHz costs 6."""
    wired: bool | None = None
    """A cable: it needs no radio, costs no airtime and makes no two nodes near."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.source == self.target:
            raise ValueError(f"the link joins node {self.source!r} to itself")
        if self.bands and self.wired:
            raise ValueError("a wired link has no bands")
        if self.bands and max(self.bands.values()) > self.mbps:
            raise ValueError("mbps must be at least the capacity of the link's best band")
        return self


class Signal(Model):
    """The level at which `target` hears `source` on a 20 MHz channel, whether or not a link joins them."""

    source: Id
    target: Id
    dbm: Annotated[float, Field(ge=-200, le=30), NotBoolean]

    @model_validator(mode="after")
    def _joins_two_nodes(self) -> Self:
        if self.source == self.target:
            raise ValueError(f"source and target are both {self.source!r}")
        return self


class Interferer(Model):
    """Links with an end at `source` disturb links with an end at `target`, as measured on a live mesh."""

    source: Id
    target: Id
    weight: Annotated[float, Field(gt=0, le=16), NotBoolean] = 1.0
    """In the contention model, the least that their airtime counts. Other models take the nodes as near."""


class Demand(Model):
    id: Id
    source: Id
    target: Id
    mbps: Annotated[float, Field(ge=0, le=MAX_MBPS), NotBoolean]
    priority: Priority = 0
    """Higher is served first."""
    paths: tuple[Annotated[tuple[Id, ...], Field(min_length=2)], ...] | None = None
    """If given, the only paths that the demand may take."""

    @model_validator(mode="after")
    def _joins_two_nodes(self) -> Self:
        if self.source == self.target:
            raise ValueError(f"source and target are both {self.source!r}")
        for path in self.paths or ():
            if (path[0], path[-1]) != (self.source, self.target):
                raise ValueError(f"path {list(path)} does not lead from {self.source!r} to {self.target!r}")
            if len(set(path)) < len(path):
                raise ValueError(f"path {list(path)} visits a node twice")
        return self


class Interference(Model):
    """Which nodes are near. Two links interfere if an end of one is near an end of the other."""

    hops: Annotated[int, Field(ge=0, le=16), NotBoolean] = 1
    range_m: Annotated[float, Field(ge=0), NotBoolean] | None = None
    heard: tuple[tuple[Id, Id], ...] | None = None
    """Further pairs of nodes that hear each other, though no usable link joins them."""


class Rules(Model):
    """The settings that a scenario file and a controller's config share."""

    model: AirModel = "shared"
    """Interfering links share a channel's airtime, never share a channel, or contend as in 802.11."""
    sharing: Sharing = "most"
    """Within one priority: serve the most Mbit/s, or let no demand starve."""
    airtime_limit: Annotated[float, Field(gt=0, le=1), NotBoolean] = 1.0
    channels: Channels | None = None
    """The channels allowed. A 6 GHz channel goes by its frequency in MHz."""
    widths_mhz: Widths = (20,)
    """The channel widths allowed. A wide block may cover only channels that are in `channels`."""
    interference: Interference = Interference()
    max_paths: Annotated[int, Field(ge=1, le=64), NotBoolean] = 3
    keep_connected: bool = False
    """Nodes joined by links stay joined by links whose ends share a channel."""
    min_spacing_mhz: Annotated[int, Field(ge=0, le=5000), NotBoolean] = 0
    """The least distance between two channels on one router."""
    objective: Objective = "channels"
    """After serving demand: use the fewest channels, make peak airtime lowest, or spread load over all."""
    protect: bool = False
    """Tune further links, so that loaded links and relays have a way around them."""
    protection_cost: Annotated[float, Field(ge=0, le=1), NotBoolean] = 0.05
    """The share of throughput that may be given up for that. With 0, only spare radios are used."""


LIVE_RULES: Mapping[str, Any] = {
    "model": "contention",
    "sharing": "fair",
    "objective": "spread",
    "keep_connected": True,
    "airtime_limit": 0.95,
    "protect": True,
}
"""The defaults of a live controller, where they differ from those of a scenario file."""


def live_rules(model: object = "contention") -> dict[str, Any]:
    """Return the live defaults that go with a stated model."""
    if model == "contention":
        return dict(LIVE_RULES)
    # The other models count no headers, acknowledgements or collisions, so they need more headroom.
    rules = {**LIVE_RULES, "model": model, "airtime_limit": 0.8}
    return rules | {"sharing": "most", "objective": "channels"} if model == "exclusive" else rules


class Scenario(Rules):
    version: Version = 1
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    signals: tuple[Signal, ...] | None = None
    """Who hears whom, and how well. The reverse of each is the same unless it is listed too."""
    interferers: tuple[Interferer, ...] | None = None
    """Interference that the signals do not explain. A live controller learns it from losses."""
    blocks_mhz: dict[Channel, Width] | None = None
    """Blocks that every plan must have, by primary channel, with their least widths."""
    power_offsets_db: PowerOffsets | None = None
    """For each channel with a lower power limit, by how much its signals are weaker, as in {149: -10}."""
    indoor_channels: tuple[Channel, ...] | None = None
    """The channels that a node marked `outdoors` may not use."""
    demands: tuple[Demand, ...] = ()

    def with_live_defaults(self) -> Self:
        """Return a copy in which each rule that was left out has a live controller's default.

        Call it on the scenario as it was read: `to_data` states every rule.
        """
        stated = self.model_fields_set
        rules = live_rules(self.model) if "model" in stated else LIVE_RULES
        # A controller plans the widths that radios report, and a file reports them as `max_width_mhz`.
        radios = (each for node in self.nodes if isinstance(node.radios, tuple) for each in node.radios)
        if any(radio.max_width_mhz for radio in radios) and all(map(mhz_of, self.channels or (0,))):
            rules = {**rules, "widths_mhz": WIDTHS_MHZ}
        return self.model_copy(update={rule: rules[rule] for rule in rules.keys() - stated})

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_scenario(self)
        return self

    def has_block(self, primary: int, width_mhz: int) -> bool:
        """Say whether such a block exists, and covers only allowed channels."""
        covered = channels_in(primary, width_mhz)
        return bool(covered) and all(each in (self.channels or ()) for each in covered)
