"""Packets never loop, and a change of routes drops none, not even those that are under way."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import permutations

from meshloom_controller.effects import Effect, Event, PublishDesired
from meshloom_schemas.wire import Desired
from meshloom_testbed.faults.rules.rule import Rule, Violation
from meshloom_testbed.faults.world import World
from meshloom_testbed.simulated.forwarding import Walk, walk_on

NO_LOOP = "a packet does not loop"
IN_FLIGHT = "a packet in flight keeps its route"
RELAYS_FIRST = "a source takes a new route only once its relays have it"

FLIGHT_S = 1.0
"""How long a packet may wait in a relay's queue. Old routes are drained for `retune_after_s`, as long."""
EXCUSED_S = 10.0
"""After a node or the controller was out of contact, their tables may disagree for this long."""


class Packets(Rule):
    """Every node sends to every other all the time, and one packet waits at each relay of each path.

    Packets take the same ways until a table changes or a hop goes down, so they are only walked then.
    """

    def __init__(self, world: World, judged: Counter[str]) -> None:
        super().__init__(world, judged)
        self._tables: object = []
        self._sent: dict[tuple[str, str], list[Walk]] = {}
        self._in_flight: list[tuple[float, Walk]] = []
        """Packets on ways that their source has left, and when they will have arrived."""
        self._disturbed_at = dict.fromkeys(world.mesh.routers, 0.0)
        self._has_part = dict.fromkeys(world.mesh.routers, False)
        """A node outside the plan keeps tables that the controller knows nothing of."""
        self._published: dict[str, Desired | None] = {}
        self._checked_at = world.now

    def on_effect(self, effect: Effect) -> None:
        match effect:
            case PublishDesired(node, state):
                self._published[node] = state
                self._has_part[node] &= bool(state and state.tables)
            case Event("node_offline", _, str(node)):
                self._has_part[node] = False

    def on_desired(self, node: str, state: Desired) -> None:
        # The broker may deliver a retained state, which says nothing of what the controller holds now.
        if self._published.get(node) is state:
            self._has_part[node] = state.tables is not None

    def check(self) -> None:
        world = self._world
        self._note_disturbances()
        tables = [(each.forwarder.tables, each.forwarder.down) for each in world.mesh.routers.values()]
        if tables != self._tables:
            self._tables, before = tables, self._sent
            self._sent = {pair: world.mesh.walks(*pair) for pair in permutations(world.mesh.routers, 2)}
            self._in_flight = [each for each in self._in_flight if each[0] >= world.now]
            for pair, walks in self._sent.items():
                self._judge_new(walks, before.get(pair, []))
            for walk in self._walk_on():
                self._judge_loop(walk)
                if not self._is_excused(walk):
                    self._judge_route(IN_FLIGHT, walk, "lost its route in flight")
        self._checked_at = world.now

    def _judge_new(self, walks: list[Walk], before: list[Walk]) -> None:
        arrived = [walk for walk in before if walk.fate == "delivered"]
        self._in_flight += [(self._checked_at + FLIGHT_S, walk) for walk in arrived if walk not in walks]
        for walk in walks:
            self._judge_loop(walk)
            is_new = all(walk.labels[:1] != each.labels[:1] for each in before)
            if arrived and is_new and len(walk.nodes) > 1 and not self._is_excused(walk):
                self._judge_route(RELAYS_FIRST, walk, "was sent before its route was there")

    def _walk_on(self) -> Iterator[Walk]:
        mesh = self._world.mesh
        forwarders = {name: router.forwarder for name, router in mesh.routers.items()}
        for _, walk in self._in_flight:
            for hops in range(1, len(walk.nodes) - 1):
                yield walk_on(mesh.air, forwarders, walk, after_hops=hops)

    def _judge_loop(self, walk: Walk) -> None:
        # Only a packet that was relayed could have looped.
        self._judged[NO_LOOP] += len(walk.nodes) > 2
        if walk.fate == "looped":
            raise Violation(f"a packet loops: {' '.join(walk.nodes)}")

    def _judge_route(self, rule: str, walk: Walk, fault: str) -> None:
        text = f"a packet for node number {walk.destination} {fault}: {' '.join(walk.nodes)}"
        self._judge(rule, walk.fate != "no_route", text)

    def _note_disturbances(self) -> None:
        world, host = self._world, self._world.hosts[0]
        # A controller that has restarted does not know the routes of a rollout that it gives up.
        if host.core is None:
            self._has_part = dict.fromkeys(self._has_part, False)
            self._published.clear()
        has_no_plan = host.memory.running_plan is None
        for node, router in world.mesh.routers.items():
            follows = self._has_part[node] and node in world.connections and not router.forwarder.fault
            if has_no_plan or not follows:
                self._disturbed_at[node] = world.now

    def _is_excused(self, walk: Walk) -> bool:
        """The source or the last relay could not follow the controller, or the plan gives the target up."""
        world = self._world
        numbers = world.mesh.routers[walk.nodes[0]].forwarder.numbers
        target = next((node for node, number in numbers.items() if number == walk.destination), "")
        nodes = (walk.nodes[0], walk.nodes[-1], target)
        return any(world.now - self._disturbed_at.get(node, math.inf) < EXCUSED_S for node in nodes)
