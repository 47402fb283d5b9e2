"""The controller's core, as the service sees it. Sockets, clocks, processes and disks stay outside.

Inputs only mark work. Each `step` does that work, and returns the effects for the service to carry out.
To read on:

parts.py        the parts, each of which owns one piece of state
step.py         what a step does, in order
mode.py         what the controller may do: a state machine, fed by mode_check.py
cycle.py        when the planner runs: a state machine, whose work replanner.py does
requests.py     what the planner is asked after a change; channel_review.py asks when traffic has lasted
solves/         how such a request is answered, off the event loop
rollout/        how a plan is put in place: the third state machine
"""

from collections.abc import Iterator, Mapping

from meshloom_controller.commands import Command
from meshloom_controller.control.mode_check import ModeCheck
from meshloom_controller.control.overview import link_views, node_views
from meshloom_controller.control.parts import Parts
from meshloom_controller.control.step import Step
from meshloom_controller.control.warnings import Warnings
from meshloom_controller.effects import Allocate, Effect, Event, NoGain, Save, Solve, SolveFailure
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.records import Memory, PlanRecord
from meshloom_controller.state.scenario import operator_demands
from meshloom_controller.state.view import MeshView, OperatorWarning, TrafficView
from meshloom_controller.traffic.meter import Pair
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.wire import Beacon, Farewell, Report


class Controller:
    def __init__(
        self,
        config: ControllerConfig,
        memory: Memory,
        running: PlanRecord | None,
        *,
        instance: str,
        now: float,
        take_over: bool = False,
        interrupted: PlanRecord | None = None,
    ) -> None:
        self._logged: list[Event] = []
        log = self._logged.append
        self._parts = Parts(config, memory, running, log, now, instance=instance, take_over=take_over)
        self._mode_check = ModeCheck(self._parts, interrupted)
        self._step = Step(self._parts, self._mode_check, log)
        for record in filter(None, (running, interrupted)):
            self._parts.mesh.resume(record, operator_demands(config, memory.intent), now)

    @property
    def running(self) -> PlanRecord | None:
        return self._parts.running

    @property
    def proposed(self) -> PlanRecord | None:
        return self._parts.history.proposed.record if self._parts.history.proposed else None

    @property
    def store_problem(self) -> str:
        return self._parts.persistence.problem

    @property
    def is_changing(self) -> bool:
        """A plan is due, being made or being rolled out. Safe to read from any thread."""
        parts = self._parts
        is_planning = parts.mode.may_plan and parts.cycle.state in ("due", "solving", "solved")
        return is_planning or parts.driver.phase != "idle"

    # Inputs

    def on_report(self, node: str, report: Report, now: float) -> bool:
        """Return False for a report that is stale, repeated, or from one node too many."""
        parts = self._parts
        if not parts.mesh.on_report(node, report, now):
            return False
        parts.rates.on_report(node, report)
        parts.rates.correction.on_report(node, now)
        if parts.mode.is_in_charge:
            parts.outbox.on_report(node, report.running, now)
        return True

    def on_farewell(self, node: str, farewell: Farewell, now: float) -> None:
        self._parts.mesh.on_farewell(node, farewell, now)

    def on_beacon(self, beacon: Beacon, now: float, *, retained: bool) -> None:
        self._parts.leadership.on_beacon(beacon, now, retained=retained)

    def on_broker(self, connected: bool, now: float) -> None:
        self._parts.liveness.on_broker(connected, now)
        self._parts.outbox.send_all_again()
        self._mode_check.invalidate()

    def on_saved(self, save: Save, problem: str, now: float) -> None:
        """Answer a Save effect. After a failure, what the same step wanted published must be dropped."""
        if bool(problem) != bool(self.store_problem):
            self._parts.outbox.send_all_again()
            self._mode_check.invalidate()
        self._parts.persistence.on_saved(save, problem, now)

    def on_solved(self, job: Solve, answer: Layout | NoGain | SolveFailure, now: float) -> None:
        self._parts.replanner.on_answer(job, answer, now)

    def on_laid_out(self, layout: Layout, now: float) -> None:
        parts = self._parts
        self._mode_check.run(now)
        parts.detours.on_layout(layout, parts.liveness.present if parts.mode.is_active else None, now)

    def on_allocated(self, job: Allocate, mbps: Mapping[Pair, float]) -> None:
        self._parts.rates.on_allocated(job, mbps)

    def reconfigure(self, config: ControllerConfig, now: float) -> None:
        self._parts.mesh.reconfigure(config)
        self._mode_check.invalidate()
        if not config.observe_only:
            self._parts.history.withdraw_proposal("observe-only mode ended")

    def command(self, command: Command, now: float) -> None:
        """Raises Refused."""
        self._mode_check.run(now)
        self._step.obey(command, now)
        self._parts.cycle.on_command(now)
        self._mode_check.invalidate()

    # Outputs

    def step(self, now: float) -> list[Effect]:
        effects = self._step.run(now)
        effects[:0] = self._logged
        self._logged.clear()
        return effects

    def view(self, now: float) -> MeshView:
        parts = self._parts
        intent, traffic = parts.intent, parts.rates.views(now)
        return MeshView(
            mode=parts.mode.state,
            reason=parts.mode.reason or parts.replanner.trouble,
            phase=parts.driver.phase,
            solving=parts.cycle.state == "solving",
            plan_id=self.running.summary.id if self.running else None,
            proposed_plan_id=self.proposed.summary.id if self.proposed else None,
            intent=intent,
            nodes=node_views(parts.mesh, parts.driver, parts.outbox, intent, now),
            links=link_views(parts.mesh, now, self.running),
            warnings=tuple(self._warnings(traffic, now)),
            traffic=traffic,
            learned=tuple(parts.mesh.links.learned),
        )

    def _warnings(self, traffic: tuple[TrafficView, ...], now: float) -> Iterator[OperatorWarning]:
        parts = self._parts
        if parts.replanner.trouble:
            yield OperatorWarning("planning", parts.replanner.trouble)
        # Until the nodes have had time to report, every one of them would look absent.
        if parts.mode.is_in_charge and not parts.liveness.awaiting_reports:
            is_planning = parts.cycle.state != "idle" or parts.driver.phase != "idle"
            intent, mode = parts.intent, parts.mode.state
            yield from Warnings(parts.mesh, intent, self.running, mode, is_planning=is_planning).find(
                traffic, now
            )
