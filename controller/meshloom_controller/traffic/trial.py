"""The search for the rates at which one link loses nothing, as a state machine.

watching  the link has lost packets in one report, or its traffic's destinations have yet to confirm that
cutting   the rates around it are lowered, and further with each report whose loss is not falling fast
cured     the loss has ended, or has fallen as far as cuts can take it.
          The cut holds while other trials end, so that one new plan serves them all
learned   the explanation is stored. The cut holds until the running plan has it
futile    lower rates did not help, so they are restored and the link is left alone for a while
ended     nothing is left to do
"""

from dataclasses import dataclass, field
from typing import Literal

from meshloom_controller.traffic.diagnosis import Diagnosis

State = Literal["watching", "cutting", "cured", "learned", "futile", "ended"]
Trigger = Literal["no_loss", "cut", "falling", "no_help", "stored", "planned"]

# A pair that is not listed leaves the state as it is.
TRANSITIONS: dict[tuple[State, Trigger], State] = {
    ("watching", "no_loss"): "ended",
    ("watching", "cut"): "cutting",
    ("watching", "no_help"): "futile",
    ("cutting", "no_loss"): "cured",
    ("cutting", "cut"): "cutting",
    ("cutting", "falling"): "cutting",
    ("cutting", "no_help"): "futile",
    ("cured", "cut"): "cutting",
    ("cured", "no_help"): "futile",
    ("cured", "stored"): "learned",
    ("learned", "cut"): "cutting",
    ("learned", "no_help"): "futile",
    ("learned", "planned"): "ended",
}


@dataclass(slots=True)
class Trial:
    since: float
    """Only reports of a later time are judged."""
    state: State = "watching"
    cuts: int = 0
    first_loss: float = 0.0
    last_loss: float = 0.0
    found: Diagnosis = field(default_factory=Diagnosis)

    def fire(self, trigger: Trigger, since: float) -> bool:
        """Return whether the trigger applies in the present state."""
        if after := TRANSITIONS.get((self.state, trigger)):
            self.state, self.since = after, since
            if after in ("futile", "ended"):
                self.found = Diagnosis()
        return after is not None
