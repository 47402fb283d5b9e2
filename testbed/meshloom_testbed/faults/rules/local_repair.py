"""Without the controller, routers take traffic around one cut link or dead router by themselves."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

from meshloom_controller.state.links import Ends, ends_of
from meshloom_controller.state.presence import islands
from meshloom_testbed.faults.rules.rule import Rule
from meshloom_testbed.faults.world import World

REPAIRED_LOCALLY = "without the controller, a packet gets around a single failure"


def detection_s(world: World) -> float:
    """Simulated agents send no echoes, so they judge links by hellos."""
    return next(iter(world.mesh.routers.values())).settings.timing.dead_after_s


@dataclass(frozen=True, slots=True)
class Conditions:
    failures: frozenset[object]
    """Cut links and dead routers."""
    routers: dict[str, object]
    """Each living router's tables, channels and agent."""


class LocalRepair(Rule):
    """Judges a failure only if the mesh was whole before, and nothing else has changed."""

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
            self._judge_at = world.now + detection_s(world) if is_single else None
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
        mesh = self._world.mesh
        if not all(mesh.routers[node].agent and not mesh.routers[node].forwarder.fault for node in nodes):
            return False
        walks = (walk for pair in permutations(nodes, 2) for walk in mesh.walks(*pair))
        return all(works for _, _, works in self._hops(nodes)) and all(
            walk.fate == "delivered" and len(set(walk.labels)) == 1 for walk in walks
        )

    def _hops(self, nodes: list[str]) -> Iterator[tuple[int, Ends, bool]]:
        """Yield each hop of the trees that the nodes hold: its tree, its link, and whether it works."""
        mesh = self._world.mesh
        for node in nodes:
            tables = mesh.routers[node].forwarder.tables
            for tree in tables.all_trees if tables else ():
                for hop in tree.hops if tree.detours else ():
                    here, there = mesh.air.by_mac[hop.via], mesh.air.by_mac[hop.to]
                    yield tree.label, ends_of(node, there.node), bool(mesh.air.mbps(here, there))

    def _judge_pairs(self, nodes: list[str]) -> None:
        links: dict[int, set[Ends]] = defaultdict(set)
        for label, ends, works in self._hops(nodes):
            links[label].update([ends] if works else [])
        # In the middle of a rollout, packets of every plan that the routers hold may be under way.
        has_way_around = all(len(islands(nodes, each)) == 1 for each in links.values())
        for source, target in permutations(nodes, 2) if has_way_around else ():
            for walk in self._world.mesh.walks(source, target):
                text = f"a packet for {target} found no way around a single failure: {' '.join(walk.nodes)}"
                self._judge(REPAIRED_LOCALLY, walk.fate == "delivered", text)


def _is_one_more_failure(before: Conditions, after: Conditions) -> bool:
    are_unchanged = all(before.routers.get(node) == each for node, each in after.routers.items())
    return are_unchanged and before.failures < after.failures and len(after.failures - before.failures) == 1
