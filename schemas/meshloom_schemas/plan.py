"""The plan file: each radio's channel, each demand's routes, and how good the plan is known to be."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from meshloom_schemas.base import Channel, Id, Mbps, Model, Version, Width


class Route(Model):
    demand: Id
    mbps: Mbps
    nodes: Annotated[tuple[Id, ...], Field(min_length=2)]
    channels: tuple[Channel | None, ...]
    """One for each hop; null on a wired hop."""


class Shortfall(Model):
    """Why a demand is not served in full."""

    cause: Literal["no_path", "radios", "airtime", "channels", "capacity", "max_paths", "time_limit"]
    detail: str
    link: tuple[Id, Id] | None = None
    """The link that stands in the way, where there is one."""


class Protection(Model):
    """How much of the traffic has a way around a failure, on the channels that the plan tunes."""

    share: float
    """The share that outlasts the loss of any one link."""
    relay_share: float
    """The share that outlasts the loss of any one relay."""
    possible_share: float
    """What `share` would be if every link were tuned."""
    links: tuple[tuple[Id, Id], ...] = ()
    """The loaded links that have no way around, the busiest first."""
    nodes: tuple[Id, ...] = ()
    """The same for relays."""


class Plan(Model):
    # Other planners add fields of their own, and their plans must stay checkable.
    model_config = ConfigDict(extra="ignore")

    version: Version = 1
    channels_used: int
    lower_bound: int = 0
    """A proved bound on the channels needed to serve everything."""
    optimal: bool = False
    """True only with a proof that, in the scenario's model, no plan serves everything at a lower cost."""
    solve_seconds: float = 0.0
    method: str | None = None
    """What made the plan: paper, exact, first_fit, search, repair, or kept."""
    asked_mbps: float | None = None
    served_mbps: float | None = None
    served_upper_bound_mbps: float | None = None
    """A proved bound on what any plan could serve."""
    peak_airtime: float | None = None
    radios_retuned: int | None = None
    """Against the previous plan, if one was given."""
    radios: dict[Id, tuple[Channel | None, ...]] = Field(default_factory=dict)
    """Each node's channels in radio order; null where the plan does not need the radio."""
    widths_mhz: dict[Channel, Width] = Field(default_factory=dict)
    """The width of each wide block, by its primary channel. Other channels are 20 MHz wide."""
    routes: tuple[Route, ...]
    unserved: dict[Id, float] = Field(default_factory=dict)
    """The Mbit/s that each demand lacks."""
    shortfalls: dict[Id, Shortfall] = Field(default_factory=dict)
    protection: Protection | None = None
