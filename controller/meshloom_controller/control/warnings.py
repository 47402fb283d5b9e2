"""Everything that an operator asked for and does not get, as one sentence each.

Warnings are worked out from the present state each time, so none can outlive its cause.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from meshloom_controller.rollout.trees import most_with_detours
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.options import legal_channels, pinned_radio
from meshloom_controller.state.records import Intent, Pin, PlanRecord
from meshloom_controller.state.scenario import operator_demands
from meshloom_controller.state.view import Mode, OperatorWarning, TrafficView
from meshloom_controller.state.widths import width_warnings
from meshloom_controller.text import listed
from meshloom_schemas.channels import channel_of
from meshloom_schemas.wire import LinkFault

LINK_FAULTS: dict[str, str] = {
    LinkFault.LOSSY: "loses too many frames",
    LinkFault.DROPS_LARGE: "drops full-size frames, so check the MTU at both ends and in between",
}
WAITING_FOR: dict[Mode, str] = {
    "paused": "the controller is paused",
    "observing": "its plan has not been approved",
    "holding": "the controller holds its plan",
}


class Warnings:
    def __init__(
        self, mesh: Mesh, intent: Intent, running: PlanRecord | None, mode: Mode, *, is_planning: bool
    ) -> None:
        self._mesh = mesh
        self._intent = intent
        self._running = running
        self._labels = mesh.labels()
        self._planned = {node.id for node in running.scenario.nodes} if running else set()
        self._is_final = mode == "active" and not is_planning
        """What is not in the running plan by now will not be in the next one either."""
        self._waiting_for = WAITING_FOR.get(mode)

    def find(self, traffic: Sequence[TrafficView], now: float) -> Iterator[OperatorWarning]:
        yield from (OperatorWarning("identity", text) for text in self._identities(now))
        yield from (OperatorWarning("config", text) for text in self._config())
        yield from (OperatorWarning("channel", text) for text in self._channels())
        yield from (OperatorWarning("channel", text) for text in width_warnings(self._mesh))
        yield from (OperatorWarning("pin", text) for text in self._pins())
        yield from (OperatorWarning("drain", text) for text in self._drains())
        yield from (OperatorWarning("demand", text) for text in self._demands())
        yield from (
            OperatorWarning("delivery", _broken_promise(each)) for each in traffic if each.promise_broken
        )
        yield from (OperatorWarning("delivery", text) for text in self._lossy_links(is_futile=False))
        yield from (OperatorWarning("shaping", text) for text in self._shaping())
        yield from (OperatorWarning("link", text) for text in self._faulty_links())
        yield from (OperatorWarning("link", text) for text in self._lossy_links(is_futile=True))
        yield from (OperatorWarning("planning", text) for text in self._missing_detours())

    def _name(self, node: str) -> str:
        return self._labels.get(node, node)

    def _why_absent(self, node: str) -> str | None:
        mesh = self._mesh
        if node not in mesh.claims.by_node:
            return f"no node {node!r} is known: check the id, or start its agent"
        if not mesh.is_online(node):
            return f"node {self._name(node)} is offline"
        if fault := mesh.quarantine.node_faults.get(node):
            return f"node {self._name(node)} is left out of the plan: {fault}"
        return (
            f"node {self._name(node)} has no part in the plan"
            if self._is_final and node not in self._planned
            else None
        )

    def _identities(self, now: float) -> Iterator[str]:
        mesh = self._mesh
        for name, node in sorted(mesh.nodes.items()):
            if (macs := node.boots.duplicate(now)) is not None:
                yield (
                    f"two agents report as node {name!r}, and take over each other's connection. The one "
                    f"with the ports {listed(macs)} is ignored: stop it, or give it credentials of its own"
                )
            if node.online and (refusal := mesh.claims.refusals.get(name)):
                yield f"node {self._name(name)}: {refusal}"

    def _config(self) -> Iterator[str]:
        claims, config = self._mesh.claims, self._mesh.config
        named = {end for pair in config.planning.interference.heard or () for end in pair}
        for name in sorted(named.union(config.nodes) - claims.by_node.keys()):
            yield f"the config names node {name!r}, which has never reported or was forgotten"
        for name, settings in sorted(config.nodes.items()):
            if settings.gateway and self._mesh.is_online(name) and not claims.is_gateway(name):
                yield f"node {self._name(name)} is set as a gateway, but its agent lists no default route"

    def _channels(self) -> Iterator[str]:
        config = self._mesh.config
        allowed = config.planning.channels or ()
        offered: set[int] = set()
        without: dict[tuple[int, ...], list[str]] = defaultdict(list)
        for name, node in sorted(self._mesh.nodes.items()):
            for radio in node.radios() if node.online else ():
                offered.update(legal := legal_channels(radio, config))
                if not legal:
                    own = tuple(filter(None, map(channel_of, radio.port.frequencies)))
                    without[own].append(f"{radio.port.name} of {self._name(name)}")
        for own, radios in without.items():
            cause = (
                f"the config allows {listed(allowed)}, but they offer {listed(own)}"
                if own
                else "they offer none"
            )
            yield f"these radios cannot be given a channel, since {cause}: {listed(radios)}"
        if offered and (unused := [channel for channel in allowed if channel not in offered]):
            yield f"no radio offers these channels of the config: {listed(unused)}"

    def _faulty_links(self) -> Iterator[str]:
        nodes, found = self._mesh.nodes, set()
        for name, node in nodes.items():
            peers = (peer for port in node.report.ports for peer in port.peers) if node.online else ()
            for peer in (peer for peer in peers if peer.fault):
                partners = self._mesh.links.partners.get(name, ())
                others = (other for other in partners if other in nodes and peer.mac in nodes[other].ports)
                found |= {(*sorted((name, other)), peer.fault) for other in others}
        for a, b, fault in sorted(found):
            yield f"link {self._name(a)} - {self._name(b)} is avoided: it {LINK_FAULTS.get(fault, fault)}"

    def _lossy_links(self, *, is_futile: bool) -> Iterator[str]:
        remedy = (
            " at lower rates too: check its antennas and its agent"
            if is_futile
            else ", so the rates around it are lowered"
        )
        for (a, b, channel), futile in sorted(self._mesh.links.lossy.items()):
            if futile == is_futile:
                yield f"link {self._name(a)} -> {self._name(b)} on channel {channel} loses packets{remedy}"

    def _missing_detours(self) -> Iterator[str]:
        if running := self._running:
            ends = {route.nodes[end] for route in running.plan.routes for end in (0, -1)}
            ends.update(node.id for node in running.scenario.nodes if node.gateway)
            if len(ends) > (most := most_with_detours(len(self._planned))):
                yield (
                    f"in a mesh of this size only {most} of the {len(ends)} gateways and ends of routes get "
                    "detours: after a failure, traffic for the least busy waits for the controller"
                )

    def _pins(self) -> Iterator[str]:
        for pin in self._intent.pins:
            if why := self._why_absent(pin.node) or self._why_not_on_pin(pin):
                radio = f"{pin.radio} of {self._name(pin.node)}"
                yield f"the pin of {radio} to channel {pin.channel} is not obeyed: {why}"

    def _why_not_on_pin(self, pin: Pin) -> str | None:
        radio = pinned_radio(self._mesh, pin)
        if radio is None:
            return "the node has no such radio any more"
        if pin.channel not in legal_channels(radio, self._mesh.config):
            return "the radio or the config does not allow that channel any more"
        if channel_of(radio.base_mhz or 0) == pin.channel:
            return None
        return "that channel failed, or would split the mesh" if self._is_final else self._waiting_for

    def _drains(self) -> Iterator[str]:
        nodes = self._running.scenario.nodes if self._running else ()
        for name in sorted(
            {node.id for node in nodes if not node.drained}.intersection(self._intent.drained)
        ):
            if self._waiting_for:
                yield f"node {self._name(name)} is drained, but may still relay: {self._waiting_for}"

    def _demands(self) -> Iterator[str]:
        running = self._running
        planned: Mapping[str, float] = (
            {each.id: each.mbps for each in running.scenario.demands} if running else {}
        )
        for name, ends, mbps in self._asked():
            if why := next(filter(None, map(self._why_absent, ends)), None):
                yield f"demand {name} is not planned: {why}"
            elif self._waiting_for and planned.get(name, 0.0) < round(mbps, 3):
                yield f"demand {name} is not planned at {mbps:g} Mbit/s yet: {self._waiting_for}"
            elif running and (lacking := running.plan.unserved.get(name)) and planned[name] - lacking < mbps:
                shortfall = running.plan.shortfalls.get(name)
                served = f"{max(planned[name] - lacking, 0):.3g} of {mbps:g} Mbit/s"
                yield f"demand {name} is planned at {served}" + (f": {shortfall.detail}" if shortfall else "")

    def _shaping(self) -> Iterator[str]:
        nodes = sorted(self._mesh.nodes.items()) if self._mesh.config.forwarding.shaping else ()
        if unable := [
            self._name(name) for name, node in nodes if node.online and node.report.shaping == "unavailable"
        ]:
            yield f"these nodes send unshaped (`meshloom-agent doctor` says why): {listed(unable)}"

    def _asked(self) -> Iterator[tuple[str, Sequence[str], float]]:
        """Yield the id, ends and rate of each stated demand. Measured traffic was not asked for."""
        for demand in operator_demands(self._mesh.config, self._intent):
            yield demand.id, (demand.source, demand.target), demand.mbps
        yield from self._mesh.demands.declared()


def _broken_promise(demand: TrafficView) -> str:
    return (
        f"demand {demand.id} delivers {demand.delivered_mbps:.3g} Mbit/s, "
        f"though it offers {demand.offered_mbps:.3g} and is planned at {demand.planned_mbps:.3g}"
    )
