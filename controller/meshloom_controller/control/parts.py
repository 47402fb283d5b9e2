"""Builds the controller's parts. Each owns one piece of state, and is listed after those that it reads."""

from meshloom_controller.control.command_handler import CommandHandler
from meshloom_controller.control.cycle import PlanningCycle
from meshloom_controller.control.leadership import Leadership
from meshloom_controller.control.liveness import Liveness
from meshloom_controller.control.mode import ControllerMode
from meshloom_controller.control.persistence import Persistence
from meshloom_controller.control.replanner import Replanner
from meshloom_controller.effects import Log
from meshloom_controller.rollout.detours import Detours
from meshloom_controller.rollout.driver import RolloutDriver
from meshloom_controller.rollout.history import Deployment, History
from meshloom_controller.rollout.outbox import Outbox
from meshloom_controller.rollout.steady_state import SteadyState
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.records import Intent, Memory, PlanRecord
from meshloom_controller.traffic.rate_loop import RateLoop
from meshloom_schemas.config import ControllerConfig


class Parts:
    def __init__(
        self,
        config: ControllerConfig,
        memory: Memory,
        running: PlanRecord | None,
        log: Log,
        now: float,
        *,
        instance: str,
        take_over: bool,
    ) -> None:
        # What the controller knows
        self.mesh = mesh = Mesh(config, memory, log, now)
        self.liveness = Liveness(mesh)
        self.history = history = History(memory.last_plan, log)
        self.persistence = Persistence(memory)
        self.outbox = outbox = Outbox(memory)
        self.leadership = Leadership(outbox, instance, take_over=take_over)
        # The three state machines
        self.mode = mode = ControllerMode(log)
        self.cycle = cycle = PlanningCycle(lambda: mesh.config.timing, now)
        deployed = Deployment.of(running) if running else None
        self.driver = driver = RolloutDriver(mesh, outbox, history, deployed, log)
        # What acts on the mesh
        self.detours = Detours(mesh, driver)
        self.steady_state = SteadyState(mesh, outbox, driver)
        self.replanner = Replanner(mesh, mode, cycle, driver, history, log)
        self.rates = RateLoop(mesh)
        self.commands = CommandHandler(
            memory.intent, mesh, self.liveness, self.leadership, mode, cycle, history, driver, outbox
        )

    @property
    def intent(self) -> Intent:
        return self.commands.intent

    @property
    def running(self) -> PlanRecord | None:
        return self.driver.running.record if self.driver.running else None

    def memory(self) -> Memory:
        """Return what the store must keep for the next start."""
        running = self.running
        return Memory(
            controller=self.outbox.controller,
            epoch=self.outbox.epoch,
            version=self.outbox.version,
            running_plan=running.summary.id if running else None,
            last_plan=self.history.last_plan,
            intent=self.intent,
            claims=self.mesh.claims.by_node,
            carried=self.mesh.demands.carried.busiest(),
            lost_links=self.mesh.links_outside(running.scenario) if running else (),
            learned=tuple(self.mesh.links.learned) or None,
        )
