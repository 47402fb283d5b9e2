"""What all rules share."""

from collections import Counter

from meshloom_controller.effects import Effect
from meshloom_schemas.wire import Desired, Limits, Report
from meshloom_testbed.faults.world import World


class Violation(Exception):
    """A rule was broken. The text says how."""


class Rule:
    """Watches a world, and raises Violation. It counts each case that it judges, to show that it is used."""

    def __init__(self, world: World, judged: Counter[str]) -> None:
        self._world = world
        self._judged = judged

    def on_effect(self, effect: Effect) -> None:
        """See an effect of the controller, before it is carried out."""

    def on_report(self, node: str, report: Report) -> None:
        """See a report that the controller has accepted."""

    def on_desired(self, node: str, state: Desired) -> None:
        """See a desired state just before it reaches its agent."""

    def on_limits(self, node: str, limits: Limits) -> None:
        """See rate limits just before they reach their agent."""

    def check(self) -> None:
        """Look at the world after a tick."""

    def _judge(self, rule: str, holds: object, otherwise: str) -> None:
        self._judged[rule] += 1
        if not holds:
            raise Violation(otherwise)
