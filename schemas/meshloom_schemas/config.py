"""The controller's config file. Relative paths count from the file's own folder."""

from ipaddress import IPv6Network
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, IPvAnyNetwork, field_validator, model_validator

from meshloom_schemas.base import Id, Mbps, Metres, Model, NotBoolean, Priority, Version
from meshloom_schemas.channels import mhz_of
from meshloom_schemas.limits import MAX_NODES
from meshloom_schemas.scenario import LIVE_RULES, Objective, Rules, Sharing, Widths, live_rules
from meshloom_schemas.topics import DEFAULT_PREFIX, Topics
from meshloom_schemas.wire import ForwardingMode, Split

Seconds = Annotated[float, Field(gt=0, le=86_400), NotBoolean]


class MqttConfig(Model):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    prefix: str = DEFAULT_PREFIX
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    """Turns TLS on, and names the authority that signed the broker's certificate."""
    cert_file: Path | None = None
    key_file: Path | None = None
    check_access: bool = True
    """Test the broker's access rules at each connection, and warn if they are not in force."""

    @field_validator("prefix")
    @classmethod
    def _is_a_prefix(cls, prefix: str) -> str:
        return Topics(prefix).prefix

    @model_validator(mode="after")
    def _credentials_are_whole(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("give both cert_file and key_file, or neither")
        if self.cert_file and not self.ca_file:
            raise ValueError("a client certificate needs TLS: give ca_file")
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username")
        return self


class HttpConfig(Model):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 9750
    token_file: Path | None = None
    """Holds the token that every change needs. Without it, one is made in the state folder."""


CLASSIC_RULES = live_rules("shared") | {"sharing": "most", "objective": "channels", "protect": False}


class PlanningConfig(Rules):
    defaults: Literal["live", "classic"] = "live"
    """For the rules that are left out. Classic: shared airtime, the most Mbit/s, and the fewest channels."""
    model: Literal["shared", "contention"] = LIVE_RULES["model"]
    sharing: Sharing = LIVE_RULES["sharing"]
    objective: Objective = LIVE_RULES["objective"]
    airtime_limit: Annotated[float, Field(gt=0, le=1), NotBoolean] = LIVE_RULES["airtime_limit"]
    keep_connected: bool = LIVE_RULES["keep_connected"]
    protect: bool = LIVE_RULES["protect"]
    widths_mhz: Widths = (20, 40, 80)
    """The channel widths allowed, as far as radios offer them."""
    time_limit_s: Seconds = 5.0
    """If it is left out, a mesh of over 333 nodes gets 15 ms for each."""
    allow_radar: bool = False
    """Plan radar channels too, on radios whose agents offer them."""

    def time_limit_for(self, nodes: int) -> float:
        """A solver that has no plan in time is replaced and its work lost, so the default must suffice."""
        is_stated = "time_limit_s" in self.model_fields_set
        return self.time_limit_s if is_stated else max(self.time_limit_s, 0.015 * nodes)

    @model_validator(mode="before")
    @classmethod
    def _fill_rules_that_depend_on_others(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        if data.get("defaults") == "classic":
            return CLASSIC_RULES | data
        return live_rules("shared") | data if data.get("model") == "shared" else data

    @model_validator(mode="after")
    def _channels_are_real(self) -> Self:
        for channel in self.channels or ():
            if mhz_of(channel) is None:
                raise ValueError(f"channels: {channel} is no Wi-Fi channel")
        if 20 not in self.widths_mhz:
            raise ValueError(
                "widths_mhz: 20 must be among them, since some radios and channels have no other"
            )
        return self


class ForwardingConfig(Model):
    mode: ForwardingMode = "labels"
    split: Split = "flow"
    shaping: bool = True
    """Give each source a limit for each destination."""
    network: IPv6Network = IPv6Network("fd6d:6c6f:6f6d::/48")
    """A /48 that nothing else uses, for label and segment addresses."""

    @field_validator("network")
    @classmethod
    def _is_a_48(cls, network: IPv6Network) -> IPv6Network:
        if network.prefixlen != 48:
            raise ValueError("must be a /48")
        return network


class TimingConfig(Model):
    missed_reports: Annotated[int, Field(ge=2, le=1000)] = 4
    """A node expires after this many of its report intervals in silence."""
    settle_s: Seconds = 3.0
    """How long the set of nodes and links must stand still before a change that can wait is planned."""
    retune_after_s: Seconds = 1.0
    """From the order to retune to the retuning."""
    step_timeout_s: Seconds = 20.0
    """How long a step of a rollout may take. SAE meshes need about 60."""
    hold_down_s: Seconds = 30.0
    """How long a link that flaps or fails a rollout is left out. It doubles with each repeat."""
    forget_after_s: Seconds = 86_400.0
    """How long an absent node and its links are remembered."""


class NodeConfig(Model):
    label: Id | None = None
    """A name for people. It replaces the one that the agent reports."""
    x: Metres | None = None
    y: Metres | None = None
    prefixes: tuple[IPvAnyNetwork, ...] | None = None
    """Reserved for this node, which may then claim only addresses within them."""
    gateway: bool = False
    """The node may claim a default route."""

    @model_validator(mode="after")
    def _position_is_whole(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y, or neither")
        return self


class OperatorDemand(Model):
    id: Id
    source: Id
    target: Id
    mbps: Mbps
    priority: Priority = 0

    @model_validator(mode="after")
    def _is_distinct(self) -> Self:
        if self.source == self.target:
            raise ValueError(f"source and target are both {self.source!r}")
        if "->" in self.id:
            raise ValueError("ids with '->' are kept for the demands that agents report")
        return self


class ControllerConfig(Model):
    version: Version = 1
    state_dir: Path | None = None
    """Where the store lives: by default $STATE_DIRECTORY, or `state` beside this file."""
    observe_only: bool = False
    """Plan and show, but push nothing until a plan is approved."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["text", "json"] = "text"
    history: Annotated[int, Field(ge=2, le=10_000)] = 100
    """How many plans the store keeps."""
    max_nodes: Annotated[int, Field(ge=1, le=MAX_NODES)] = 2000
    mqtt: MqttConfig = MqttConfig()
    http: HttpConfig = HttpConfig()
    planning: PlanningConfig = PlanningConfig()
    forwarding: ForwardingConfig = ForwardingConfig()
    timing: TimingConfig = TimingConfig()
    nodes: dict[Id, NodeConfig] = Field(default_factory=dict)
    demands: tuple[OperatorDemand, ...] = ()

    @model_validator(mode="after")
    def _demand_ids_differ(self) -> Self:
        ids = [demand.id for demand in self.demands]
        for index, name in enumerate(ids):
            if ids.index(name) != index:
                raise ValueError(f"demands[{index}]: repeated id {name!r}")
        return self
