"""What the controller's core asks the daemon to do. Effects must be carried out in order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from meshloom_controller.state.records import Memory, PlanRecord, Wiring
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Demand, Scenario
from meshloom_schemas.wire import Beacon, Desired, Directory, Limits

if TYPE_CHECKING:
    from meshloom_controller.rollout.layout import Layout
    from meshloom_controller.traffic.allocation import Want
    from meshloom_controller.traffic.meter import Pair
    from meshloom_controller.traffic.paths import Paths

EventKind = Literal[
    "node_online",
    "node_offline",
    "link_up",
    "link_down",
    "link_held_down",
    "claim_refused",
    "plan_made",
    "plan_failed",
    "rollout_started",
    "rollout_step",
    "rollout_committed",
    "rollout_rolled_back",
    "rollout_superseded",
    "channel_avoided",
    "correction",
    "mode_changed",
    "command",
]


@dataclass(frozen=True, slots=True)
class Review:
    """Asks for other channels only if they gain enough over those in place."""

    running: "Layout"
    lasting: frozenset[str] = frozenset()
    """The demands whose gain counts."""


@dataclass(frozen=True, slots=True)
class Solve:
    """Off the event loop: `run_solve` this, and answer through `on_solved`."""

    scenario: Scenario
    wiring: Wiring
    previous: Plan | None
    time_limit_s: float
    improve: bool = False
    """Search afresh even if the previous plan holds, and take the result only for a clear gain."""
    wait_for_kernel: bool = False
    """If the compiled search is not ready yet, as after an upgrade, wait for it."""
    measured: frozenset[str] = frozenset()
    """The demands whose rate was measured, not stated."""
    elastic: frozenset[str] = frozenset()
    """Those of them that are to get their fair share, whatever their rate in the scenario."""
    keep_channels: bool = False
    """Plan routes only."""
    expected: tuple[Demand, ...] = ()
    """The traffic that radios are tuned for if no route needs them."""
    review: Review | None = None


@dataclass(frozen=True, slots=True)
class NoGain:
    """A review found no channels that are worth the interruption."""

    method: str | None


@dataclass(frozen=True, slots=True)
class CancelSolve:
    """Stop the solve under way, if there is one. Its answer is ignored."""


@dataclass(frozen=True, slots=True)
class SolveFailure:
    cause: Literal["no_plan", "error"]
    """No plan: the planner found no channels that keep the rules. Error: it broke, perhaps only this once."""
    text: str


@dataclass(frozen=True, slots=True)
class LayOut:
    """Off the event loop, even during a solve: `lay_out` this, and answer through `on_laid_out`."""

    scenario: Scenario
    plan: Plan
    wiring: Wiring


@dataclass(frozen=True, slots=True)
class Save:
    """Write all of this in one transaction. Answer through `on_saved` before anything is published."""

    memory: Memory
    plans: tuple[PlanRecord, ...] = ()
    """New records, and records whose summary has changed."""


@dataclass(frozen=True, slots=True)
class PublishDesired:
    node: str
    state: Desired | None
    """None clears the retained state of a forgotten node."""


@dataclass(frozen=True, slots=True)
class Allocate:
    """Off the event loop: `allocate` these wants, and answer through `on_allocated`. One at a time."""

    paths: "Paths"
    wants: "Mapping[Pair, Want]"


@dataclass(frozen=True, slots=True)
class PublishLimits:
    node: str
    limits: Limits


@dataclass(frozen=True, slots=True)
class PublishShared:
    message: Directory | Beacon


@dataclass(frozen=True, slots=True)
class Event:
    """Something to log and count. No decision reads it."""

    kind: EventKind
    text: str
    node: str | None = None


Log = Callable[[Event], None]
Effect = (
    Solve | CancelSolve | LayOut | Allocate | Save | PublishDesired | PublishLimits | PublishShared | Event
)
