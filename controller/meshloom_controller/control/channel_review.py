"""The slowest loop: when to ask whether other channels would serve the traffic better."""

import math

from meshloom_controller.control.cycle import Request
from meshloom_controller.effects import Review, Solve
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.expected import expected_demands
from meshloom_controller.state.hold_down import HoldDown
from meshloom_controller.state.mesh import Mesh
from meshloom_schemas.scenario import Demand, Scenario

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
        self._has_traffic = False
        self._due_at = math.inf
        self._hold_down = HoldDown()
        self._retries = RETRIES_WITHOUT_KERNEL

    def on_plan(self, job: Solve, layout: Layout, before: Layout | None, now: float) -> None:
        had_traffic, self._has_traffic = self._has_traffic, bool(job.measured)
        if job.review:
            self._hold_down.count_failure(self._seconds(HOLD_SETTLES), now)
        if job.review or job.expected:
            self.on_reviewed(layout.plan.method, now)
        if job.measured and not job.review:
            self._owe(LASTING_SETTLES, now)
        elif had_traffic and not job.measured:
            self._due_at = now + self._seconds(IDLE_SETTLES)
        elif not (job.review or job.expected) and _has_grown(before, layout):
            self._owe(GROWN_SETTLES, now)

    def on_reviewed(self, method: str | None, now: float) -> None:
        """A greedy answer means that the search kernel is still being compiled, so ask again."""
        if method == "first_fit" and self._retries:
            self._retries -= 1
            self._owe(LASTING_SETTLES, now)

    def request(self, running: Layout, now: float) -> Request | None:
        """Return the review that is due, if any."""
        if now < self._due_at or self._hold_down.holds(now):
            return None
        self._due_at, mesh, scenario = math.inf, self._mesh, running.scenario
        limit_s, lasting_s = (
            mesh.config.planning.time_limit_for(len(scenario.nodes)),
            self._seconds(LASTING_SETTLES),
        )
        measured = mesh.demands.measured_in(scenario.demands)
        if not measured:
            expected = expected_traffic(mesh, scenario)
            job = Solve(scenario, running.wiring, None, limit_s, expected=expected, review=Review(running))
            return Request(job, ["other channels suit the expected traffic better"]) if expected else None
        since = {
            each.id: mesh.demands.sending_since(each) for each in scenario.demands if each.id in measured
        }
        brief = {name for name in measured if now - since[name] < lasting_s}
        elastic = mesh.demands.elastic_in(scenario.demands)
        wanting = elastic.union(running.plan.unserved)
        # Traffic that is too young may last. Traffic that has paused may start again without a new plan.
        if wanting & brief:
            self._owe(LASTING_SETTLES, now)
        if wanting <= brief:
            return None
        review = Review(running, frozenset(each.id for each in scenario.demands) - brief)
        scenario = self._with_room_to_grow(running, measured)
        job = Solve(
            scenario, running.wiring, None, limit_s, measured=measured, elastic=elastic, review=review
        )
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

    def _owe(self, settles: int, now: float) -> None:
        self._due_at = min(self._due_at, now + self._seconds(settles))

    def _seconds(self, settles: int) -> float:
        return settles * self._mesh.config.timing.settle_s


def expected_traffic(mesh: Mesh, scenario: Scenario) -> tuple[Demand, ...]:
    """Only the objective `spread` asks for channels that no demand needs."""
    return (
        expected_demands(scenario, mesh.demands.carried.busiest()) if scenario.objective == "spread" else ()
    )


def _has_grown(before: Layout | None, after: Layout) -> bool:
    old, new = before.scenario if before else None, after.scenario
    return (
        old is None
        or len(new.links) > len(old.links)
        or len(new.channels or ()) > len(old.channels or ())
        or sum(bool(node.gateway) for node in new.nodes) != sum(bool(node.gateway) for node in old.nodes)
    )
