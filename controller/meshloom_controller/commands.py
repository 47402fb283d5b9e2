"""What an operator can ask of a running controller."""

from dataclasses import dataclass

from meshloom_controller.state.records import PlanRecord
from meshloom_schemas.config import OperatorDemand


class Refused(Exception):
    """A command cannot be carried out. The text says why."""


class RefusedForNow(Refused):
    """The command is valid, and may succeed later."""


@dataclass(frozen=True, slots=True)
class AddDemand:
    """Add a demand, or replace the one with its id."""

    demand: OperatorDemand


@dataclass(frozen=True, slots=True)
class RemoveDemand:
    id: str


@dataclass(frozen=True, slots=True)
class PinRadio:
    node: str
    radio: str
    """An interface name or a MAC."""
    channel: int | None
    """None takes the pin away."""


@dataclass(frozen=True, slots=True)
class Drain:
    node: str
    drained: bool = True


@dataclass(frozen=True, slots=True)
class Pause:
    paused: bool = True


@dataclass(frozen=True, slots=True)
class Approve:
    """In observe-only mode, roll out the proposed plan with this id."""

    plan_id: int


@dataclass(frozen=True, slots=True)
class RollBack:
    """Return to an earlier plan, and pause so that the controller does not undo it."""

    record: PlanRecord


@dataclass(frozen=True, slots=True)
class Forget:
    """Drop an absent node, and free its addresses for others."""

    node: str


@dataclass(frozen=True, slots=True)
class TakeOver:
    """Leave standby, and replace the other controller."""


Command = AddDemand | RemoveDemand | PinRadio | Drain | Pause | Approve | RollBack | Forget | TakeOver
