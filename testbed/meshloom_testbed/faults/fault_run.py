"""One seed: a random small mesh, a period of random faults, and then calm in which it must recover."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from random import Random

from meshloom_schemas.scenario import Demand, Link, Node, Scenario
from meshloom_testbed.faults import rule_set
from meshloom_testbed.faults.host import repairing_planner
from meshloom_testbed.faults.injector import Injector
from meshloom_testbed.faults.invariants import unmet_intent, why_not_converged
from meshloom_testbed.faults.rules import corrections
from meshloom_testbed.faults.rules.rule import Violation
from meshloom_testbed.faults.world import World
from meshloom_testbed.simulated.mesh import controller_config

CHANNELS = (36, 40, 44, 48)
SIMPLE_RULES = {"model": "shared", "sharing": "most", "objective": "channels"}
FAULTS_S = 90.0
PATIENCE_S = 3600.0
"""Generous, since hold-downs and avoided channels last for minutes by design."""
STEADY_S = 20.0
LOOK_EVERY_S = 5.0
REPAIR_SOLVER_EVERY = 4
"""Every fourth seed plans with the real repair solver. The others use the cheaper greedy planner."""

CONVERGES = "the mesh converges once the faults stop"
RULES = (*rule_set.RULES, corrections.ONLY_FOR_LOSS, CONVERGES)


@dataclass(frozen=True, slots=True)
class RunResult:
    seed: int
    violation: str | None
    recovery_s: float
    """From the last fault to a converged mesh, in simulated time."""
    faults: Counter[str]
    events: Counter[str]
    """What the controller and the agents did."""
    judged: Counter[str]
    """For each rule, the cases in which it was judged."""
    log: list[str]


def random_scenario(random: Random, nodes: tuple[int, int] = (3, 7), link_chance: float = 0.15) -> Scenario:
    """Draw a tree, and add each further link with this chance."""
    names = [f"n{number}" for number in range(random.randint(*nodes))]
    pairs = {
        (random.choice(names[max(0, place - 2) : place]), names[place]) for place in range(1, len(names))
    }
    pairs |= {pair for pair in combinations(names, 2) if random.random() < link_chance}
    ends = [random.sample(names, 2) for _ in range(random.randint(1, 4))]
    scenario = Scenario(
        channels=CHANNELS,
        nodes=tuple(Node(id=name, radios=random.choice((1, 2, 2, 2, 3))) for name in names),
        links=tuple(Link(source=a, target=b, mbps=random.choice((12, 24, 36))) for a, b in sorted(pairs)),
        demands=tuple(
            Demand(id=f"d{n}", source=a, target=b, mbps=random.randint(2, 9)) for n, (a, b) in enumerate(ends)
        ),
    )
    # Rules that a scenario does not state take the controller's defaults.
    return scenario.model_copy(update=random.choice(({}, SIMPLE_RULES)))


def random_world(seed: int, random: Random) -> World:
    scenario = random_scenario(random)
    names = [node.id for node in scenario.nodes]
    roots = {names[0], random.choice((names[0], names[0], names[-1]))}
    in_band = set(names) - roots if random.random() < 0.6 else set()
    latecomers = [names[-1]] if random.random() < 0.3 else []
    # Plans that may not use the home channel leave few radios there, so lost nodes have to search.
    planned = CHANNELS[1:] if random.random() < 0.6 else CHANNELS
    config = controller_config(scenario.model_copy(update={"channels": planned}))
    world = World(scenario, seed=seed, in_band=in_band, off=latecomers, config=config)
    if seed % REPAIR_SOLVER_EVERY == 0:
        world.hosts[0].planner = repairing_planner
    return world


class FaultRun:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._random = random = Random(seed)
        self.world = world = random_world(seed, random)
        self._injector = Injector(world, random)
        self._rules = rule_set.RuleSet(world, self._injector.before_effect, corrections.Corrections)

    def run(self) -> RunResult:
        world, violation, calm_at, converged_at = self.world, None, 0.0, None
        try:
            self._inject_faults()
            calm_at = world.now
            converged_at = self._recover()
        except Violation as error:
            violation = str(error)
        recovery_s = (converged_at or world.now) - calm_at
        faults = self._injector.counts
        return RunResult(
            self._seed, violation, recovery_s, faults, self._events(), self._rules.judged, world.log
        )

    def _events(self) -> Counter[str]:
        world = self.world
        events = Counter(event.kind.replace("_", " ") for event in world.events)
        events["agent went back"] = sum(line.endswith("going back") for line in world.log)
        events["plan made by the repair solver"] = sum(
            record.plan.method == "repair" for record in world.hosts[0].plans.values()
        )
        return events

    def _tick(self) -> None:
        self._injector.make_due_repairs()
        self.world.tick()
        self._rules.check()

    def _inject_faults(self) -> None:
        rate = self._random.choice((0.03, 0.06, 0.12))
        # Most runs let the first plan go out, so that there is traffic to harm.
        begin_at = self._random.choice((0, 20, 20, 20))
        while self.world.now < FAULTS_S:
            if self.world.now >= begin_at and self._random.random() < rate:
                self._injector.inject_any()
            self._tick()
        self._injector.stop()
        while self._injector.has_repairs or self.world.controller.store_problem:
            self._tick()
        self._injector.undo_commands()

    def _recover(self) -> float:
        world = self.world
        world.say("the faults have stopped")
        self._rules.judged[CONVERGES] += 1
        deadline, steady_since = world.now + PATIENCE_S, None
        while steady_since is None or world.now - steady_since < STEADY_S:
            look_at, heard = world.now + LOOK_EVERY_S, len(world.events)
            while world.now < look_at:
                self._tick()
            why = why_not_converged(world) or unmet_intent(world)
            if why or any(event.kind == "rollout_started" for event in world.events[heard:]):
                steady_since = None
                if world.now > deadline:
                    raise Violation(why or "the controller never stops replanning")
            elif steady_since is None:
                steady_since = world.now
        return steady_since


def run_seed(seed: int) -> RunResult:
    return FaultRun(seed).run()
