"""The emulated radios and cables: their peers, rates, signals and injected faults. It does no I/O."""

import random
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Any

from meshloom_schemas.channels import centre_of, channels_in, mhz_of
from meshloom_schemas.errors import InputError
from meshloom_testbed.emulation.airtime import (
    ETHERNET_HEADER,
    AirtimeScheduler,
    Channel,
    Counts,
    Queue,
)
from meshloom_testbed.emulation.devices import TURNS_S, Device, Impairment
from meshloom_testbed.emulation.hearing import heard_nodes, is_radio_link
from meshloom_testbed.emulation.inventory import Inventory

RETUNE_S = 1.0
"""How long a radio is off the air when it changes channel."""
CATEGORIES = (1, 0, 0, 1, 2, 2, 3, 3)
"""The access category for the top three bits of the DSCP, as an index into `TURNS_S`."""
EVERYONE = b"\xff" * 6


class Medium:
    def __init__(self, inventory: Inventory) -> None:
        self._network, self._radios = inventory.network, inventory.radio_model
        self.devices = [[Device(port) for port in site.ports] for site in inventory.sites]
        self.damage: dict[tuple[int, int], Impairment] = {}
        self.changed: set[int] = set()
        """The nodes whose readings are out of date. The caller empties it."""
        self._heard = heard_nodes(self._network, self._radios.signals)
        self._listeners: list[set[int]] = [set() for _ in self.devices]
        self._near = [sum(1 << other for other in near) for near in self._network.near]
        for node, senders in enumerate(self._heard):
            for sender in senders:
                self._listeners[sender].add(node)
                # Whether linked nodes take turns is up to the scenario's `hops`.
                if not is_radio_link(self._network, sender, node):
                    self._near[node] |= 1 << sender
                    self._near[sender] |= 1 << node
        self._is_wide = max(inventory.scenario.widths_mhz) > 20
        self.scheduler = AirtimeScheduler()
        self._channels: dict[Hashable, Channel] = defaultdict(list)
        self._joining: list[Device] = []
        self._random = random.Random(0)

    # Frames

    def send(self, device: Device, frame: bytes, now: float) -> None:
        if len(frame) > ETHERNET_HEADER + 1 and (
            queues := device.queues.get(EVERYONE if frame[0] & 1 else frame[:6])
        ):
            category = CATEGORIES[_user_priority(frame)]
            self.scheduler.offer(device.senders[category], queues[category], frame, now)

    def advance(self, now: float) -> Iterator[tuple[str, list[bytes]]]:
        """Yield the frames that have arrived by `now`, with the MAC of the port that gets them."""
        while self._joining and (self._joining[0].joins_at or 0) <= now:
            device = self._joining.pop(0)
            device.joins_at = None
            self._update_queues_around(device.port.node)
        for queue, frames in self.scheduler.finished(now):
            for receiver, loss in queue.receivers.items():
                passed = [each for each in frames if self._random.random() >= loss] if loss else frames
                queue.counts.failed += len(frames) - len(passed)
                yield receiver, passed

    @property
    def next_event(self) -> float | None:
        times = (self.scheduler.next_end, self._joining[0].joins_at if self._joining else None)
        return min((time for time in times if time is not None), default=None)

    # Changes

    def power(self, node: int, on: bool) -> None:
        """Switch a node on or off. Radios boot on their first channel. Neighbours still list a dead node."""
        for device in self.devices[node]:
            device.powered = on
            if on:
                device.channel = device.claimed = next(iter(device.port.channels), None)
                device.width_mhz = 20
        self._update_queues_around(node)

    def tune(self, device: Device, channel: int, now: float, width_mhz: int = 20) -> None:
        fault = device.fault if channel in (device.faulty_channels or (channel,)) else None
        covered = channels_in(channel, width_mhz) if width_mhz in (20, *device.port.widths_mhz) else ()
        if (channel, width_mhz) == (device.channel, device.width_mhz):
            device.claimed = channel
        elif fault or not covered or not set(covered) <= set(device.port.channels):
            device.failed_retunes += 1
            device.claimed = channel if fault == "lie" else device.claimed
        else:
            device.retunes += 1
            device.channel = device.claimed = channel
            device.width_mhz, device.joins_at = width_mhz, now + RETUNE_S
            self._joining = [*(other for other in self._joining if other is not device), device]
        self._update_queues_around(device.port.node)

    def impair(self, a: int, b: int, **damage: Any) -> None:
        """Change the named fields of the damage from a to b."""
        if (a, b) not in self._network.arcs:
            raise InputError(f"no link joins {self._network.names[a]!r} and {self._network.names[b]!r}")
        self.damage[a, b] = replace(self.damage.get((a, b), Impairment()), **damage)
        if self.damage[a, b] == Impairment():
            del self.damage[a, b]
        self._update_queues_around(a)

    # What the driver reports

    def reading(self, device: Device) -> dict[str, Any]:
        port, channel = device.port, device.claimed if device.has_carrier else None
        peers = {peer.port.mac: self._mbps(device, peer) for peer in self._peers(device)}
        limits = self._radios.power_limits(port.node, port.channels)
        wired = port.role == "wired"
        return {
            "name": port.name,
            "mac": port.mac,
            "role": port.role,
            "mhz": channel and mhz_of(channel),
            "frequencies": [mhz_of(each) for each in port.channels],
            "foreign_airtime": channel and self._foreign(device, port.node),
            "width_mhz": device.width_mhz if channel and port.widths_mhz else None,
            "widths_mhz": port.widths_mhz,
            "power_limits": [(each.dbm, each.frequencies) for each in limits],
            "stations": {} if wired else peers,
            "signals": {} if wired else self._signals(device, peers),
            "assumed_mbps": max(peers.values(), default=0.0) if wired else 0.0,
        }

    def counters(self, device: Device, now: float) -> dict[str, Any]:
        """Return a radio's totals, in the order of the agent's `LinkCounters` and `RadioTimes`."""
        if not (device.has_carrier and device.channel):
            return {}
        node, scheduler = device.port.node, self.scheduler
        own_s = scheduler.busy_s(self._channel_of(device), node + self._shifts(device)[0], now)
        foreign = self._foreign(device, node)
        links = (
            (queues[0].name, queues[0].counts) for mac, queues in device.queues.items() if mac != EVERYONE
        )
        return {
            "read_at": now,
            "times": (now, own_s + foreign * (now - own_s), scheduler.sending_s[device.port.mac]),
            "counters": {
                name[1]: (scheduler.sent_bytes[name], counts.sent, 0, counts.failed, counts.dropped)
                for name, counts in links
            },
        }

    def _signals(self, device: Device, peers: Collection[str]) -> dict[str, float]:
        """Return the level of each radio on the channel, by MAC. A dead one stays only if it is a peer."""
        return {
            other.port.mac: dbm + self._radios.power_db(node, other.channel or 0, other.width_mhz)
            for node, dbm in self._heard[device.port.node].items()
            for other in self.devices[node]
            if other.port.mac in peers
            or (device.has_carrier and other.has_carrier and other.channel == device.channel)
        }

    # Peers and their queues

    def _peers(self, device: Device) -> Iterator[Device]:
        """Yield the ports in range on the same channel, dead or alive, or the one across the cable."""
        if not device.has_carrier:
            return
        node = device.port.node
        for neighbour in self._network.neighbours[node]:
            for peer in self.devices[neighbour]:
                if device.port.role == "wired":
                    if (device.port.cable_to, peer.port.cable_to) == (neighbour, node):
                        yield peer
                elif peer.channel == device.channel and peer.joins_at is None and self._mbps(device, peer):
                    yield peer

    def _mbps(self, device: Device, peer: Device) -> float:
        arc = self._network.arcs[device.port.node, peer.port.node]
        reserved = device.port.role == "control" and not arc.wired
        if reserved or device.channel is None:
            mbps = arc.mbps if reserved else arc.capacity(None)
        else:
            mbps = self._radios.mbps(arc.source, arc.target, device.channel, device.width_mhz, peer.width_mhz)
        return mbps and (self.damage.get((arc.source, arc.target), Impairment()).mbps or mbps)

    def _update_queues_around(self, node: int) -> None:
        self.changed |= self._listeners[node]
        for each in (node, *self._network.neighbours[node]):
            self.changed.add(each)
            for device in self.devices[each]:
                self._update_queues(device)

    def _update_queues(self, device: Device) -> None:
        """Bring a port's queues up to date, keeping the frames that wait for a peer that is still there."""
        peers = list(self._peers(device))
        groups = {bytes.fromhex(peer.port.mac.replace(":", "")): [peer] for peer in peers}
        if peers:
            groups[EVERYONE] = peers
        for gone in device.queues.keys() - groups.keys():
            for sender, queue in zip(device.senders, device.queues.pop(gone), strict=True):
                queue.receivers = {}
                if queue.frames:
                    sender.waiting.remove(queue)
        channel = self._channel_of(device)
        for mac, group in groups.items():
            if mac not in device.queues:
                name, counts = (device.port.mac, mac.hex(":")), Counts()
                device.queues[mac] = [Queue(name, channel, counts) for _ in TURNS_S]
            for queue in device.queues[mac]:
                self._set_receivers(queue, device, group)

    def _set_receivers(self, queue: Queue, device: Device, peers: list[Device]) -> None:
        """Set a queue's receivers, rate and interference zone. A broadcast goes at the slowest rate."""
        node = device.port.node
        ends = {node, *(peer.port.node for peer in peers)}
        damage = [self.damage.get((node, peer.port.node), Impairment()) for peer in peers]
        zone, shifts = reduce(or_, (self._near[end] for end in ends)), self._shifts(device, *peers)
        queue.ends = sum(1 << end + shift for end in ends for shift in shifts)
        queue.zone = sum(zone << shift for shift in shifts)
        queue.seconds_per_byte = 8e-6 / min(self._free_mbps(device, peer) for peer in peers)
        queue.receivers = {
            peer.port.mac: impairment.loss
            for peer, impairment in zip(peers, damage, strict=True)
            if peer.powered and not impairment.cut
        }

    def _free_mbps(self, device: Device, peer: Device) -> float:
        # Even on a channel that others fill, a sender gets a turn now and then.
        return self._mbps(device, peer) * max(1 - self._foreign(device, peer.port.node), 0.01)

    def _foreign(self, device: Device, other: int) -> float:
        covered = channels_in(device.channel, device.width_mhz) if device.channel else ()
        return max((self._network.foreign_airtime(device.port.node, other, c) for c in covered), default=0.0)

    def _channel_of(self, device: Device) -> Channel:
        """Channels that one radio could cover share a schedule. Each direction of a cable has its own."""
        mhz = mhz_of(device.channel or 0) or 0
        widest = centre_of(mhz, 80) or centre_of(mhz, 40) if self._is_wide else None
        return self._channels[("block", widest) if widest else device.channel or device]

    def _shifts(self, device: Device, *peers: Device) -> list[int]:
        """Within a schedule, each 20 MHz channel has its own bits for the nodes. The primary comes first."""
        if not (self._is_wide and device.channel):
            return [0]
        covered = channels_in(device.channel, min(each.width_mhz for each in (device, *peers)))
        in_order = sorted(covered, key=lambda each: each != device.channel)
        return [(mhz_of(each) or 0) // 20 % 4 * len(self.devices) for each in in_order]


def _user_priority(frame: bytes) -> int:
    if frame[12] == 0x86:
        return frame[14] >> 1 & 7
    return frame[15] >> 5 if frame[12] == 0x08 and frame[13] == 0x00 else 0
