"""The controller's mode, as a state machine. The mode says what the controller may do.

starting    not in charge yet; publishes nothing
standby     another controller runs this mesh; publishes nothing
holding     in charge, but cannot see or reach the mesh, so the running plan is left as it is
paused      an operator has stopped planning
observing   plans, and waits for an operator's approval
active      plans and rolls out
"""

from typing import Literal, get_args

from meshloom_controller.effects import Event, Log
from meshloom_controller.state.view import Mode

Condition = Literal["other_controller", "possible_twin", "out_of_contact", "paused", "observe_only", "ready"]
"""What the controller finds each time that it looks. The first that holds is the one that counts."""

NOT_IN_CHARGE: tuple[Mode, ...] = ("starting", "standby")
IN_CHARGE: tuple[Mode, ...] = ("holding", "paused", "observing", "active")
ANY: tuple[Mode, ...] = get_args(Mode)

_ROWS: tuple[tuple[tuple[Mode, ...], Condition, Mode], ...] = (
    (ANY, "other_controller", "standby"),
    (ANY, "possible_twin", "starting"),
    (NOT_IN_CHARGE, "out_of_contact", "starting"),
    (IN_CHARGE, "out_of_contact", "holding"),
    (ANY, "paused", "paused"),
    (ANY, "observe_only", "observing"),
    (ANY, "ready", "active"),
)
TRANSITIONS = {(mode, condition): after for modes, condition, after in _ROWS for mode in modes}


class ControllerMode:
    def __init__(self, log: Log) -> None:
        self._log = log
        self.state: Mode = "starting"
        self.reason = ""

    @property
    def is_in_charge(self) -> bool:
        return self.state in IN_CHARGE

    @property
    def may_roll_out(self) -> bool:
        """Whether a plan can go out, at least on an operator's command."""
        return self.state in ("paused", "observing", "active")

    @property
    def may_plan(self) -> bool:
        return self.state in ("observing", "active")

    @property
    def is_active(self) -> bool:
        """Whether the controller changes the mesh by itself."""
        return self.state == "active"

    def on_condition(self, condition: Condition, reason: str) -> None:
        before, self.state, self.reason = self.state, TRANSITIONS[self.state, condition], reason
        if self.state != before:
            self._log(Event("mode_changed", ": ".join(filter(None, (self.state, reason)))))
