"""Without the controller, routers take traffic around one cut link or dead router by themselves."""

from collections import Counter
from dataclasses import dataclass
from itertools import permutations

from meshloom_controller.state.presence import islands
from meshloom_testbed.faults.rules.rule import Rule
from meshloom_testbed.faults.world import World

REPAIRED_LOCALLY = "without the controller, a packet gets around a single failure"

DETECTION_S = 5.0


@dataclass(frozen=True, slots=True)
class Conditions:
    failures: frozenset[object]
    """Cut links and dead routers."""
    routers: dict[str, object]
    """Each living router's tables, channels and agent."""


class LocalRepair(Rule):
    """Judges a failure only if the mesh was whole and on one plan before, and nothing else has changed."""

    def __init__(self, world: World, judged: Counter[str]) -> None:
        super().__init__(world, judged)
        self._last: Conditions | None = None
        self._was_whole = False
        self._judge_at: float | None = None

    def check(self) -> None:
        world = self._world
        if world.hosts[0].core:
            self._last = self._judge_at = None
            return
        last, self._last = self._last, (conditions := self._conditions())
        if conditions != last:
            is_single = last and self._was_whole and _is_one_more_failure(last, conditions)
            self._judge_at = world.now + DETECTION_S if is_single else None
            self._was_whole = self._is_whole(list(conditions.routers))
        elif self._judge_at is not None and world.now >= self._judge_at:
            self._judge_at = None
            self._judge_pairs(list(conditions.routers))

    def _conditions(self) -> Conditions:
        air = self._world.mesh.air
        routers: dict[str, object] = {
            node: (each.forwarder.tables, each.forwarder.fault, each.agent, [p.mhz for p in air.ports[node]])
            for node, each in self._world.mesh.routers.items()
            if node not in air.off
        }
        return Conditions(frozenset((*air.cut, *air.off)), routers)

    def _is_whole(self, nodes: list[str]) -> bool:
        routers = [self._world.mesh.routers[node] for node in nodes]
        plans = {each.forwarder.tables and each.forwarder.tables.active_tree for each in routers}
        are_sound = all(each.agent and not each.forwarder.fault for each in routers)
        return are_sound and len(plans) == 1 and all(plans) and all(self._links(nodes).values())

    def _links(self, nodes: list[str]) -> dict[tuple[str, str], bool]:
        """Say for each link in the nodes' trees whether it works."""
        mesh, works = self._world.mesh, dict[tuple[str, str], bool]()
        for node in nodes:
            tables = mesh.routers[node].forwarder.tables
            for hop in (hop for tree in (tables.trees if tables else ()) for hop in tree.hops):
                here, there = mesh.air.by_mac[hop.via], mesh.air.by_mac[hop.to]
                works[node, there.node] = works.get((node, there.node), True) and bool(
                    mesh.air.mbps(here, there)
                )
        return works

    def _judge_pairs(self, nodes: list[str]) -> None:
        parts = islands(nodes, (ends for ends, works in self._links(nodes).items() if works))
        for source, target in permutations(nodes, 2) if len(parts) == 1 else ():
            for walk in self._world.mesh.walks(source, target):
                text = f"a packet for {target} found no way around a single failure: {' '.join(walk.nodes)}"
                self._judge(REPAIRED_LOCALLY, walk.fate == "delivered", text)


def _is_one_more_failure(before: Conditions, after: Conditions) -> bool:
    are_unchanged = all(before.routers.get(node) == each for node, each in after.routers.items())
    return are_unchanged and before.failures < after.failures and len(after.failures - before.failures) == 1
