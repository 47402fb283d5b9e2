"""In some runs sources send traffic and one node's links lose it. Only that node may cause corrections."""

from collections import Counter
from random import Random

from meshloom_controller.effects import Effect, Event, Save
from meshloom_testbed.faults.rules.rule import Rule
from meshloom_testbed.faults.world import World
from meshloom_testbed.simulated.load import Flows, Hop, Outcome

ONLY_FOR_LOSS = "only a lossy link causes cuts and learned factors, and those stay stored"

WITH_TRAFFIC = 0.4


class Corrections(Rule):
    def __init__(self, world: World, judged: Counter[str]) -> None:
        super().__init__(world, judged)
        random = Random(world.hosts[0].memory.controller)
        self._lossy = random.choice(world.mesh.scenario.demands).source
        self._is_overloaded = random.random() < 0.7
        """Otherwise it loses the same share at any rate, as a faulty agent might claim."""
        if random.random() < WITH_TRAFFIC:
            load = world.mesh.air.load
            self._sound, load.medium = load.medium, self._with_loss
            for demand in world.mesh.scenario.demands:
                offers = world.mesh.routers[demand.source].offers
                offers[demand.target] = offers.get(demand.target, 0.0) + demand.mbps

    def _with_loss(self, flows: Flows) -> Outcome:
        loads: dict[Hop, float] = {}
        for hops, mbps in flows.items():
            loads |= {hop: loads.get(hop, 0.0) + mbps for hop in hops if hop[0] == self._lossy and mbps}
        capacity = self._world.mesh.air.capacity
        loss = {
            hop: max(1 - 0.3 * capacity(hop) / mbps, 0.0) if self._is_overloaded else 0.2
            for hop, mbps in loads.items()
        }
        sound = self._sound(flows)
        full = {(sender, channel): 1.0 for (sender, _, channel), share in loss.items() if share}
        return sound._replace(loss=loss, busy={**sound.busy, **full})

    def on_effect(self, effect: Effect) -> None:
        if isinstance(effect, Event) and effect.kind == "correction":
            self._judge(ONLY_FOR_LOSS, effect.node == self._lossy, f"no packet was lost, yet: {effect.text}")
        elif isinstance(effect, Save):
            # What the store holds now was saved by this controller or by an earlier one.
            before, after = (
                {(each.source, each.target, each.band, each.reported_by) for each in memory.learned or ()}
                for memory in (self._world.hosts[0].memory, effect.memory)
            )
            if before or after:
                holds = before <= after and all(each[-1] == self._lossy for each in after)
                self._judge(ONLY_FOR_LOSS, holds, f"the stored factors went from {before} to {after}")
