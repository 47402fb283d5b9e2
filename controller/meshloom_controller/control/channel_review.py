"""The slowest loop: when to ask whether other channels would serve the traffic better."""

import math
from dataclasses import replace
from typing import Literal

from meshloom_controller.control.cycle import Request
from meshloom_controller.effects import Review, Solve
from meshloom_controller.planning.replanning import was_overloaded
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.expected import expected_demands
from meshloom_controller.state.hold_down import HoldDown
from meshloom_controller.state.mesh import Mesh
from meshloom_schemas.scenario import Demand, Scenario

Subject = Literal["measured", "expected"]
"""The traffic that a review chooses channels for."""

# In settle times:
LASTING_SETTLES = 10
"""How long traffic must have flowed before radios move for it."""
GROWN_SETTLES = 30
"""How long new nodes and links get to find their neighbours before the mesh is spread again."""
IDLE_SETTLES = 200
"""How long traffic must have been over before its channels are given up."""
HOLD_SETTLES = 40
"""The least time between two retunes that a review causes. It doubles while they keep coming."""
RETRIES_WITHOUT_KERNEL = 6


class ChannelReview:
    """One review is owed after each change, so a mesh whose traffic is steady is left alone."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._due_at: dict[Subject, float] = {}
        self._unanswered: Subject | None = "expected"
        """A review that was cancelled or failed. An earlier run may have left the mesh unspread."""
        self._has_traffic = False
        self._hold_down = HoldDown()
        self._retries = RETRIES_WITHOUT_KERNEL

    def on_plan(self, job: Solve, layout: Layout, before: Layout | None, now: float) -> None:
        had_traffic, self._has_traffic = self._has_traffic, bool(job.measured)
        if job.review:
            self._hold_down.count_failure(self._seconds(HOLD_SETTLES), now)
        elif job.measured:
            self._owe("measured", LASTING_SETTLES, now)
        elif had_traffic:
            self._owe("expected", IDLE_SETTLES, now)
        if job.review or job.expected:
            self.on_answer(job, layout.plan.method, now)
        elif before is None or _has_grown(before.scenario, layout.scenario):
            self._owe("expected", GROWN_SETTLES, now)

    def on_answer(self, job: Solve, method: str | None, now: float) -> None:
        """A greedy answer means that the search kernel is still being compiled, so ask again."""
        self._unanswered = None
        if method == "first_fit" and self._retries:
            self._retries -= 1
            self._owe("expected" if job.expected else "measured", LASTING_SETTLES, now)

    def request(self, running: Layout, now: float) -> Request | None:
        """Return the review that is due, if any. Call this only while no solve is under way."""
        if self._unanswered:
            self._owe(self._unanswered, GROWN_SETTLES, now)
            self._unanswered = None
        subject = next((each for each, due_at in self._due_at.items() if now >= due_at), None)
        if subject is None or self._hold_down.holds(now):
            return None
        del self._due_at[subject]
        demands, scenario = self._mesh.demands, running.scenario
        job = Solve(
            scenario,
            running.wiring,
            None,
            self._mesh.config.planning.time_limit_for(len(scenario.nodes)),
            measured=demands.measured_in(scenario.demands),
            elastic=demands.elastic_in(scenario.demands),
        )
        request = (self._for_expected if subject == "expected" else self._for_measured)(job, running, now)
        self._unanswered = subject if request else None
        return request

    def _for_expected(self, job: Solve, running: Layout, now: float) -> Request | None:
        if job.elastic or was_overloaded(running.plan):
            # Real traffic could use more, so no radio is to spare.
            self._owe("expected", IDLE_SETTLES, now)
            return None
        if not (expected := expected_traffic(self._mesh, job.scenario)):
            return None
        job = replace(job, expected=expected, review=Review(running))
        return Request(job, ["other channels suit the expected traffic better"])

    def _for_measured(self, job: Solve, running: Layout, now: float) -> Request | None:
        demands, began_by = job.scenario.demands, now - self._seconds(LASTING_SETTLES)
        young = (each.id for each in demands if self._mesh.demands.sending_since(each) > began_by)
        brief, wanting = job.measured.intersection(young), job.elastic.union(running.plan.unserved)
        # Traffic that is too young may last. Traffic that has paused may start again without a new plan.
        if wanting & brief:
            self._owe("measured", LASTING_SETTLES, now)
        if wanting <= brief or not job.measured:
            return None
        review = Review(running, frozenset(each.id for each in demands) - brief)
        job = replace(job, scenario=self._with_room_to_grow(running, job.measured), review=review)
        return Request(job, ["lasting traffic gains enough from other channels"])

    def _with_room_to_grow(self, running: Layout, measured: frozenset[str]) -> Scenario:
        """A source that does not shape cannot tell that its TCP wants more. A full mesh suggests it."""
        demands = tuple(
            each.model_copy(update={"mbps": 2 * each.mbps})
            if each.id in measured and each.id in running.plan.unserved and not self._mesh.shapes(each.source)
            else each
            for each in running.scenario.demands
        )
        return running.scenario.model_copy(update={"demands": demands})

    def _owe(self, subject: Subject, settles: int, now: float) -> None:
        self._due_at[subject] = min(self._due_at.get(subject, math.inf), now + self._seconds(settles))

    def _seconds(self, settles: int) -> float:
        return settles * self._mesh.config.timing.settle_s


def expected_traffic(mesh: Mesh, scenario: Scenario) -> tuple[Demand, ...]:
    """Only the objective `spread` asks for channels that no demand needs."""
    return (
        expected_demands(scenario, mesh.demands.carried.busiest()) if scenario.objective == "spread" else ()
    )


def _has_grown(old: Scenario, new: Scenario) -> bool:
    return (
        len(new.links) > len(old.links)
        or len(new.channels or ()) > len(old.channels or ())
        or sum(bool(node.gateway) for node in new.nodes) != sum(bool(node.gateway) for node in old.nodes)
    )
