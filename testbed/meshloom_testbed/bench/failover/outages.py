"""Breaks what light flows use, and times the gaps in them."""

import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import networkx as nx

from meshloom_schemas.scenario import Scenario
from meshloom_testbed.emulation.errors import TestbedError
from meshloom_testbed.emulation.testbed import Testbed
from meshloom_testbed.emulation.traffic import PACKET_BYTES, Flow, Stream, streams

PACKET_GAP_S = 0.02
FLOW_MBPS = PACKET_BYTES * 8e-6 / PACKET_GAP_S
STEADY_S = 1.0
"""A flow is back once it has lost nothing for this long."""
INTERNET_FLOWS = 3
IN_FLIGHT_S = 0.3
GIVE_UP_S = 60.0
CONGESTED_S = 15.0
"""Without a controller, flows that all arrive but still lose packets by now will go on doing so."""


@dataclass(frozen=True, slots=True)
class Outage:
    what: str
    seconds: float | None
    """From the failure to the last packet lost before all flows were back. None if one never was."""
    lost_later: int
    """Packets lost after that, as the controller's repair took over."""
    silent_s: float = 0.0
    """The longest time in which one flow delivered nothing. Far below `seconds`, it shows congestion."""

    def __str__(self) -> str:
        length = "losses did not end" if self.seconds is None else f"{self.seconds:.2f} s"
        return f"{self.what}, {length}, silent for {self.silent_s:.2f} s, {self.lost_later} lost later"


class LoadedMesh:
    """A testbed with light flows of full-size packets, in which each method breaks something that they use.

    Only what has a way around it is drawn. A method returns None if there is no such thing.
    """

    def __init__(self, testbed: Testbed, scenario: Scenario, running: Sequence[Stream], seed: int) -> None:
        self.testbed = testbed
        self.streams = list(running)
        self._scenario = scenario
        self._random = random.Random(seed)
        self._tried: list[set[str]] = []
        self.watch_s = 0.0
        """How long after a failure further losses are counted."""
        self.unprotected: set[frozenset[str]] = set()
        """Loaded links that were passed over, because no way around them was tuned."""

    def cut_link(self, *, restore: bool = True) -> Outage | None:
        if not (link := self._protected_link()):
            return None
        outage = self._time(f"link {link[0]} - {link[1]}", partial(self.testbed.cut, *link))
        if restore:
            self.testbed.restore(*link)
        return outage

    def drop_large_frames(self) -> Outage | None:
        """Let a link pass, in one direction, only frames of up to 1,500 bytes."""
        if not (link := self._protected_link()):
            return None
        macs = ", ".join(port.mac for port in self.testbed.status().nodes[link[0]].ports.values())
        rule = f"ether saddr {{ {macs} }} meta length > 1500 drop"
        table = f"table inet narrow {{ chain in {{ type filter hook prerouting priority -500; {rule}; }}; }}"
        outage = self._time(f"link {link[0]} - {link[1]}", partial(self.run, link[1], "nft", table))
        self.run(link[1], "nft", "delete table inet narrow")
        return outage

    def add_heavy_loss(self) -> Outage | None:
        """Lose half of a link's frames, of which its driver reports nothing."""
        if not (link := self._protected_link()):
            return None
        outage = self._time(f"link {link[0]} - {link[1]}", partial(self.testbed.degrade, *link, loss=0.5))
        self.testbed.restore(*link)
        return outage

    def kill_relay(self) -> Outage | None:
        links = loaded_links(self.testbed)
        gateways = {node.id for node in self._scenario.nodes if node.gateway}
        relays = {b for a, b in links for c, d in links if b == c and a != d}
        # Prefer a relay in which no flow starts or ends, since that one relays for certain.
        ends = {end for each in self.streams for end in (each.flow.source, each.arrives_at)}
        return self._kill("relay", relays - gateways - ends) or self._kill("relay", relays - gateways)

    def kill_gateway(self) -> Outage | None:
        return self._kill("gateway", {each.arrives_at for each in self.streams if each.flow.gateways})

    def run(self, node: str, *command: str) -> None:
        if (done := self.testbed.exec(node, command)).returncode:
            raise TestbedError(f"{command[0]} failed on node {node!r}: {done.stderr.strip()}")

    def wait_until_steady(self) -> None:
        if self._back_at(time.monotonic()) is None:
            raise TestbedError(f"the flows did not stop losing packets within {GIVE_UP_S:g} s")

    def longest_gap_s(self, since: float, until: float) -> float:
        return max((stream.longest_gap_s(since, until) for stream in self.streams), default=0.0)

    def _protected_link(self) -> tuple[str, str] | None:
        """Draw a link, one that was not drawn before if there is any."""
        self.wait_until_steady()
        loaded = loaded_links(self.testbed)
        bridges = set(map(frozenset, nx.bridges(self._tuned_graph())))
        self.unprotected |= bridges.intersection(map(frozenset, loaded))
        links = [link for link in loaded if frozenset(link) not in bridges]
        if not links:
            return None
        link = self._random.choice([link for link in links if set(link) not in self._tried] or links)
        self._tried.append(set(link))
        return link

    def _kill(self, role: str, nodes: set[str]) -> Outage | None:
        """Switch a node off for good. The flows that start or end there no longer count."""
        # In-band, the first node is the only way to the broker.
        needed = {self._scenario.nodes[0].id, *nx.articulation_points(self._tuned_graph())}
        if not nodes - needed:
            return None
        node = self._random.choice(sorted(nodes - needed))
        self.wait_until_steady()
        self.streams = [
            each
            for each in self.streams
            if node != each.flow.source and (node != each.flow.target or each.flow.gateways)
        ]
        return self._time(f"{role} {node}", partial(self.testbed.kill, node))

    def _time(self, what: str, fail: Callable[[], None]) -> Outage | None:
        """Return None if the failure cost no packet: the flows had left, so it is no sample."""
        asked_at = time.monotonic()
        fail()
        back_at = self._back_at(time.monotonic(), may_be_congested=not self.watch_s)
        silent_s = round(self.longest_gap_s(asked_at - IN_FLIGHT_S, time.monotonic() - IN_FLIGHT_S), 3)
        if back_at is None:
            return Outage(what, None, 0, silent_s)
        # A router takes a while to be switched off, so the failure dates from the first packet that it cost.
        gap = self._losses(asked_at - IN_FLIGHT_S, back_at)
        time.sleep(max(0.0, asked_at + self.watch_s - time.monotonic()))
        later = self._losses(back_at, time.monotonic() - IN_FLIGHT_S)
        return Outage(what, round(gap[-1] - gap[0] + PACKET_GAP_S, 3), len(later), silent_s) if gap else None

    def _back_at(self, since: float, *, may_be_congested: bool = False) -> float | None:
        while (now := time.monotonic() - IN_FLIGHT_S) < since + GIVE_UP_S:
            if now - max(self._losses(since, now), default=since) >= STEADY_S:
                return now
            if may_be_congested and now > since + CONGESTED_S and self.longest_gap_s(now - 5, now) < STEADY_S:
                return None
            time.sleep(0.1)
        return None

    def _losses(self, since: float, until: float) -> list[float]:
        return sorted(at for stream in self.streams for at in stream.losses(since, until))

    def _tuned_graph(self) -> "nx.Graph[str]":
        """Return the links that work on the channels that the radios are on now."""
        status = self.testbed.status()
        channels = {
            name: {port.channel for port in node.ports.values() if port.role == "radio"}
            for name, node in status.nodes.items()
            if node.on
        }
        cut = [{each.source, each.target} for each in status.damage if each.cut]
        return nx.Graph(
            (link.source, link.target)
            for link in self._scenario.links
            if {link.source, link.target} <= channels.keys() and {link.source, link.target} not in cut
            if link.wired or channels[link.source] & channels[link.target]
        )


def loaded_links(testbed: Testbed, least_mbps: float = FLOW_MBPS / 2) -> list[tuple[str, str]]:
    before = testbed.status().sent_bytes()
    time.sleep(1)
    sent = testbed.status().sent_bytes() - before
    return sorted(link for link, count in sent.items() if count * 8e-6 > least_mbps)


@contextmanager
def loaded(
    testbed: Testbed, scenario: Scenario, seed: int, *, internet: bool = False
) -> Iterator[LoadedMesh]:
    """Run a flow for each demand. With `internet` and several gateways, a few more take the default route."""
    flows = [Flow(each.source, each.target, FLOW_MBPS) for each in scenario.demands if each.mbps]
    gateways = tuple(node.id for node in scenario.nodes if node.gateway)
    if internet and len(gateways) > 1:
        others = [node.id for node in scenario.nodes if not node.gateway]
        sources = random.Random(seed).sample(others, min(INTERNET_FLOWS, len(others)))
        flows += [Flow(source, gateways[0], FLOW_MBPS, gateways=gateways) for source in sources]
    with streams(testbed, flows) as running:
        yield LoadedMesh(testbed, scenario, running, seed)
