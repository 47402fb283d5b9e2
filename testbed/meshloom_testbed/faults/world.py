"""Controllers, a broker and routers, joined on one virtual clock. The same seed gives the same run."""

from collections.abc import Callable, Collection
from random import Random

from meshloom_agent.outputs import SendReport
from meshloom_agent.settings import Timing
from meshloom_controller.control.controller import Controller
from meshloom_controller.effects import (
    Allocate,
    CancelSolve,
    Effect,
    Event,
    LayOut,
    PublishDesired,
    PublishLimits,
    PublishShared,
    Save,
    Solve,
)
from meshloom_controller.rollout.layout import lay_out
from meshloom_controller.state.records import Memory
from meshloom_controller.traffic.allocation import allocate
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.wire import Beacon, Desired, Directory, Farewell, Limits, Report
from meshloom_testbed.faults.fake_broker import Delivery, FakeBroker
from meshloom_testbed.faults.host import Host
from meshloom_testbed.simulated.mesh import SimulatedMesh, controller_config

TICK_S = 0.5
ROUNDS_PER_TICK = 3
"""Answers to hellos go out within the tick, as they would within milliseconds."""
TIMING = Timing(probe_s=1.0, dead_after_s=3.0)

Route = tuple[tuple[str, str], ...]
"""The port and parent of each relay between an agent and the broker."""


class World:
    """A whole simulated deployment. Each `tick` runs the agents, the broker and the controllers once."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int = 0,
        in_band: Collection[str] = (),
        config: ControllerConfig | None = None,
        timing: Timing = TIMING,
        off: Collection[str] = (),
    ) -> None:
        self.now = 0.0
        self.random = Random(seed)
        self.mesh = SimulatedMesh(scenario, lambda: self.now, timing, in_band=in_band, peering_s=1.0)
        self.broker = FakeBroker(self.random)
        self.hosts = [Host(config or controller_config(scenario), Memory(controller=self.token()))]
        self.unplugged: set[str] = set()
        """Nodes whose management link is down."""
        self.events: list[Event] = []
        self.log: list[str] = []
        self.before_effect: Callable[[Effect], None] = lambda effect: None
        self.on_delivery: Callable[[Delivery], None] = lambda delivery: None
        """Called just before an agent takes a message."""
        self.on_report: Callable[[str, Report], None] = lambda node, report: None
        """Called with each report that a controller has accepted."""
        self.connections: dict[str, Route] = {}
        self._boots: dict[str, str] = {}
        self.hosts[0].start(self.token(), self.now)
        for node in self.mesh.routers:
            if node in off:
                self.mesh.power_off(node)
            else:
                self.start_agent(node)

    @property
    def controller(self) -> Controller:
        core = self.hosts[0].core
        if core is None:
            raise LookupError("the controller is not running")
        return core

    def token(self) -> str:
        """Draw an id for a store, a controller process or an agent's boot."""
        return f"{self.random.getrandbits(64):016x}"

    def say(self, text: str) -> None:
        self.log.append(f"{self.now:7.1f} {text}")

    def start_agent(self, node: str) -> None:
        self._boots[node] = self.token()
        self.mesh.start_agent(node, self._boots[node])

    def stop_agent(self, node: str) -> None:
        """Kill the process. The router keeps its channels and tables."""
        self._disconnect(node, will=True)
        self.mesh.routers[node].agent = None

    def power_off(self, node: str) -> None:
        self._disconnect(node, will=False)
        self.mesh.power_off(node)

    def run(self, seconds: float) -> None:
        self.run_until(lambda: False, seconds)

    def run_until(self, condition: Callable[[], object], seconds: float) -> bool:
        deadline = self.now + seconds
        while not condition():
            if self.now >= deadline:
                return False
            self.tick()
        return True

    def tick(self) -> None:
        self.now += TICK_S
        self._update_connections()
        for _ in range(ROUNDS_PER_TICK):
            for node, router in self.mesh.routers.items():
                if router.agent and router.agent.wake_at <= self.now:
                    self._step_agent(node)
        for delivery in self.broker.due(self.now):
            self._deliver(delivery)
        for host in self.hosts:
            host.finish_solve(self.now)
            for effect in host.core.step(self.now) if host.core else ():
                self.before_effect(effect)
                if host.core:
                    self._carry_out(host, effect)
        for delivery in self.broker.due(self.now):
            self._deliver(delivery)

    def _step_agent(self, node: str) -> None:
        for output in self.mesh.step(node):
            if not isinstance(output, SendReport):
                self.say(f"{node}: {output.text}")
            elif node in self.connections and self._route(node) == self.connections[node]:
                self.broker.send(Delivery(node, output.report), self.now)

    def _route(self, node: str) -> Route | None:
        """Follow parents to a root, as the relayed TCP connection does. None if it cannot be made."""
        route: Route = ()
        air = self.mesh.air
        while len(route) <= len(self.mesh.routers):
            router = self.mesh.routers[node]
            if router.agent is None or not self.broker.up:
                return None
            if not router.settings.in_band:
                return None if node in self.unplugged else route
            parent = router.agent.parent
            if parent is None or not air.mbps(router.radios.ports[parent.port], air.by_mac[parent.mac]):
                return None
            route, node = (*route, (parent.port, parent.mac)), air.by_mac[parent.mac].node
        return None

    def _update_connections(self) -> None:
        broker = self.broker
        for node, router in self.mesh.routers.items():
            route = self._route(node)
            if route == self.connections.get(node):
                continue
            if node in self.connections:
                self._disconnect(node, will=self.random.random() < 0.5)
            elif route is not None and router.agent:
                self.connections[node] = route
                router.agent.on_broker(True, self.now)
                for message in (broker.directory, broker.desired.get(node)):
                    if message:
                        broker.send(Delivery(node, message), self.now)
        for host in self.hosts:
            if host.core and host.connected != broker.up:
                host.connected = broker.up
                host.core.on_broker(broker.up, self.now)
                if broker.up and broker.beacon:
                    host.core.on_beacon(broker.beacon, self.now, retained=True)

    def _disconnect(self, node: str, *, will: bool) -> None:
        if self.connections.pop(node, None) is None:
            return
        if agent := self.mesh.routers[node].agent:
            agent.on_broker(False, self.now)
        if will and self.broker.up:
            self.broker.send(Delivery(node, Farewell(self._boots[node])), self.now)

    def _deliver(self, delivery: Delivery) -> None:
        node, message = delivery.node, delivery.message
        if isinstance(message, Desired | Limits | Directory):
            agent = self.mesh.routers[node].agent if node in self.connections else None
            if agent and self._route(node) == self.connections[node]:
                self.on_delivery(delivery)
                if isinstance(message, Desired):
                    agent.on_desired(message, self.now)
                elif isinstance(message, Limits):
                    agent.on_limits(message, self.now)
                else:
                    agent.on_directory(message, self.now)
            return
        for core in (host.core for host in self.hosts if host.core and host.connected):
            if isinstance(message, Report):
                if core.on_report(node, message, self.now):
                    self.on_report(node, message)
            elif isinstance(message, Farewell):
                core.on_farewell(node, message, self.now)
            else:
                core.on_beacon(message, self.now, retained=False)

    def _carry_out(self, host: Host, effect: Effect) -> None:
        broker = self.broker
        match effect:
            case Event():
                self.events.append(effect)
                self.say(effect.text)
            case Save():
                host.save(effect, self.now)
            case LayOut() if host.core:
                host.core.on_laid_out(lay_out(effect.scenario, effect.plan, effect.wiring), self.now)
            case Solve():
                host.begin_solve(effect, self.now)
            case Allocate() if host.core:
                host.core.on_allocated(effect, allocate(effect.paths, effect.wants))
            case CancelSolve():
                host.cancel_solve()
            case _ if not (broker.up and host.connected) or (host.core and host.core.store_problem):
                pass
            case PublishDesired(node, None):
                broker.desired.pop(node, None)
            case PublishDesired(node, Desired() as state):
                broker.desired[node] = state
                broker.send(Delivery(node, state), self.now)
            case PublishLimits(node, limits):
                broker.send(Delivery(node, limits), self.now)
            case PublishShared(Directory() as directory):
                broker.directory = directory
                for node in self.connections:
                    broker.send(Delivery(node, directory), self.now)
            case PublishShared(Beacon() as beacon):
                broker.beacon = beacon
                broker.send(Delivery("", beacon), self.now)
