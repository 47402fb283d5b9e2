"""What must hold in a simulated world. It looks at radios, tables and the wire, as an outsider could."""

from itertools import permutations

from meshloom_controller.effects import Effect, Event
from meshloom_controller.state.links import ends_of
from meshloom_controller.state.presence import islands
from meshloom_schemas.channels import channel_of
from meshloom_schemas.wire import Desired, Tuning
from meshloom_testbed.faults.fake_broker import Delivery
from meshloom_testbed.faults.world import TICK_S, World


class Violation(Exception):
    pass


def reachable_islands(world: World) -> list[list[str]]:
    """Return the groups of routers that could be joined, and that could reach the controller."""
    air, routers = world.mesh.air, world.mesh.routers
    alive = [name for name in routers if name not in air.off]
    links = (ends_of(link.source, link.target) for link in world.mesh.scenario.links)
    parts = islands(alive, (ends for ends in links if ends not in air.cut and air.off.isdisjoint(ends)))
    return [part for part in parts if not all(routers[name].settings.in_band for name in part)]


def why_not_converged(world: World) -> str | None:
    """Say why the mesh has not converged, or return None if it has."""
    parts = reachable_islands(world)
    reachable = {name for part in parts for name in part}
    if stranded := sorted(reachable - world.connections.keys()):
        return f"node {stranded[0]} is stranded"
    view = world.controller.view(world.now)
    in_sync = {node.id for node in view.nodes if node.in_sync}
    if behind := sorted(reachable - in_sync):
        problem = next((node.problem for node in view.nodes if node.id == behind[0]), "unknown")
        return f"node {behind[0]} is out of sync: {problem}"
    for source, target in (pair for part in parts for pair in permutations(part, 2)):
        for walk in world.mesh.walks(source, target):
            if walk.fate != "delivered" or walk.nodes[-1] != target:
                return f"a packet from {source} to {target} ends at {walk.nodes[-1]}: {walk.fate}"
    running = world.controller.running
    for route in running.plan.routes if running else ():
        taken = {(walk.nodes, walk.channels) for walk in world.mesh.walks(route.nodes[0], route.nodes[-1])}
        if (route.nodes, route.channels) not in taken:
            return f"no packet follows the route {' '.join(route.nodes)}"
    return None


class Invariants:
    """Watches every tick, also while faults are going on."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._tables: list[object] = []
        self._before_rollout: dict[str, dict[str, int | None]] = {}
        self._restoring = False
        self._newest: dict[str, tuple[int, int, int]] = {}
        self._ordered: dict[str, tuple[Tuning, ...]] = {}
        self._liars: set[str] = set()
        self._on_trial: dict[str, tuple[float, int, dict[str, int | None]]] = {}
        self._last_parent_at: dict[str, float] = {}

    def on_effect(self, effect: Effect) -> None:
        if not isinstance(effect, Event) or self._world.hosts[0].core is None:
            return
        if effect.kind == "rollout_started":
            view = self._world.controller.view(self._world.now)
            self._restoring = False
            self._before_rollout = {
                node.id: {radio.mac: radio.channel for radio in node.radios if not radio.searching}
                for node in view.nodes
            }
        self._restoring |= effect.kind == "rollout_rolled_back"

    def on_delivery(self, delivery: Delivery) -> None:
        node, state = delivery.node, delivery.message
        router = self._world.mesh.routers[node]
        if not isinstance(state, Desired) or (router.starts, state.epoch, state.version) <= self._newest.get(
            node, ()
        ):
            return
        self._newest[node] = (router.starts, state.epoch, state.version)
        self._on_trial.pop(node, None)
        shown = {port.mac: port.shown_mhz for port in router.radios.ports.values()}
        # Putting a radio back where it was told to be long ago is a repair, not a change.
        changes = set(state.radios).difference(self._ordered.get(node, ()))
        self._ordered[node] = state.radios or self._ordered.get(node, ())
        if router.settings.in_band and any(shown[each.mac] != each.mhz for each in changes):
            self._on_trial[node] = (self._world.now + state.retune_after_s, router.starts, shown)

    def check(self) -> None:
        self._check_loops()
        self._check_reverts()
        self._check_rollback()

    def _check_loops(self) -> None:
        mesh = self._world.mesh
        tables: list[object] = [id(router.forwarder.tables) for router in mesh.routers.values()]
        if tables == self._tables:
            return
        self._tables = tables
        for source, target in permutations(mesh.routers, 2):
            for walk in mesh.walks(source, target):
                if walk.fate == "looped":
                    raise Violation(f"a packet loops: {' '.join(walk.nodes)}")

    def _check_reverts(self) -> None:
        """An in-band node that a retune has cut off must be back on its old channels in time."""
        world = self._world
        # Where a radio has faked its read-back, the agent cannot know what it should go back to.
        self._liars.update(port.node for port in world.mesh.air.by_mac.values() if port.fakes)
        for node, (retune_at, starts, before) in list(self._on_trial.items()):
            router = world.mesh.routers[node]
            is_back = all(port.shown_mhz == before[port.mac] for port in router.radios.ports.values())
            if node in self._liars or (
                is_back and world.now > retune_at + router.settings.timing.revert_after_s
            ):
                del self._on_trial[node]
                continue
            timing = router.settings.timing
            if (
                router.agent is None
                or router.starts != starts
                or world.now > retune_at + 4 * timing.revert_after_s
            ):
                del self._on_trial[node]
            elif router.agent.parent or world.now < retune_at:
                self._last_parent_at[node] = world.now
            elif (
                world.now
                > max(retune_at, self._last_parent_at.get(node, 0)) + timing.revert_after_s + 4 * TICK_S
            ):
                del self._on_trial[node]
                for port in router.radios.ports.values():
                    mhz = before[port.mac]
                    if mhz and port.shown_mhz != mhz and mhz not in port.refuses | port.ignores:
                        raise Violation(f"node {node} was cut off by a retune and did not go back")

    def _check_rollback(self) -> None:
        """A rollback must order every radio back to the channel that it had when the rollout began."""
        world = self._world
        if not self._restoring:
            return
        self._restoring = False
        if world.hosts[0].core is None or not world.hosts[0].connected or not world.broker.up:
            return
        before, self._before_rollout = self._before_rollout, {}
        for node, channels in before.items():
            state = world.broker.desired.get(node)
            for tuning in state.radios if state and state.version == world.hosts[0].memory.version else ():
                was = channels.get(tuning.mac)
                if was and channel_of(tuning.mhz) != was:
                    raise Violation(f"the rollback leaves a radio of node {node} off channel {was}")
