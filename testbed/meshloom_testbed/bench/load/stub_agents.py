"""Stub agents for load tests: they accept every desired state, and report the peers on their channels.

The demo's simulated agents run the real logic, probes included, which takes too much CPU for thousands.
"""

import heapq
import json
import math
import queue
import random
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from scipy.spatial import KDTree

from meshloom_schemas.channels import mhz_of
from meshloom_schemas.codec import encode
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.topics import Topics
from meshloom_schemas.wire import LinkTraffic, Peer, Port, Report, Running
from meshloom_testbed.bench.load.stub_traffic import StubTraffic
from meshloom_testbed.broker import LOOPBACK

AGENTS_PER_CONNECTION = 250
JITTER = 0.1
JITTER_DB = 2.0
REACTION_S = 0.2
AT_ONE_METRE_DBM = -30.7
"""16 dBm at 5 GHz. With a path-loss exponent of 3, the generator's longest links are at -89 dBm."""
HEARD_M = 120
UNPLACED_DBM = -60.0


@dataclass(slots=True)
class _Router:
    id: str
    number: int
    position: tuple[float, float] | None
    radios: dict[str, int]
    """Each radio's frequency, by MAC."""
    links: dict[str, float] = field(default_factory=dict)
    hears: dict[str, float] = field(default_factory=dict)
    """The level of each router in range, linked or not."""
    running: Running = field(default_factory=Running)
    retune: dict[str, int] = field(default_factory=dict)
    sequence: int = 0
    report_at: float = 0.0


class StubAgents:
    """One agent for each node of a scenario whose radios are given as counts, on a thread of its own."""

    def __init__(self, scenario: Scenario, port: int, report_s: float, sends_traffic: bool = False) -> None:
        self._port, self._report_s = port, report_s
        self._topics = Topics()
        self._rng = random.Random(0)
        self._traffic = StubTraffic(scenario, self._rng, sends_traffic)
        self._shaping = "on" if sends_traffic else ""
        self._frequencies = tuple(filter(None, map(mhz_of, scenario.channels or ())))
        self._routers = _routers(scenario, self._frequencies[0])
        self._cut: frozenset[str] = frozenset()
        self._directory = 0
        self._timers: list[tuple[float, str, bool]] = []
        """When, which router, and whether it retunes or reports."""
        self._inbox: queue.SimpleQueue[MQTTMessage | None] = queue.SimpleQueue()
        self._clients: list[Client] = []
        self._thread = threading.Thread(target=self._run, name="stub")
        self.reports_sent = 0

    def __enter__(self) -> Self:
        names = list(self._routers)
        for first in range(0, len(names), AGENTS_PER_CONNECTION):
            own = names[first : first + AGENTS_PER_CONNECTION]
            topics = [*map(self._topics.desired, own), *map(self._topics.limits, own)]
            self._clients.append(self._connect(topics if first else [self._topics.directory, *topics]))
        now = time.monotonic()
        for router in self._routers.values():
            self._plan_report(router, now + self._rng.uniform(0, self._report_s))
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._inbox.put(None)
        self._thread.join()
        for client in self._clients:
            client.disconnect()
        for client in self._clients:
            client.loop_stop()

    def cut(self, *ends: str) -> None:
        """Break the link between two nodes, and restore the one that was cut before."""
        self._cut = frozenset(ends)

    def _connect(self, topics: list[str]) -> Client:
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe([(topic, 0) for topic in topics])  # type: ignore[assignment]
        client.on_message = lambda _client, _data, message: self._inbox.put(message)
        client.reconnect_delay_set(1, 1)
        client.connect(LOOPBACK, self._port)
        client.loop_start()
        return client

    def _run(self) -> None:
        while True:
            with suppress(queue.Empty):
                message = self._inbox.get(timeout=max(0.0, self._timers[0][0] - time.monotonic()))
                if message is None:
                    return
                self._receive(message)
            if self._timers[0][0] <= time.monotonic():
                due, name, retunes = heapq.heappop(self._timers)
                if retunes:
                    self._retune(self._routers[name])
                elif due == self._routers[name].report_at:
                    self._report(self._routers[name])

    def _receive(self, message: MQTTMessage) -> None:
        if not message.payload:
            return
        state = json.loads(message.payload)
        if not (addressed := self._topics.parse(message.topic)):
            self._directory = state["version"]
            self._traffic.on_directory(state)
        elif addressed[1] == "limits":
            self._traffic.on_limits(addressed[0], state)
        else:
            self._on_desired(self._routers[addressed[0]], state)

    def _on_desired(self, router: _Router, state: dict[str, Any]) -> None:
        if (state["epoch"], state["version"]) <= (router.running.epoch, router.running.version):
            return
        if state["tables"]:
            self._traffic.on_tables(router.id, state["tables"])
        router.retune = {each["mac"]: each["mhz"] for each in state["radios"]}
        moves = any(router.radios[mac] != mhz for mac, mhz in router.retune.items())
        names = {key: state[key] for key in ("epoch", "version", "digest", "controller")}
        router.running = Running(**names, status="waiting" if moves else "applied")
        if moves:
            heapq.heappush(self._timers, (time.monotonic() + state["retune_after_s"], router.id, True))
        self._report_soon(router)

    def _retune(self, router: _Router) -> None:
        router.radios |= router.retune
        router.running = replace(router.running, status="applied")
        for name in (router.id, *router.links):
            self._report_soon(self._routers[name])

    def _report_soon(self, router: _Router) -> None:
        if (soon := time.monotonic() + REACTION_S) < router.report_at:
            self._plan_report(router, soon)

    def _plan_report(self, router: _Router, when: float) -> None:
        router.report_at = when
        heapq.heappush(self._timers, (when, router.id, False))

    def _report(self, router: _Router) -> None:
        router.sequence += 1
        report = Report(
            boot="stub",
            sequence=router.sequence,
            interval_s=self._report_s,
            ports=tuple(self._port_of(router, place, mac) for place, mac in enumerate(router.radios)),
            running=replace(router.running, directory=self._directory),
            traffic=self._traffic.send(router.id),
            arrivals=self._traffic.arrivals(router.id),
            shaping=self._shaping,
            prefixes=(f"10.0.{router.number >> 8}.{router.number & 255}/32",),
            position=router.position,
        )
        client = self._clients[router.number // AGENTS_PER_CONNECTION]
        client.publish(self._topics.report(router.id), encode(report))
        self.reports_sent += 1
        # Uneven, or a rollout would leave all agents reporting at the same instant for ever.
        self._plan_report(router, time.monotonic() + self._report_s * self._rng.uniform(0.8, 1.2))

    def _port_of(self, router: _Router, place: int, mac: str) -> Port:
        mhz = router.radios[mac]
        peers = tuple(
            self._peer(mac, peer, router.links.get(name, 0.0), dbm)
            for name, dbm in router.hears.items()
            if self._cut != {router.id, name}
            for peer, peer_mhz in self._routers[name].radios.items()
            if peer_mhz == mhz
        )
        sending = min(sum(peer.traffic.sent_mbps / peer.mbps for peer in peers if peer.traffic), 1.0)
        return Port(
            mac,
            f"mesh{place}",
            mhz=mhz,
            home_mhz=self._frequencies[0],
            frequencies=self._frequencies,
            peers=peers,
            busy=round(min(2 * sending, 1.0), 3),
            sending=round(sending, 3),
        )

    def _peer(self, own: str, mac: str, mbps: float, dbm: float) -> Peer:
        mbps = round(mbps * self._rng.uniform(1 - JITTER, 1 + JITTER), 3)
        level = round(dbm + self._rng.uniform(-JITTER_DB, JITTER_DB))
        load = round(self._traffic.load(own, mac), 3) if mbps else 0.0
        return Peer(mac, mbps > 0, mbps, level, traffic=LinkTraffic(load) if load else None)


def _routers(scenario: Scenario, home_mhz: int) -> dict[str, _Router]:
    routers = {}
    for number, node in enumerate(scenario.nodes):
        count = node.radios if isinstance(node.radios, int) else 2
        macs = (bytes([2, 0, 0, place, *number.to_bytes(2)]).hex(":") for place in range(count))
        position = None if node.x is None or node.y is None else (node.x, node.y)
        routers[node.id] = _Router(node.id, number, position, dict.fromkeys(macs, home_mhz))
    for link in scenario.links:
        routers[link.source].links[link.target] = link.mbps
        routers[link.target].links.setdefault(link.source, link.mbps)
    for router in routers.values():
        router.hears = dict.fromkeys(router.links, UNPLACED_DBM)
    placed = [(router, router.position) for router in routers.values() if router.position]
    for first, second in KDTree([at for _, at in placed]).query_pairs(HEARD_M) if placed else ():
        (a, here), (b, there) = placed[first], placed[second]
        a.hears[b.id] = b.hears[a.id] = AT_ONE_METRE_DBM - 30 * math.log10(max(math.dist(here, there), 1))
    return routers
