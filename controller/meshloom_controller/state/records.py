"""What the controller must remember across a restart."""

from typing import Literal

from pydantic import Field

from meshloom_schemas.base import Model
from meshloom_schemas.channels import Band
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.wire import ForwardingMode, Split

PlanOutcome = Literal["proposed", "rolling_out", "committed", "rolled_back", "superseded"]


class Pin(Model):
    node: str
    mac: str
    radio: str
    """The interface's name. It is used if the node has no radio with this MAC, as after a board swap."""
    channel: int


class Intent(Model):
    """What operators have asked of the running controller."""

    demands: tuple[OperatorDemand, ...] = ()
    pins: tuple[Pin, ...] = ()
    drained: tuple[str, ...] = ()
    paused: bool = False


class Claim(Model):
    """A node's number, and the addresses that it was the first to claim."""

    number: int
    macs: tuple[str, ...] = ()
    prefixes: tuple[str, ...] = ()
    label: str | None = None
    """As its agent last reported it."""


class LostLink(Model):
    """A radio link that the running plan leaves out. It may be the only way to join an island again."""

    ends: tuple[str, str]
    band: Band
    mbps: tuple[float, float]


class LearnedFactor(Model):
    """Something that measured traffic has shown, and that no report states."""

    source: str
    target: str
    factor: float
    """The weight of an interferer, or else the ratio of a link's capacity to the reported one."""
    band: Band | None = None
    """Set if this corrects the capacity of the link from `source` to `target`."""
    reported_by: str
    """The node that reported the evidence."""
    age_s: float = 0.0


class CarriedPair(Model):
    """How much one node has sent to another. Older traffic counts less."""

    source: str
    target: str
    mbit: float


class Memory(Model):
    """The controller's stored state, apart from the history of plans."""

    controller: str
    """Names this store on the wire."""
    epoch: int = 1
    version: int = 0
    """The highest version that may have been published. It is stored before it is sent."""
    running_plan: int | None = None
    """The last plan that was committed."""
    last_plan: int = 0
    intent: Intent = Intent()
    claims: dict[str, Claim] = Field(default_factory=dict)
    lost_links: tuple[LostLink, ...] = ()
    carried: tuple[CarriedPair, ...] = ()
    learned: tuple[LearnedFactor, ...] | None = None


class Wiring(Model):
    """What turns a plan's node names and channels into ports and frequencies."""

    radios: dict[str, tuple[tuple[str, int], ...]] = Field(default_factory=dict)
    """For each node, each radio's MAC and the frequency that it rests on when idle, in scenario order."""
    resizable: tuple[str, ...] = ()
    """The MACs of the radios that are told a width. The others keep theirs, or join at 20 MHz."""
    cables: tuple[tuple[str, str, str, str], ...] = ()
    """Each wired link, as node, its MAC, peer, its MAC."""
    numbers: dict[str, int] = Field(default_factory=dict)
    mode: ForwardingMode = "labels"
    split: Split = "flow"


class PlanSummary(Model):
    """One line of the history."""

    id: int
    causes: tuple[str, ...]
    """Why the plan was made, in words."""
    changes: tuple[str, ...] = ()
    """How it differs from the plan before, in words."""
    outcome: PlanOutcome = "proposed"
    note: str = ""
    """Why it was rolled back, if it was."""
    created: float = 0.0
    """Unix time."""


class PlanRecord(Model):
    summary: PlanSummary
    scenario: Scenario
    plan: Plan
    wiring: Wiring
