"""Short fault runs: one or two lost links or routers, from the failure until traffic flows again.

Settling a mesh costs far more than such a run. So one mesh serves many seeds: it settles, and goes through
one rollout after another, and each seed continues from a copy of one of those moments.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import permutations
from random import Random

from meshloom_agent.settings import Timing
from meshloom_controller.effects import Effect
from meshloom_controller.state.links import ends_of
from meshloom_controller.state.presence import islands
from meshloom_testbed.faults import rule_set
from meshloom_testbed.faults.fault_run import RunResult, random_scenario
from meshloom_testbed.faults.injector import Injector
from meshloom_testbed.faults.rules.local_repair import detection_s
from meshloom_testbed.faults.rules.rule import Violation
from meshloom_testbed.faults.snapshot import Snapshot
from meshloom_testbed.faults.world import TICK_S, World

SEEDS_PER_MESH, SEEDS_PER_MOMENT = 200, 8
TIMING = Timing(probe_s=1.0, dead_after_s=2.0)
NODES = (4, 6)
LINK_CHANCE = 0.35
"""Higher than in a full run, so that most failures have a way around them."""
PATIENCE_S = 120.0

HEALS = "with the controller, traffic flows again wherever the tuned mesh is connected"
RULES = (*rule_set.RULES, HEALS)


class ShortRun:
    """A world under the rules, which one seed can take through its failures."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._random = Random(0)
        self._rules = rule_set.RuleSet(world, self._before_effect)
        self._armed: Callable[[], None] | None = None

    def tick(self) -> None:
        self._world.tick()
        self._rules.check()

    def _before_effect(self, _: Effect) -> None:
        if self._armed and self._random.random() < 0.3:
            self._strike()

    def _strike(self) -> None:
        fault, self._armed = self._armed, None
        if fault:
            fault()

    def run(self, seed: int) -> RunResult:
        world, host = self._world, self._world.hosts[0]
        self._random = random = Random(seed)
        self._rules.judged.clear()
        heard, phase = len(world.events), world.controller.view(world.now).phase
        is_alive, is_double = random.random() < 0.3, random.random() < 0.4
        faults = Counter(
            [
                f"{'two losses' if is_double else 'one loss'}, controller {'alive' if is_alive else 'down'}",
                f"begun in the phase {phase}",
            ]
        )
        violation, lost_at = None, world.now
        try:
            if is_alive:
                self._armed = lambda: self._lose(faults)
                self.tick()
                self._strike()
            else:
                world.say("FAULT crash controller")
                host.crash()
                self._rules.check()
                self._lose(faults)
            if is_double:
                self._run_for(random.randrange(6) * TICK_S)
                self._lose(faults)
            lost_at = world.now
            self._heal() if is_alive else self._run_for(detection_s(world) + TICK_S)
        except Violation as error:
            violation = str(error)
        events = Counter(event.kind.replace("_", " ") for event in world.events[heard:])
        return RunResult(seed, violation, world.now - lost_at, faults, events, self._rules.judged, world.log)

    def _lose(self, faults: Counter[str]) -> None:
        world, air = self._world, self._world.mesh.air
        links = [ends for ends in self._working_links() if ends not in air.cut]
        if links and self._random.random() < 0.65:
            air.cut.add(link := self._random.choice(links))
            faults["cut link"] += 1
            world.say(f"FAULT cut link {link}")
        else:
            # The first router stays, since in-band it is the only way to the broker.
            node = self._random.choice([name for name in list(world.mesh.routers)[1:] if name not in air.off])
            world.power_off(node)
            faults["dead router"] += 1
            world.say(f"FAULT dead router {node}")

    def _run_for(self, seconds: float) -> None:
        until = self._world.now + seconds
        while self._world.now < until:
            self.tick()

    def _heal(self) -> None:
        """Run until packets arrive on the controller's own routes, with no router's detour left in use."""
        deadline = self._world.now + PATIENCE_S
        self._rules.judged[HEALS] += 1
        self.tick()
        while why := self._why_not_healed():
            if self._world.now > deadline:
                raise Violation(why)
            self.tick()

    def _why_not_healed(self) -> str | None:
        world = self._world
        for part in islands(
            world.connections, (e for e in self._working_links() if world.connections.keys() >= set(e))
        ):
            for source, target in permutations(part, 2):
                for walk in world.mesh.walks(source, target):
                    if walk.fate != "delivered" or len(set(walk.labels)) > 1:
                        return f"the way from {source} to {target} is not repaired: {' '.join(walk.nodes)}"
        return None

    def _working_links(self) -> list[tuple[str, str]]:
        air = self._world.mesh.air
        return [
            ends_of(link.source, link.target)
            for link in self._world.mesh.scenario.links
            if any(air.mbps(a, b) for a in air.ports[link.source] for b in air.ports[link.target])
        ]


def run_short(seeds: range) -> list[RunResult]:
    """Run seeds that all belong to one mesh. A seed's run does not depend on which others are run."""
    number = seeds.start // SEEDS_PER_MESH
    random = Random(f"mesh {number}")
    scenario = random_scenario(random, NODES, LINK_CHANCE)
    in_band = [node.id for node in scenario.nodes[1:]] if random.random() < 0.5 else []
    world = World(scenario, seed=number, in_band=in_band, timing=TIMING)
    original, results = ShortRun(world), []
    moments = _moments(world, original.tick, Injector(world, random))
    try:
        for first in range(number * SEEDS_PER_MESH, seeds.stop, SEEDS_PER_MOMENT):
            next(moments)
            if wanted := range(max(first, seeds.start), min(first + SEEDS_PER_MOMENT, seeds.stop)):
                snapshot = Snapshot(original)
                results += [snapshot.copy().run(seed) for seed in wanted]
    except Violation as error:
        failed = seeds[len(results) :]
        results += [
            RunResult(seed, str(error), 0.0, Counter(), Counter(), Counter(), world.log) for seed in failed
        ]
    return results


def _moments(world: World, tick: Callable[[], None], operator: Injector) -> Iterator[None]:
    """Stop at each tick of a rollout and at the rest after it, while an operator keeps changing the plan."""
    while True:
        rest_at = world.now + PATIENCE_S
        tick()
        while world.controller.is_changing or not world.controller.running:
            if world.now > rest_at:
                raise Violation("the controller does not come to rest")
            if world.controller.running and world.controller.view(world.now).phase != "idle":
                yield
            tick()
        yield
        operator.change_the_plan()


def by_mesh(seeds: range) -> list[range]:
    starts = range(seeds.start - seeds.start % SEEDS_PER_MESH, seeds.stop, SEEDS_PER_MESH)
    return [range(max(start, seeds.start), min(start + SEEDS_PER_MESH, seeds.stop)) for start in starts]
