"""Does the work of each state of the planning cycle: asks the planner, and hands its plan on."""

from collections.abc import Collection

from meshloom_controller.control.channel_review import ChannelReview
from meshloom_controller.control.cycle import PlanningCycle, Request
from meshloom_controller.control.mode import ControllerMode
from meshloom_controller.control.requests import full_search, replan
from meshloom_controller.effects import Event, Log, NoGain, Solve, SolveFailure
from meshloom_controller.rollout.driver import RolloutDriver
from meshloom_controller.rollout.fit import obstacle
from meshloom_controller.rollout.history import History
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.records import Intent
from meshloom_controller.state.scenario import build_scenario
from meshloom_schemas.scenario import Scenario

SEARCHES_AFTER = {"kept": 1, "repair": 1, "first_fit": 6}
"""Full searches to try after a quick method. First fit means that the kernel is still being compiled."""
NO_PLAN_HOLD_DOWNS = 20
"""The planner's "no plan" is no proof, so it is asked again after this many hold-down periods."""


class Replanner:
    def __init__(
        self,
        mesh: Mesh,
        mode: ControllerMode,
        cycle: PlanningCycle,
        driver: RolloutDriver,
        history: History,
        log: Log,
    ) -> None:
        self._mesh = mesh
        self._mode = mode
        self._cycle = cycle
        self._driver = driver
        self._history = history
        self._log = log
        self._review = ChannelReview(mesh)
        self._searches_left = 0
        self._shared_out = frozenset[str]()
        """The elastic demands that the newest plan gives their fair share."""
        self._outdated: Layout | None = None
        """A plan that the mesh overtook. Before any plan runs, it is the best start for the next solve."""
        self._no_plan: tuple[Scenario, float] | None = None
        """The scenario for which the planner found no channels, and when to ask again."""
        self.trouble = ""

    def on_idle(self, now: float) -> None:
        running = self._driver.running
        is_settled = not (self._no_plan or self._history.proposed or (running and running.is_detour))
        if self._no_plan and now >= self._no_plan[1]:
            self._no_plan = None
            self._cycle.on_change(now)
        elif self._searches_left and self._cycle.is_quiet(now) and not self._history.proposed:
            self._searches_left -= 1
            if request := full_search(self._mesh, self._driver.running):
                self._cycle.start(request, now)
        elif running and is_settled and (review := self._review.request(running.layout, now)):
            self._cycle.start(review, now)

    def on_due(self, present: Collection[str], intent: Intent, drifted: list[str], now: float) -> None:
        mesh, proposed, running = self._mesh, self._history.proposed, self._driver.running
        scenario, wiring = build_scenario(mesh, present, intent, now)
        if self._no_plan and self._no_plan[0] == scenario:
            scenario, wiring = build_scenario(mesh, present, intent, now, frozen=True)
        else:
            self._no_plan = None
        drifted = [] if proposed else drifted
        if request := replan(
            mesh,
            scenario,
            wiring,
            proposed or running,
            running,
            self._outdated,
            drifted,
            now,
            self._shared_out,
        ):
            self._cycle.start(request, now)
        else:
            self._clear_trouble()
            self._cycle.on_done(now)

    def on_answer(self, job: Solve, answer: Layout | NoGain | SolveFailure, now: float) -> None:
        request = self._cycle.request
        if request is None or request.job is not job:
            return  # The solve was cancelled.
        if isinstance(answer, Layout):
            self._clear_trouble()
            self._cycle.on_solved(answer, now)
            return
        if isinstance(answer, NoGain):
            self._review.on_answer(job, answer.method, now)
            self._cycle.on_done(now)
            return
        self._log(Event("plan_failed", f"planning failed: {answer.text}"))
        if answer.cause == "no_plan" and not (job.improve or job.review):
            self.trouble = f"planning failed, so only routes are planned: {answer.text}"
            ask_again_at = now + NO_PLAN_HOLD_DOWNS * self._mesh.config.timing.hold_down_s
            self._no_plan = self._no_plan or (job.scenario, ask_again_at)
        else:
            self.trouble = f"planning failed, and will be tried again: {answer.text}"
        self._cycle.on_failure(now)

    def on_solved(self, request: Request, layout: Layout, present: Collection[str], now: float) -> None:
        """Roll the plan out or propose it, unless the mesh has moved on or the plan changes nothing."""
        cycle, running, job = self._cycle, self._driver.running, request.job
        if not self._mode.may_plan or (job.improve and running and layout.tables == running.layout.tables):
            cycle.on_done(now)
            return
        has_newcomers = len(present) > len(layout.radios) and cycle.may_restart
        if has_newcomers or obstacle(self._mesh, layout, present, now):
            self._outdated = layout
            cycle.on_outdated(now)
            return
        was_cut_short = job.time_limit_s < self._mesh.config.planning.time_limit_for(len(job.scenario.nodes))
        searches = SEARCHES_AFTER.get(layout.plan.method or "", int(was_cut_short))
        self._outdated, self._searches_left = None, 0 if job.improve else searches
        self._shared_out = job.elastic if job.keep_channels or job.review else self._shared_out & job.measured
        self._review.on_plan(job, layout, running.layout if running else None, now)
        deployment = self._history.add(layout, request.causes, running.record if running else None)
        if self._mode.is_active:
            self._driver.begin(deployment, now)
        else:
            self._history.propose(deployment)
        cycle.on_done(now)

    def _clear_trouble(self) -> None:
        if self._no_plan is None:
            self.trouble = ""
