"""What the solver and its worker tell each other, pickled, over the worker's standard streams."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Literal

from meshloom_controller.planning.job import Job
from meshloom_controller.planning.model.solution import Unplannable

if TYPE_CHECKING:
    from meshloom_schemas.plan import Plan

Work = Literal["exclusive", "search", "repair"]
"""What a one-off worker loads before it is ready. Anything else is loaded when a solve needs it."""


@dataclass(frozen=True, slots=True)
class Request:
    job: Job
    deadline: float
    """On the monotonic clock, which all processes share."""
    wait_for_kernel: bool = False


class Signal(Enum):
    READY = auto()
    COMPILING = auto()
    """The clock stops until Compiled."""
    CANCEL = auto()
    """To the worker: drop the solve under way."""
    CANCELLED = auto()
    GONE = auto()
    """Never sent: it stands for the end of the stream."""


@dataclass(frozen=True, slots=True)
class Compiled:
    seconds: float


@dataclass(frozen=True, slots=True)
class Planned:
    plan: Plan
    final: bool


@dataclass(frozen=True, slots=True)
class Trouble:
    """A fault in the planner itself, for the log."""

    text: str


Message = Signal | Compiled | Planned | Trouble | Unplannable
