"""All that the controller knows of the mesh. Other parts read it, and change it only through its methods."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Literal

from meshloom_controller.effects import Event, Log
from meshloom_controller.state.boots import Boots
from meshloom_controller.state.claims import Claims
from meshloom_controller.state.demands import Demands
from meshloom_controller.state.expected import CarriedTraffic
from meshloom_controller.state.links import Link, Links, Medium, ends_of
from meshloom_controller.state.nodes import NodeState
from meshloom_controller.state.quarantine import Quarantine
from meshloom_controller.state.records import LostLink, Memory, PlanRecord
from meshloom_controller.state.released_agents import with_failure_code
from meshloom_schemas.channels import band_of, channel_of, mhz_of
from meshloom_schemas.config import ControllerConfig, OperatorDemand
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.wire import Farewell, Report, Running, Tuning

MeshEvent = Literal["changed", "loss"]
"""The scenario may have changed. A loss is a change that may have stopped traffic."""

WILL_GRACE_SETTLES = 3
"""After its will, an agent has this many settle times to restart or to reconnect."""


class Mesh:
    def __init__(self, config: ControllerConfig, memory: Memory, log: Log, now: float) -> None:
        self.config = config
        self._log = log
        self._events: set[MeshEvent] = set()
        self.nodes: dict[str, NodeState] = {}
        self.claims = Claims(config, memory.claims)
        self.links = Links(config.timing, log, on_loss=lambda: self._events.add("loss"))
        self.demands = Demands(CarriedTraffic(memory.carried, now))
        self.quarantine = Quarantine()
        self._moving: Collection[str] = ()
        """The MACs that a rollout is retuning."""
        self._overheard: Mapping[str, Mapping[int, float]] = {}
        """By node and frequency, the plan's airtime nearby, of which the share `activity` is in use."""
        self._activity = 0.0
        self._started_at = now
        self._was_changing = False
        self._planned_foreign: dict[str, dict[int, float]] = {}
        self._held: set[tuple[tuple[str, str], Medium]] = set()
        self.links.learned.resume(memory.learned or (), now)
        for lost in memory.lost_links:
            self.links.add(lost.ends, lost.band, lost.mbps, now).down_at = now

    @property
    def has_loss(self) -> bool:
        return "loss" in self._events

    def take_events(self) -> list[MeshEvent]:
        events = sorted(self._events)
        self._events.clear()
        return events

    def running_states(self) -> list[Running]:
        return [node.report.running for node in self.nodes.values() if node.online]

    def links_outside(self, scenario: Scenario) -> tuple[LostLink, ...]:
        planned = {(link.source, link.target) for link in scenario.links}
        return tuple(
            LostLink(ends=(a, b), band=band, mbps=(link.mbps[a].settled, link.mbps[b].settled))
            for (a, b), media in self.links.between.items()
            if (a, b) not in planned
            for band, link in media.items()
            if band != "wired"
        )

    def reconfigure(self, config: ControllerConfig) -> None:
        revision = self.claims.revision
        self.config, self.links.timing = config, config.timing
        self._note_change()
        self.claims = Claims(config, self.claims.by_node)
        self.claims.revision += revision + 1

    def resume(self, record: PlanRecord, operators: Collection[OperatorDemand], now: float) -> None:
        """Remember the running plan's links: many of them cannot be measured on today's channels."""
        scenario = record.scenario
        self._was_changing |= record.summary.outcome == "rolling_out"
        listed = {(link.source, link.target): link for link in scenario.links}
        bands = sorted(filter(None, {band_of(channel) for channel in scenario.channels or ()}))
        for (a, b), link in listed.items():
            if a > b:
                continue
            back = listed.get((b, a), link)
            if link.wired:
                cable = self.links.add((a, b), "wired", (link.mbps, back.mbps), now)
                cable.last_ports = next(
                    (row[1], row[3]) for row in record.wiring.cables if row[::2] == (a, b)
                )
                continue
            for band in link.bands or bands:
                rates = (link.bands or {}).get(band, link.mbps), (back.bands or {}).get(band, back.mbps)
                self.links.add((a, b), band, rates, now)
        self.links.signals.resume(scenario, now)
        for node in scenario.nodes:
            shares = (node.foreign_airtime or {}).items()
            self._planned_foreign[node.id] = {mhz_of(channel) or 0: share for channel, share in shares}
        self.demands.resume(scenario.demands, operators, now)

    def on_report(self, name: str, report: Report, now: float) -> bool:
        node = self.nodes.get(name)
        is_first = node is None
        if node is None:
            full = name not in self.claims.by_node and len(self.claims.by_node) >= self.config.max_nodes
            if full or not name.isprintable():
                return False
            stored = self.claims.by_node.get(name)
            boots = Boots(report, stored.macs if stored else ())
            node = self.nodes[name] = NodeState(name, report, now, boots, online=False)
            node.start_foreign_airtime(self._planned_foreign.pop(name, None), now)
        elif not node.boots.admit(report, now, is_online=node.online):
            return False
        if not node.online or report.boot != node.report.boot:
            self._come_online(node, report, now)
        revision = self.claims.revision
        if refusal := self.claims.take(name, report, now):
            self._log(Event("claim_refused", f"{name}: {refusal}", name))
        self.claims.set_label(name, report.label)
        self._note_change(node.take(with_failure_code(report), self.claims.by_node[name].macs, now))
        self._note_change(revision != self.claims.revision)
        self._note_change(node.take_foreign_airtime(self._overheard.get(name, {}), self._activity, now))
        self._note_change(self.demands.take(node, self.claims.by_node, now))
        if is_first and self._has_long_been_tuned(node):
            for port in node.ports.values():
                port.since = -math.inf
        self._update_links(node, now)
        return True

    def on_farewell(self, name: str, farewell: Farewell, now: float) -> None:
        node = self.nodes.get(name)
        if node and node.online and farewell.boot == node.report.boot:
            node.farewell_at = min(node.farewell_at, now)

    def expire(self, now: float) -> None:
        timing = self.config.timing
        for node in self.nodes.values():
            silent_s = now - node.heard_at
            gone = now - node.farewell_at > WILL_GRACE_SETTLES * timing.settle_s
            if node.online and (
                (gone and not self._answers_probes(node))
                or silent_s > timing.missed_reports * node.interval_s
            ):
                node.online = False
                self._events.add("loss")
                self._log(Event("node_offline", f"node {node.id} is offline", node.id))
        self._note_change(self.quarantine.expire(timing.hold_down_s, now))

    def tidy(self, now: float) -> list[str]:
        """End hold-downs and forget what has been gone for long. Return the nodes that are overdue."""
        horizon = now - self.config.timing.forget_after_s
        held = {(link.ends, link.medium) for link in self.links if link.hold_down.holds(now)}
        for ends, medium in sorted(self._held - held):
            self._note_change()
            if (link := self.links.between.get(ends, {}).get(medium)) and link.down_at is None:
                self._log(Event("link_up", f"link {ends[0]} - {ends[1]} is no longer held down", ends[0]))
        self._held = held
        for ends, media in list(self.links.between.items()):
            if all(link.down_at is not None and link.worked_at < horizon for link in media.values()):
                self.links.remove(ends)
        self.demands.carried.fade(now)
        self.links.signals.forget(before=horizon)
        heard_at = {name: node.heard_at for name, node in self.nodes.items()}
        return [name for name in self.claims.by_node if heard_at.get(name, self._started_at) < horizon]

    def forget(self, name: str) -> None:
        for other in sorted(self.links.partners[name]):
            self.links.remove(ends_of(name, other))
        del self.links.partners[name]
        self.links.signals.forget(node=name)
        self.nodes.pop(name, None)
        self.claims.release(name)
        self.demands.forget(name)
        self.quarantine.forget(name)
        self._note_change()

    def expect_retune(self, macs: Collection[str]) -> None:
        """Mark radios as retuning, so that their silence does not count as a lost link."""
        self._moving = macs

    def set_own_traffic(self, overheard: Mapping[str, Mapping[int, float]], planned_mbps: float) -> None:
        """Record the planned airtime near each node, which its radios wrongly count as foreign."""
        reports = (node.report for node in self.nodes.values() if node.online)
        measured = sum(row.measured_mbps for report in reports for row in report.traffic)
        self._overheard, self._activity = (
            overheard,
            min(1.0, measured / planned_mbps) if planned_mbps else 0.0,
        )

    def avoid_channel(self, node: str, tuning: Tuning, event: MeshEvent, now: float) -> None:
        if tuning.mhz in self.quarantine.avoided(tuning.mac, now):
            return
        seconds = self.quarantine.avoid_channel(tuning.mac, tuning.mhz, self.config.timing.hold_down_s, now)
        text = f"avoiding channel {channel_of(tuning.mhz)} on radio {tuning.mac} of {node} for {seconds:g} s"
        self._log(Event("channel_avoided", text, node))
        self._events.add(event)

    def leave_out(self, node: str, fault: str, now: float) -> None:
        self.quarantine.leave_out(node, fault, self.config.timing.hold_down_s, now)

    def fail_unconfirmed_link(self, link: Link, now: float) -> None:
        self.links.fail(link, ": a rollout could not confirm it", now)
        self._note_change()

    def retry_link(self, link: Link) -> None:
        """Count a lost link as remembered, so that a rollout may try it."""
        link.down_at = None
        self._note_change()

    def labels(self) -> dict[str, str]:
        """Return the nodes' names for people. One that could be taken for another node's has the id added."""
        given = {name: claim.label for name, claim in self.claims.by_node.items()}
        given |= {name: settings.label for name, settings in self.config.nodes.items() if settings.label}
        uses = Counter((*given.values(), *given))
        return {
            name: label if uses[label] == 1 else f"{label} ({name})"
            for name, label in given.items()
            if label and label != name
        }

    def is_online(self, name: str) -> bool:
        return name in self.nodes and self.nodes[name].online

    def shapes(self, name: str) -> bool:
        is_on = self.config.forwarding.shaping and self.is_online(name)
        return is_on and self.nodes[name].report.shaping == "on"

    def links_of(self, name: str) -> list[Link]:
        pairs = (ends_of(name, other) for other in sorted(self.links.partners.get(name, ())))
        return [link for ends in pairs for link in self.links.between[ends].values()]

    def _note_change(self, changed: bool = True) -> None:
        if changed:
            self._events.add("changed")

    def _has_long_been_tuned(self, node: NodeState) -> bool:
        """Say whether the node has had time to finish peering.

        If so, a link that was cut while the controller was down counts as lost at once.
        """
        report = node.report
        is_settled = report.running.status == "applied" and not self._was_changing
        return is_settled and report.sequence * node.interval_s > self.config.timing.step_timeout_s

    def _answers_probes(self, node: NodeState) -> bool:
        return any(
            link.working and any(self.nodes[end].heard_at > node.farewell_at for end in link.ends)
            for link in self.links_of(node.id)
        )

    def _come_online(self, node: NodeState, report: Report, now: float) -> None:
        if not node.online:
            self._log(Event("node_online", f"node {node.id} is online", node.id))
        if report.boot != node.report.boot:
            self.quarantine.shorten_wait(node.id, now + self.config.timing.hold_down_s)
        # Links that went down with the node are not faulty, but must be confirmed before they are used.
        for link in self.links_of(node.id):
            if link.down_at is not None and link.down_at > node.heard_at:
                link.down_at = None
            link.proved_at.clear()
        for port in node.ports.values():
            port.since = now
        self._note_change()

    def _update_links(self, node: NodeState, now: float) -> None:
        owners = self.claims.mac_owner
        heard = {owners[mac] for port in node.ports.values() for mac in port.peers if mac in owners}
        for name in sorted(heard.union(self.links.partners.get(node.id, ())) - {node.id}):
            if other := self.nodes.get(name):
                # An agent that has stopped answers no probes, but its router may still forward.
                excused = self._moving if other.online and other.farewell_at == math.inf else other.ports
                self._note_change(self.links.update(node, other, excused, now))
