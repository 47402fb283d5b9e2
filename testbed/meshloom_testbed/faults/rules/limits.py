"""No router holds its traffic below what it was last told, or to a limit that is out of date."""

from collections import Counter

from meshloom_schemas.wire import Limits
from meshloom_testbed.faults.rules.rule import Rule
from meshloom_testbed.faults.world import World

NO_TIGHTER = "a limit is no tighter than the one that was sent"
RELAXED = "a limit that is out of date is relaxed"

LOOK_EVERY_S = 3.0
"""An agent acts on new limits, and on their expiry, within this time."""


class RateLimits(Rule):
    def __init__(self, world: World, judged: Counter[str]) -> None:
        super().__init__(world, judged)
        self._told: dict[str, tuple[Limits, float]] = {}
        self._look_at = 0.0

    def on_limits(self, node: str, limits: Limits) -> None:
        # A late message of an earlier epoch may rightly be ignored, so nothing is judged after one.
        if limits.epoch < self._world.hosts[0].memory.epoch:
            self._told.pop(node, None)
        else:
            self._told[node] = limits, self._world.now

    def check(self) -> None:
        world = self._world
        if world.now < self._look_at:
            return
        self._look_at = world.now + LOOK_EVERY_S
        for node, (told, told_at) in self._told.items():
            router, age_s = world.mesh.routers[node], world.now - told_at
            if router.agent is None or age_s < LOOK_EVERY_S:
                continue
            sent = {each.destination: each.mbps for each in told.destinations}
            for number, held in router.shaper.limits.items():
                text = f"node {node} holds {held}, {age_s:g} s after it was told {told.destinations}"
                self._judge(NO_TIGHTER, number in sent and held.mbps >= sent[number], text)
                if age_s > told.valid_s + LOOK_EVERY_S:
                    self._judge(RELAXED, held.mbps > sent[number], text)
