"""Between rollouts: give every node its state, and notice what has left the running plan."""

from collections.abc import Collection

from meshloom_controller.rollout.channel_scan import Newcomers, links_to_retry, visits
from meshloom_controller.rollout.driver import RolloutDriver
from meshloom_controller.rollout.fit import off_channel
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.rollout.outbox import Order, Outbox
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.options import pinned_channels
from meshloom_controller.state.records import Intent
from meshloom_schemas.wire import Tuning


class SteadyState:
    def __init__(self, mesh: Mesh, outbox: Outbox, driver: RolloutDriver) -> None:
        self._mesh = mesh
        self._outbox = outbox
        self._driver = driver
        self._newcomers = Newcomers()
        self._ordered_for: tuple[object, ...] = ()
        self._off_plan_since: dict[str, float] = {}
        self.drifted: list[str] = []
        """The nodes that have been off the running plan for longer than the settle time."""

    def on_rollout_ended(self) -> None:
        self._ordered_for, self._off_plan_since, self.drifted = (), {}, []
        self._newcomers.on_rollout_ended()

    def keep(self, present: Collection[str], intent: Intent, now: float, *, may_scan: bool) -> bool:
        """Do all of it once. Return whether a further node has drifted, which calls for a new rollout."""
        running, before = self._driver.running, self.drifted
        if running:
            if may_scan:
                self._retry_lost_links(running.layout, now)
            self._mesh.set_own_traffic(running.layout.overheard, running.record.plan.served_mbps or 0.0)
            self._newcomers.follow(running.layout, self._mesh, now)
            self._find_drift(running.layout, present, now)
            self._avoid_silent_channels(running.layout, present, now)
        basis = (
            self._outbox.epoch,
            self._mesh.claims.revision,
            may_scan,
            len(present),
            *self._newcomers.visited,
        )
        if basis != self._ordered_for and (running or self._outbox.states):
            self._ordered_for = basis
            self._give_orders(running.layout if running else None, intent, may_scan)
        return not set(self.drifted).issubset(before)

    def _give_orders(self, layout: Layout | None, intent: Intent, may_scan: bool) -> None:
        """Nodes outside the plan are told to stay as they are."""
        self._driver.publish_directory()
        pinned = pinned_channels(self._mesh, intent)
        scans = visits(layout, self._mesh, pinned, self._newcomers) if layout and may_scan else {}
        for node in self._mesh.claims.by_node:
            order = Order()
            if layout and node in layout.tables:
                channels = self._driver.channels[node]
                order = Order(channels, tables=layout.tables[node], search=scans.get(node, ()))
            self._outbox.give(node, order)

    def _retry_lost_links(self, layout: Layout, now: float) -> None:
        scanners = {node for node, state in self._outbox.states.items() if state.search}
        for link in links_to_retry(layout, self._mesh, scanners, now):
            self._mesh.retry_link(link)

    def _find_drift(self, layout: Layout, present: Collection[str], now: float) -> None:
        off_plan = [node for node in layout.radios if node in present and self._is_off_plan(layout, node)]
        self._off_plan_since = {node: self._off_plan_since.get(node, now) for node in off_plan}
        settle_s = self._mesh.config.timing.settle_s
        self.drifted = [node for node, since in self._off_plan_since.items() if now - since >= settle_s]

    def _is_off_plan(self, layout: Layout, node: str) -> bool:
        running = self._mesh.nodes[node].report.running
        if not self._outbox.has_arrived(node, running) or running.status == "waiting":
            return False
        return running.status != "applied" or bool(off_channel(self._mesh, node, layout.radios[node]))

    def _avoid_silent_channels(self, layout: Layout, present: Collection[str], now: float) -> None:
        """Move off a channel on which two nodes do not hear each other, though they do on another."""
        mesh = self._mesh
        for ports, link in list(mesh.links.by_ports.items()):
            if ports not in link.broken or not link.working or ports not in layout.port_pairs:
                continue
            mhz = layout.port_pairs[ports].mhz
            if mhz is None or now - link.broken[ports] < mesh.config.timing.settle_s:
                continue
            if not all(end in present and end not in self._off_plan_since for end in link.ends):
                continue
            radios = [(end, mac) for end in link.ends for mac in ports if mac in mesh.nodes[end].ports]
            deaf = [
                (end, mac)
                for end, mac in radios
                if not any(peer.alive for peer in mesh.nodes[end].ports[mac].port.peers)
            ]
            for end, mac in deaf or radios:
                mesh.avoid_channel(end, Tuning(mac, mhz), "loss", now)
