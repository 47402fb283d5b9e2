"""The controller sends nothing that it has not stored, and does not show a dead node as alive."""

from collections import Counter

from meshloom_schemas.wire import Desired
from meshloom_testbed.faults.rules.rule import Rule
from meshloom_testbed.faults.world import World

STORED_FIRST = "a state was stored before it was sent"
SHOWN_DEAD = "a dead node is shown as offline"

LONGEST_DELAY_S = 10.0
"""No simulated message takes longer, so a dead node's last report has arrived by then."""


class StoredFirst(Rule):
    def on_desired(self, node: str, state: Desired) -> None:
        stored = self._world.hosts[0].memory
        holds = (state.epoch, state.version) <= (stored.epoch, stored.version)
        self._judge(STORED_FIRST, holds, f"node {node} got version {state.version}, which is not stored")


class DeadNodes(Rule):
    def __init__(self, world: World, judged: Counter[str]) -> None:
        super().__init__(world, judged)
        self._look_at: dict[str, float] = {}

    def check(self) -> None:
        world, host = self._world, self._world.hosts[0]
        for node, router in world.mesh.routers.items():
            expiry_s = host.config.timing.missed_reports * router.settings.timing.report_s + LONGEST_DELAY_S
            if router.agent:
                self._look_at[node] = world.now + expiry_s
            elif host.core and world.now >= self._look_at.get(node, 0.0):
                self._look_at[node] = world.now + expiry_s
                is_shown = any(
                    each.id == node and (each.online or each.in_sync)
                    for each in host.core.view(world.now).nodes
                )
                self._judge(SHOWN_DEAD, not is_shown, f"node {node} is dead, and is shown as online")
