"""The controller's state in brief, and the plans that requests name."""

from collections.abc import Iterable
from importlib.metadata import version
from itertools import groupby
from typing import Any

from meshloom_controller.control.controller import Controller
from meshloom_controller.service.control_loop import ControlLoop
from meshloom_controller.service.http.replies import Failure
from meshloom_controller.service.store import Store
from meshloom_controller.state.learned import describe_factor
from meshloom_controller.state.records import PlanRecord
from meshloom_controller.state.view import MeshView, OperatorWarning

VERSION = version("meshloom")
MOST_WARNINGS = 100
"""Of each kind, so that one kind cannot bury the others."""
MOST_LEARNED = 500
PLAN_TABLES = {"version", "radios", "routes", "unserved", "shortfalls"}


def current_record(core: Controller) -> PlanRecord | None:
    """Return the last committed plan or, before there is one, a plan that waits for approval."""
    return core.running or core.proposed


def status_of(control: ControlLoop) -> dict[str, Any]:
    view = control.view()
    standby = view.reason if view.mode == "standby" else ""
    problems = [each for each in (control.store_problem, control.broker.problem, standby) if each]
    record = current_record(control.core)
    return {
        "version": VERSION,
        "ready": not problems,
        "problems": problems,
        "warnings": _abridged(view.warnings),
        "mode": view.mode,
        "reason": control.store_problem or view.reason,
        "phase": view.phase,
        "solving": view.solving,
        "plan_id": view.plan_id,
        "proposed_plan_id": view.proposed_plan_id,
        "intent": view.intent.to_data(),
        "counts": {
            "nodes": len(view.nodes),
            "online": sum(node.online for node in view.nodes),
            "in_sync": sum(node.in_sync for node in view.nodes),
            "links": len(view.links),
            "links_up": sum(link.state == "up" for link in view.links),
        },
        "measured": {
            "offered_mbps": _total(each.offered_mbps for each in view.traffic),
            "delivered_mbps": _total(each.delivered_mbps for each in view.traffic),
        },
        "learned": _learned(view),
        "plan": record and {"id": record.summary.id, **record.plan.model_dump(exclude=PLAN_TABLES)},
    }


def _learned(view: MeshView) -> list[dict[str, Any]]:
    labels = {node.id: node.label for node in view.nodes if node.label} if view.learned else {}
    newest = sorted(view.learned, key=lambda entry: entry.age_s)[:MOST_LEARNED]
    return [each.model_dump() | {"text": describe_factor(each, labels)} for each in newest]


def _total(rates: Iterable[float | None]) -> float | None:
    counted = [mbps for mbps in rates if mbps is not None]
    return round(sum(counted), 3) if counted else None


def _abridged(warnings: Iterable[OperatorWarning]) -> list[str]:
    sentences = []
    for kind, group in groupby(warnings, key=lambda warning: warning.kind):
        texts = [warning.text for warning in group]
        sentences += texts[:MOST_WARNINGS]
        if len(texts) > MOST_WARNINGS:
            sentences.append(f"there are {len(texts) - MOST_WARNINGS:,} more {kind} warnings")
    return sentences


async def stored_record(control: ControlLoop, plan_id: int) -> PlanRecord:
    record = await control.store.call(lambda store: store.record(plan_id))
    if record is None:
        raise Failure(404, f"plan {plan_id} is not in the history")
    return record


async def committed_before(control: ControlLoop, plan_id: int) -> PlanRecord | None:
    """Return the plan that was running when this one was made, if the history still has it."""
    history = await control.store.call(Store.history)
    earlier = [each.id for each in history if each.id < plan_id and each.outcome == "committed"]
    return await stored_record(control, earlier[0]) if earlier else None
