"""Shows every rule all that happens in a world."""

from collections import Counter
from collections.abc import Callable

from meshloom_controller.effects import Effect
from meshloom_schemas.wire import Desired, Limits, Report
from meshloom_testbed.faults.fake_broker import Delivery
from meshloom_testbed.faults.rules import controller, limits, local_repair, packets, reverts, rollouts
from meshloom_testbed.faults.rules.rule import Rule
from meshloom_testbed.faults.world import World

RULES = (
    *(packets.NO_LOOP, packets.IN_FLIGHT, packets.RELAYS_FIRST, rollouts.CONFIRMED, rollouts.ROLLED_BACK),
    *(reverts.CHANNELS_BACK, reverts.TABLES_BACK, controller.STORED_FIRST, controller.SHOWN_DEAD),
    *(local_repair.REPAIRED_LOCALLY, limits.NO_TIGHTER, limits.RELAXED),
)
_WATCHERS: tuple[type[Rule], ...] = (
    *(packets.Packets, rollouts.Commits, rollouts.Rollbacks, limits.RateLimits),
    *(reverts.Reverts, controller.StoredFirst, controller.DeadNodes, local_repair.LocalRepair),
)


class RuleSet:
    """All rules, hooked into one world. `check` and the world's `tick` raise Violation."""

    def __init__(self, world: World, before_effect: Callable[[Effect], None], *more: type[Rule]) -> None:
        """`before_effect` may inject a fault between two effects of a controller's step."""
        self._world = world
        self._inject = before_effect
        self.judged: Counter[str] = Counter()
        self._rules = [rule(world, self.judged) for rule in (*_WATCHERS, *more)]
        world.before_effect, world.on_delivery = self._before_effect, self._on_delivery
        world.on_report = self._on_report

    def check(self) -> None:
        for rule in self._rules:
            rule.check()

    def _before_effect(self, effect: Effect) -> None:
        # The effects that follow a crash are not carried out.
        if self._world.hosts[0].core:
            for rule in self._rules:
                rule.on_effect(effect)
            self._inject(effect)

    def _on_delivery(self, delivery: Delivery) -> None:
        if isinstance(delivery.message, Desired):
            for rule in self._rules:
                rule.on_desired(delivery.node, delivery.message)
        elif isinstance(delivery.message, Limits):
            for rule in self._rules:
                rule.on_limits(delivery.node, delivery.message)

    def _on_report(self, node: str, report: Report) -> None:
        for rule in self._rules:
            rule.on_report(node, report)
