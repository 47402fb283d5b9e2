"""One seed: a random small mesh, a storm of random faults, and then calm in which it must recover."""

import heapq
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from random import Random

from meshloom_controller.commands import AddDemand, Command, PinRadio, Refused
from meshloom_controller.effects import Effect, Event
from meshloom_controller.state.links import ends_of
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.scenario import Demand, Link, Node, Scenario
from meshloom_testbed.faults.fake_broker import Impairment
from meshloom_testbed.faults.invariants import Invariants, Violation, why_not_converged
from meshloom_testbed.faults.world import World
from meshloom_testbed.simulated.mesh import controller_config

CHANNELS = (36, 40, 44, 48)
FAULTS_S = 90.0
PATIENCE_S = 3600.0
"""Generous, since hold-downs and avoided channels last for minutes by design."""
STEADY_S = 20.0
LOOK_EVERY_S = 5.0
ROLLOUT_EVENTS = ("rollout_started", "rollout_step", "rollout_committed", "rollout_rolled_back")


@dataclass(frozen=True, slots=True)
class RunResult:
    seed: int
    violation: str | None
    recovery_s: float
    """From the last fault to a converged mesh, in simulated time."""
    counts: Counter[str]
    """Faults injected, and the controller's events."""
    log: list[str]


def random_scenario(random: Random) -> Scenario:
    names = [f"n{number}" for number in range(random.randint(3, 7))]
    pairs = {
        (random.choice(names[max(0, place - 2) : place]), names[place]) for place in range(1, len(names))
    }
    pairs |= {pair for pair in combinations(names, 2) if random.random() < 0.15}
    ends = [random.sample(names, 2) for _ in range(random.randint(1, 4))]
    return Scenario(
        channels=CHANNELS,
        nodes=tuple(Node(id=name, radios=random.choice((1, 2, 2, 2, 3))) for name in names),
        links=tuple(Link(source=a, target=b, mbps=random.choice((12, 24, 36))) for a, b in sorted(pairs)),
        demands=tuple(
            Demand(id=f"d{n}", source=a, target=b, mbps=random.randint(2, 9)) for n, (a, b) in enumerate(ends)
        ),
    )


class FaultRun:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._random = random = Random(seed)
        scenario = random_scenario(random)
        self._names = [node.id for node in scenario.nodes]
        roots = {self._names[0], random.choice((self._names[0], self._names[0], self._names[-1]))}
        in_band = set(self._names) - roots if random.random() < 0.6 else set()
        latecomers = [self._names[-1]] if random.random() < 0.3 else []
        # Plans that may not use the home channel leave few radios there, so lost nodes have to search.
        planned = CHANNELS[1:] if random.random() < 0.6 else CHANNELS
        config = controller_config(scenario.model_copy(update={"channels": planned}))
        self.world = World(scenario, seed=seed, in_band=in_band, off=latecomers, config=config)
        self._invariants = Invariants(self.world)
        self.world.before_effect, self.world.on_delivery = self._before_effect, self._invariants.on_delivery
        self._counts: Counter[str] = Counter()
        self._repairs: list[tuple[float, int, Callable[[], object]]] = []
        self._injecting = True
        self._pending_crash: Callable[[], None] | None = None
        for node in latecomers:
            self._later(partial(self._revive, node), 30, 80)

    def run(self) -> RunResult:
        world, violation, calm_at, converged_at = self.world, None, 0.0, None
        try:
            self._inject_faults()
            calm_at = world.now
            converged_at = self._recover()
        except Violation as error:
            violation = str(error)
        self._counts.update(event.kind for event in world.events)
        return RunResult(
            self._seed, violation, (converged_at or world.now) - calm_at, self._counts, world.log
        )

    def _tick(self) -> None:
        while self._repairs and self._repairs[0][0] <= self.world.now:
            heapq.heappop(self._repairs)[2]()
        self.world.tick()
        self._invariants.check()

    def _inject_faults(self) -> None:
        faults = [*self._crashes(), self._cut_link, self._partition, self._break_radio, self._impair_broker]
        faults += [self._unplug, self._change_demand, self._pin, self._pin, self._break_radio]
        rate = self._random.choice((0.03, 0.06, 0.12))
        while self.world.now < FAULTS_S:
            if self._random.random() < rate:
                self._inject(self._random.choice(faults))
            self._tick()
        self._injecting, self._pending_crash = False, None
        while self._repairs:
            self._tick()

    def _recover(self) -> float:
        world = self.world
        world.say("the faults have stopped")
        deadline, steady_since = world.now + PATIENCE_S, None
        while steady_since is None or world.now - steady_since < STEADY_S:
            look_at, heard = world.now + LOOK_EVERY_S, len(world.events)
            while world.now < look_at:
                self._tick()
            why = why_not_converged(world)
            if why or any(event.kind == "rollout_started" for event in world.events[heard:]):
                steady_since = None
                if world.now > deadline:
                    raise Violation(why or "the controller never stops replanning")
            elif steady_since is None:
                steady_since = world.now
        return steady_since

    def _before_effect(self, effect: Effect) -> None:
        """Strike at a rollout's steps: between any two of the effects that make up a step."""
        self._invariants.on_effect(effect)
        if self._injecting and isinstance(effect, Event) and effect.kind in ROLLOUT_EVENTS:
            if self._random.random() < 0.12:
                self._pending_crash = self._random.choice(self._crashes())
                step = effect.text.split()[-1] if effect.kind == "rollout_step" else effect.kind
                self._counts[f"struck at {step}"] += 1
        elif self._pending_crash and self._random.random() < 0.4:
            crash, self._pending_crash = self._pending_crash, None
            self._inject(crash)

    def _crashes(self) -> list[Callable[[], None]]:
        return [self._crash_controller, self._crash_broker, self._crash_agent, self._reboot]

    def _inject(self, fault: Callable[[], None]) -> None:
        name = fault.__name__.strip("_").replace("_", " ")
        self._counts[name] += 1
        self.world.say(f"FAULT {name}")
        fault()

    def _later(self, repair: Callable[[], object], soonest_s: float, latest_s: float) -> None:
        due = self.world.now + self._random.uniform(soonest_s, latest_s)
        heapq.heappush(self._repairs, (due, self._counts.total(), repair))

    def _node(self) -> str:
        node = self._random.choice(self._names)
        self.world.say(f"      at {node}")
        return node

    def _crash_controller(self) -> None:
        world, host = self.world, self.world.hosts[0]
        if host.core:
            host.crash()
            self._later(lambda: host.start(world.token(), world.now), 0, 40)

    def _crash_broker(self) -> None:
        broker = self.world.broker
        if broker.up:
            broker.crash()
            self._later(lambda: setattr(broker, "up", True), 1, 40)

    def _crash_agent(self) -> None:
        node = self._node()
        self.world.stop_agent(node)
        self._later(lambda: self._revive(node), 0, 15)

    def _reboot(self) -> None:
        node = self._node()
        self.world.power_off(node)
        if node == self._names[0] or self._random.random() < 0.9:
            self._later(lambda: self._revive(node), 2, 70)

    def _revive(self, node: str) -> None:
        if self.world.mesh.routers[node].agent is None:
            self.world.say(f"      {node} starts")
            self.world.start_agent(node)

    def _cut_link(self) -> None:
        link = self._random.choice(self.world.mesh.scenario.links)
        self._cut({ends_of(link.source, link.target)}, for_ever=self._random.random() < 0.25)

    def _partition(self) -> None:
        side = set(self._names[self._random.randrange(1, len(self._names)) :])
        links = self.world.mesh.scenario.links
        self._cut(
            {
                ends_of(each.source, each.target)
                for each in links
                if (each.source in side) != (each.target in side)
            }
        )

    def _cut(self, links: set[tuple[str, str]], *, for_ever: bool = False) -> None:
        air = self.world.mesh.air
        self.world.say(f"      at {sorted(links)}{' for ever' if for_ever else ''}")
        air.cut |= links
        if not for_ever:
            self._later(lambda: air.cut.difference_update(links), 2, 70)

    def _unplug(self) -> None:
        node = self._node()
        self.world.unplugged.add(node)
        self._later(lambda: self.world.unplugged.discard(node), 2, 50)

    def _break_radio(self) -> None:
        """Make a radio refuse, ignore or fake some channels."""
        air = self.world.mesh.air
        port = self._random.choice(air.ports[self._node()])
        kind = self._random.choice(("refuses", "ignores", "fakes"))
        spoilt = set(self._random.sample(port.frequencies[1:], self._random.randint(1, 3)))
        self.world.say(f"      {port.name} {kind} {sorted(spoilt)}")
        getattr(port, kind).update(spoilt)

        def repair() -> None:
            getattr(port, kind).clear()
            port.shown_mhz = port.mhz

        self._later(repair, 30, 90)

    def _impair_broker(self) -> None:
        broker, uniform = self.world.broker, self._random.uniform
        broker.impairment = Impairment(loss=uniform(0, 0.5), repeats=uniform(0, 0.5), delay_s=uniform(0, 8))
        self._later(lambda: setattr(broker, "impairment", Impairment()), 10, 60)

    def _change_demand(self) -> None:
        source, target = self._random.sample(self._names, 2)
        mbps = self._random.randint(1, 15)
        self._command(
            AddDemand(
                OperatorDemand(id=f"op{self._random.randrange(3)}", source=source, target=target, mbps=mbps)
            )
        )

    def _pin(self) -> None:
        """Force a retune. The pin is lifted later, since pins can make a mesh impossible to join."""
        node = self._node()
        radio = self._random.choice(self.world.mesh.air.ports[node]).name
        self._command(PinRadio(node, radio, self._random.choice(CHANNELS)))

        def unpin() -> None:
            if self.world.hosts[0].core is None:
                self._later(unpin, 1, 2)
            self._command(PinRadio(node, radio, None))

        self._later(unpin, 10, 40)

    def _command(self, command: Command) -> None:
        if core := self.world.hosts[0].core:
            with suppress(Refused):
                core.command(command, self.world.now)


def run_seed(seed: int) -> RunResult:
    return FaultRun(seed).run()
