"""A plan is committed only when its nodes run it, and a rollback orders the earlier channels."""

from collections import Counter

from meshloom_controller.effects import Effect, Event, PublishDesired
from meshloom_schemas.channels import channel_of
from meshloom_schemas.wire import Desired, Report
from meshloom_testbed.faults.rules.rule import Rule
from meshloom_testbed.faults.world import World

CONFIRMED = "a node has confirmed the plan that is committed"
ROLLED_BACK = "a rollback orders a radio back to its channel"

LOSSES = ("link_down", "link_held_down", "node_offline", "channel_avoided")


class Commits(Rule):
    """A loss commits a plan that is being steered without waiting, so such rollouts are not judged."""

    def __init__(self, world: World, judged: Counter[str]) -> None:
        super().__init__(world, judged)
        self._ordered: dict[str, str] = {}
        self._confirmed: dict[str, bool] = {}
        """For each node that the present rollout gave an order, whether it has applied the latest."""
        self._had_loss = False

    def on_report(self, node: str, report: Report) -> None:
        running = report.running
        if node in self._confirmed and (running.status, running.digest) == ("applied", self._ordered[node]):
            self._confirmed[node] = True

    def on_effect(self, effect: Effect) -> None:
        match effect:
            case PublishDesired(node, Desired() as state) if state.digest != self._ordered.get(node):
                self._ordered[node] = state.digest
                if state.tables:
                    self._confirmed[node] = False
            case Event("rollout_started"):
                self._had_loss, self._confirmed = False, {}
            case Event(kind) if kind in LOSSES:
                self._had_loss = True
            case Event("rollout_committed") if not self._had_loss:
                self._judge_commit()

    def _judge_commit(self) -> None:
        for node in self._world.controller.view(self._world.now).nodes:
            if node.id in self._confirmed and node.online and node.id in self._world.connections:
                text = f"a plan was committed that node {node.id} has not confirmed"
                self._judge(CONFIRMED, self._confirmed[node.id], text)


class Rollbacks(Rule):
    def __init__(self, world: World, judged: Counter[str]) -> None:
        super().__init__(world, judged)
        self._before: dict[str, int | None] = {}
        """The channel of each radio when the rollout began."""
        self._ordered: dict[str, int] = {}
        self._published: dict[str, Desired] = {}
        self._is_restoring = False

    def on_effect(self, effect: Effect) -> None:
        match effect:
            case Event("rollout_started"):
                nodes = self._world.controller.view(self._world.now).nodes
                radios = (radio for node in nodes for radio in node.radios if not radio.searching)
                self._before, self._is_restoring = {radio.mac: radio.channel for radio in radios}, False
            case Event("rollout_rolled_back"):
                self._is_restoring, self._ordered = True, {}
            # An earlier state that is only sent again is no order of this rollback.
            case PublishDesired(node, Desired() as state) if state is not self._published.get(node):
                self._published[node] = state
                self._ordered.update((each.mac, each.mhz) for each in state.radios)

    def check(self) -> None:
        was_restoring, self._is_restoring = self._is_restoring, False
        if not was_restoring:
            return
        for mac, mhz in self._ordered.items():
            if channel := self._before.get(mac):
                node = self._world.mesh.air.by_mac[mac].node
                text = f"the rollback leaves a radio of node {node} off channel {channel}"
                self._judge(ROLLED_BACK, channel_of(mhz) == channel, text)
