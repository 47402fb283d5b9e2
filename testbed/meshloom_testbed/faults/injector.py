"""The faults of a fault run. Each schedules its own repair, unless it is meant to last."""

import heapq
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from random import Random

from meshloom_controller.commands import AddDemand, Command, Drain, Pause, PinRadio, Refused, RollBack
from meshloom_controller.effects import Effect, Event, PublishDesired, SolveFailure
from meshloom_controller.state.links import Ends, ends_of
from meshloom_schemas.channels import channel_of
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.wire import Desired
from meshloom_testbed.faults.fake_broker import Impairment
from meshloom_testbed.faults.world import World

Fault = Callable[[], None]

ROLLOUT_EVENTS = ("rollout_started", "rollout_step", "rollout_committed", "rollout_rolled_back")
STEP_FAULT_CHANCE = 0.12


class Injector:
    def __init__(self, world: World, random: Random) -> None:
        self._world = world
        self._host = world.hosts[0]
        self._random = random
        self._names = list(world.mesh.routers)
        self._links = [ends_of(link.source, link.target) for link in world.mesh.scenario.links]
        self._repairs: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()
        self._held: set[tuple[int, str]] = set()
        self._armed: Fault | None = None
        """Strikes between two effects of the rollout step under way."""
        self._is_on = True
        self.counts: Counter[str] = Counter()
        crashes = [self._crash_controller, self._crash_broker, self._crash_agent, self._reboot]
        common = [*crashes, self._cut_link, self._double_failure, self._unplug, self._fill_store]
        self._at_steps = [*common, self._cut_link, self._break_forwarding, self._break_forwarding]
        self._at_any_time = [
            *(*common, self._partition, self._fail_with_controller_down, self._impair_broker),
            *(self._break_radio, self._break_radio, self._break_forwarding),
            *(self._break_solver, self._slow_solver, self._drain, self._roll_back),
            *(self._change_demand, self._pin, self._pin),
            *[self._retune_and_reroute] * 4,
        ]
        for node in sorted(world.mesh.air.off):
            self._start_later(node, 30, 80)

    @property
    def has_repairs(self) -> bool:
        return bool(self._repairs)

    def inject_any(self) -> None:
        self._inject(self._random.choice(self._at_any_time))

    def change_the_plan(self) -> None:
        """Give one of the operator's commands that lead to a rollout."""
        self._random.choice((self._change_demand, self._change_demand, self._pin, self._drain))()

    def stop(self) -> None:
        self._is_on, self._armed = False, None

    def undo_commands(self) -> None:
        """Lift pins and pauses again, since a controller that was down or could not store missed that."""
        intent = self._world.controller.view(self._world.now).intent
        for pin in intent.pins:
            self._command(PinRadio(pin.node, pin.radio, None))
        if intent.paused:
            self._command(Pause(paused=False))

    def make_due_repairs(self) -> None:
        while self._repairs and self._repairs[0][0] <= self._world.now:
            heapq.heappop(self._repairs)[2]()

    def before_effect(self, effect: Effect) -> None:
        """Inject faults into rollouts: between any two of the effects that make up a step."""
        chance = self._random.random
        if self._is_on and isinstance(effect, Event) and effect.kind in ROLLOUT_EVENTS:
            if chance() < STEP_FAULT_CHANCE:
                self._armed = self._random.choice(self._at_steps)
                step = effect.text.split()[-1] if effect.kind == "rollout_step" else effect.kind
                self.counts[f"faults at the step: {step.removeprefix('rollout_')}"] += 1
        elif self._armed and chance() < 0.4:
            fault, self._armed = self._armed, None
            self._inject(fault)
        if self._is_on and isinstance(effect, PublishDesired) and effect.state:
            self._cut_off_at_retune(effect.node, effect.state)

    def _cut_off_at_retune(self, node: str, state: Desired) -> None:
        """Now and then, cut all links of an in-band node just after it has the order to retune."""
        router = self._world.mesh.routers[node]
        if not (state.retune_after_s and router.settings.in_band):
            return
        # Few retunes bring new tables, and those are the only ones that test the revert of tables.
        if state.tables != router.forwarder.tables or self._random.random() < 0.06:
            self.counts["cut off at a retune"] += 1
            self._later(lambda: self._cut({ends for ends in self._links if node in ends}, 16, 30), 1, 1)

    def _inject(self, fault: Fault) -> None:
        name = fault.__name__.strip("_").replace("_", " ")
        self.counts[name] += 1
        self._world.say(f"FAULT {name}")
        fault()

    def _later(self, repair: Callable[[], object], soonest_s: float, latest_s: float) -> None:
        due = self._world.now + self._random.uniform(soonest_s, latest_s)
        heapq.heappush(self._repairs, (due, next(self._order), repair))

    def _set_for(self, part: object, name: str, value: object, soonest_s: float, latest_s: float) -> None:
        """Change a setting of a simulated part for a while, unless an earlier fault still holds it."""
        usual, key = getattr(part, name), (id(part), name)

        def repair() -> None:
            setattr(part, name, usual)
            self._held.remove(key)

        if key not in self._held:
            self._held.add(key)
            setattr(part, name, value)
            self._later(repair, soonest_s, latest_s)

    def _node(self) -> str:
        node = self._random.choice(self._names)
        self._world.say(f"      at {node}")
        return node

    # The controller and the broker

    def _crash_controller(self, soonest_s: float = 0.0) -> None:
        world, host = self._world, self._host
        if host.core:
            host.crash()
            self._later(lambda: host.start(world.token(), world.now), soonest_s, 40)

    def _crash_broker(self) -> None:
        broker = self._world.broker
        if broker.up:
            broker.crash()
            self._later(lambda: setattr(broker, "up", True), 1, 40)

    def _impair_broker(self) -> None:
        uniform = self._random.uniform
        impairment = Impairment(loss=uniform(0, 0.5), repeats=uniform(0, 0.5), delay_s=uniform(0, 8))
        self._set_for(self._world.broker, "impairment", impairment, 10, 60)

    def _fill_store(self) -> None:
        self._set_for(self._host, "store_problem", "the disk is full", 1, 45)

    def _break_solver(self) -> None:
        failure = SolveFailure(self._random.choice(("error", "error", "no_plan")), "a simulated failure")
        self._set_for(self._host, "solver_failure", failure, 5, 40)

    def _slow_solver(self) -> None:
        self._set_for(self._host, "solve_s", self._random.uniform(3, 20), 20, 60)

    # Routers

    def _crash_agent(self) -> None:
        node = self._node()
        self._world.stop_agent(node)
        self._start_later(node, 0, 15)

    def _reboot(self) -> None:
        node = self._node()
        self._world.power_off(node)
        if node == self._names[0] or self._random.random() < 0.9:
            self._start_later(node, 2, 70)

    def _start_later(self, node: str, soonest_s: float, latest_s: float) -> None:
        def start() -> None:
            if self._world.mesh.routers[node].agent is None:
                self._world.say(f"      {node} starts")
                self._world.start_agent(node)

        self._later(start, soonest_s, latest_s)

    def _unplug(self) -> None:
        node = self._node()
        self._world.unplugged.add(node)
        self._later(lambda: self._world.unplugged.discard(node), 2, 50)

    def _break_forwarding(self) -> None:
        forwarder = self._world.mesh.routers[self._node()].forwarder
        self._set_for(forwarder, "fault", "the kernel refuses the routes", 2, 30)

    def _break_radio(self) -> None:
        """Make a radio refuse, ignore or fake some channels."""
        port = self._random.choice(self._world.mesh.air.ports[self._node()])
        kind = self._random.choice(("refuses", "ignores", "fakes"))
        spoilt = set(self._random.sample(port.frequencies[1:], self._random.randint(1, 3)))
        self._world.say(f"      {port.name} {kind} {sorted(spoilt)}")
        getattr(port, kind).update(spoilt)

        def repair() -> None:
            getattr(port, kind).clear()
            port.shown_mhz = port.mhz

        self._later(repair, 30, 90)

    # Links

    def _cut_link(self) -> None:
        link = self._random.choice(self._links)
        if self._random.random() < 0.25:
            self._world.say(f"      at {link} for ever")
            self._world.mesh.air.cut.add(link)
        else:
            self._cut({link}, 2, 70)

    def _partition(self) -> None:
        side = set(self._names[self._random.randrange(1, len(self._names)) :])
        self._cut({(a, b) for a, b in self._links if (a in side) != (b in side)}, 2, 70)

    def _cut(self, links: set[Ends], soonest_s: float, latest_s: float) -> None:
        air = self._world.mesh.air
        self._world.say(f"      cut {sorted(links)}")
        air.cut |= links
        self._later(lambda: air.cut.difference_update(links), soonest_s, latest_s)

    def _lose_link_or_router(self) -> None:
        self._random.choice((self._cut_link, self._cut_link, self._reboot))()

    def _double_failure(self) -> None:
        """The second loss comes while the first is being detected, routed around or repaired."""
        self._lose_link_or_router()
        self._later(self._lose_link_or_router, 0, 5)

    def _fail_with_controller_down(self) -> None:
        self._crash_controller(soonest_s=15)
        self._later(self._lose_link_or_router, 0, 5)

    # The operator

    def _change_demand(self) -> None:
        self._add_demand(self._node())

    def _add_demand(self, source: str) -> None:
        target = self._random.choice([name for name in self._names if name != source])
        name, mbps = f"op{self._random.randrange(3)}", self._random.randint(1, 15)
        self._command(AddDemand(OperatorDemand(id=name, source=source, target=target, mbps=mbps)))

    def _pin(self) -> None:
        """Force a retune. The pin is lifted later, since pins can make a mesh impossible to join."""
        node, mesh = self._node(), self._world.mesh
        radio = self._random.choice(mesh.air.ports[node]).name
        self._command(PinRadio(node, radio, self._random.choice(mesh.scenario.channels or ())))
        self._undo_later(PinRadio(node, radio, None))

    def _retune_and_reroute(self) -> None:
        """Move an idle radio of an in-band node and give it a flow, so that one order changes both."""
        mesh, running = self._world.mesh, self._host.core and self._host.core.running
        idle = [
            (node, mesh.air.ports[node][place])
            for node, channels in (running.plan.radios.items() if running else ())
            for place, channel in enumerate(channels)
            if channel is None and mesh.routers[node].settings.in_band
        ]
        if idle:
            node, port = self._random.choice(idle)
            mhz = self._random.choice([each for each in port.frequencies[1:] if each != port.mhz])
            self._command(PinRadio(node, port.name, channel_of(mhz)))
            self._undo_later(PinRadio(node, port.name, None))
            self._add_demand(node)

    def _drain(self) -> None:
        node = self._node()
        self._command(Drain(node))
        if self._random.random() < 0.5:
            self._undo_later(Drain(node, drained=False))

    def _roll_back(self) -> None:
        if committed := [each for each in self._host.plans.values() if each.summary.outcome == "committed"]:
            self._command(RollBack(self._random.choice(committed)))
            self._undo_later(Pause(paused=False))

    def _undo_later(self, command: Command) -> None:
        self._later(lambda: self._command(command), 10, 40)

    def _command(self, command: Command) -> None:
        core = self._host.core
        if core and not core.store_problem:
            with suppress(Refused):
                core.command(command, self._world.now)
