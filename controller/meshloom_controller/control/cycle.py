"""The planning cycle, as a state machine: when the planner runs, and what becomes of its answer.

idle         the plan in hand was made for the mesh as it is
settling     something changed that can wait until the mesh stands still
backing_off  solves or rollouts have failed, and each new try waits longer
due          the planner starts as soon as the mode and the rollout allow
solving      the planner runs
solved       its plan waits for the rollout under way to end
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from meshloom_controller.effects import CancelSolve, Solve
from meshloom_controller.rollout.layout import Layout
from meshloom_schemas.config import TimingConfig

State = Literal["idle", "settling", "backing_off", "due", "solving", "solved"]
Trigger = Literal["changed", "urgent", "timer", "started", "solved", "outdated", "failed", "done"]

# A pair that is not listed leaves the state as it is.
TRANSITIONS: dict[tuple[State, Trigger], State] = {
    ("idle", "changed"): "settling",
    ("idle", "urgent"): "due",
    ("idle", "started"): "solving",  # A full search or a channel review.
    ("idle", "failed"): "backing_off",
    ("settling", "urgent"): "due",
    ("settling", "timer"): "due",
    ("settling", "failed"): "backing_off",
    ("backing_off", "urgent"): "due",
    ("backing_off", "timer"): "due",
    ("due", "started"): "solving",
    ("due", "done"): "idle",
    ("solving", "urgent"): "due",
    ("solving", "solved"): "solved",
    ("solving", "failed"): "backing_off",
    ("solving", "done"): "settling",  # A channel review found nothing better.
    ("solved", "urgent"): "due",
    ("solved", "outdated"): "due",
    ("solved", "failed"): "backing_off",
    # The mesh may have changed during the solve, so it is compared with the new plan once more.
    ("solved", "done"): "settling",
}

LONGEST_WAIT_SETTLES = 5
"""A mesh that never stands still is planned after this many settle times all the same."""
QUIET_SETTLES = 10
MAX_BACKOFF_DOUBLINGS = 5
MOST_RESTARTS = 3
"""How often in a row a solve starts again for a command or a new node. A loss always restarts it."""


@dataclass(frozen=True, slots=True)
class Request:
    job: Solve
    causes: list[str]


class PlanningCycle:
    def __init__(self, timing: Callable[[], TimingConfig], now: float) -> None:
        self._timing = timing
        self._entered_at = self._changed_at = now
        self._failures = self._restarts = 0
        self._effects: list[Solve | CancelSolve] = []
        self.state: State = "idle"
        self.request: Request | None = None
        """Set while solving and solved."""
        self.answer: Layout | None = None
        """Set while solved."""

    @property
    def may_restart(self) -> bool:
        return self._restarts < MOST_RESTARTS

    def is_quiet(self, now: float) -> bool:
        return self.state == "idle" and now - self._entered_at >= QUIET_SETTLES * self._timing().settle_s

    def take_effects(self) -> list[Solve | CancelSolve]:
        effects, self._effects = self._effects, []
        return effects

    def on_change(self, now: float) -> None:
        self._changed_at = now
        self._fire("changed", now)

    def on_loss(self, now: float) -> None:
        self._fire("urgent", now)

    def on_command(self, now: float) -> None:
        if self.request is None or self.may_restart:
            self._restarts += self.request is not None
            self._fire("urgent", now)

    def on_learned(self, now: float) -> None:
        """Promises stay broken until a plan has what was learned, so that does not wait to settle."""
        if self.state in ("idle", "settling"):
            self._fire("urgent", now)

    def on_time(self, now: float) -> None:
        """Call this only while a solve could start, so that `due` waits for nothing but urgent work."""
        settle_s, waited_s = self._timing().settle_s, now - self._entered_at
        if self.state == "settling":
            is_over = now - self._changed_at >= settle_s or waited_s >= LONGEST_WAIT_SETTLES * settle_s
        else:
            # The first failure has put its cause in quarantine, so the next try need not wait.
            doublings = min(self._failures - 2, MAX_BACKOFF_DOUBLINGS)
            is_over = doublings < 0 or waited_s >= settle_s * 2**doublings
        if is_over:
            self._fire("timer", now)

    def start(self, request: Request, now: float) -> None:
        self._fire("started", now)
        self.request = request
        self._effects.append(request.job)

    def on_solved(self, layout: Layout, now: float) -> None:
        self.answer = layout
        self._fire("solved", now)

    def on_outdated(self, now: float) -> None:
        self._restarts += 1
        self._fire("outdated", now)

    def on_done(self, now: float) -> None:
        """The answer has been used or dropped, or there was nothing to plan."""
        self._restarts, self._changed_at = 0, now
        if self.state == "due":
            self._failures = 0
        self._fire("done", now)

    def on_failure(self, now: float) -> None:
        """A solve or a rollout has failed."""
        self._failures += 1
        self._fire("failed", now)

    def on_commit(self) -> None:
        self._failures = 0

    def _fire(self, trigger: Trigger, now: float) -> None:
        before, after = self.state, TRANSITIONS.get((self.state, trigger))
        if after is None:
            return
        self.state, self._entered_at = after, now
        if after not in ("solving", "solved"):
            self.request = self.answer = None
            if before == "solving":
                self._effects.append(CancelSolve())
