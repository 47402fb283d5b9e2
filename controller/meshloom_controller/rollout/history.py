"""Plans' numbers and outcomes, and the plan that waits for approval."""

from dataclasses import dataclass

from meshloom_controller.effects import Event, Log
from meshloom_controller.rollout.changes import describe_changes
from meshloom_controller.rollout.layout import Layout, lay_out
from meshloom_controller.state.causes import abridged
from meshloom_controller.state.records import PlanOutcome, PlanRecord, PlanSummary
from meshloom_controller.text import counted


@dataclass(frozen=True, slots=True)
class Deployment:
    """A plan from the history, with the tables that put it on the routers."""

    record: PlanRecord
    layout: Layout
    is_detour: bool = False
    """The layout is the record's plan without the links and nodes that have been lost since."""

    @classmethod
    def of(cls, record: PlanRecord) -> "Deployment":
        return cls(record, lay_out(record.scenario, record.plan, record.wiring))

    @property
    def name(self) -> str:
        return f"{'a detour from ' if self.is_detour else ''}plan {self.record.summary.id}"


class History:
    def __init__(self, last_plan: int, log: Log) -> None:
        self._log = log
        self._unsaved: dict[int, PlanRecord] = {}
        self.last_plan = last_plan
        self.proposed: Deployment | None = None

    def add(self, layout: Layout, causes: list[str], running: PlanRecord | None) -> Deployment:
        """Give a new plan its number, and say how it differs from the running one."""
        self.last_plan += 1
        summary = PlanSummary(id=self.last_plan, causes=abridged(causes))
        # Its parts are valid, and checking a large scenario again would hold up the event loop.
        record = PlanRecord.model_construct(
            summary=summary, scenario=layout.scenario, plan=layout.plan, wiring=layout.wiring
        )
        changes = abridged(describe_changes(running, record))
        record = record.model_copy(update={"summary": summary.model_copy(update={"changes": changes})})
        plan = layout.plan
        served = f"{plan.served_mbps or 0:.4g} of {plan.asked_mbps or 0:.4g} Mbit/s"
        why = "; ".join(causes[:3]) + (f"; and {len(causes) - 3} more" if len(causes) > 3 else "")
        channels = counted(plan.channels_used, "channel")
        self._log(Event("plan_made", f"plan {summary.id} serves {served} on {channels}, because: {why}"))
        self.withdraw_proposal(f"replaced by plan {summary.id}")
        return Deployment(record, layout)

    def set_outcome(self, record: PlanRecord, outcome: PlanOutcome, note: str = "") -> PlanRecord:
        if self.proposed and self.proposed.record.summary.id == record.summary.id:
            self.proposed = None
        summary = record.summary.model_copy(update={"outcome": outcome, "note": note})
        record = self._unsaved[summary.id] = record.model_copy(update={"summary": summary})
        return record

    def propose(self, deployment: Deployment) -> None:
        self.proposed = Deployment(self.set_outcome(deployment.record, "proposed"), deployment.layout)

    def withdraw_proposal(self, why: str) -> None:
        if self.proposed:
            self.set_outcome(self.proposed.record, "superseded", why)

    def take_unsaved(self) -> dict[int, PlanRecord]:
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved
