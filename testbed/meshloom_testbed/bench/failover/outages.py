"""Breaks what light flows use, and times the gaps in them."""

import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import networkx as nx

from meshloom_schemas.scenario import Scenario
from meshloom_testbed.emulation.testbed import Testbed
from meshloom_testbed.emulation.traffic import PACKET_BYTES, Flow, Stream, streams

PACKET_GAP_S = 0.02
FLOW_MBPS = PACKET_BYTES * 8e-6 / PACKET_GAP_S
STEADY_S = 1.0
"""A flow is back once it has lost nothing for this long."""
IN_FLIGHT_S = 0.3
GIVE_UP_S = 20.0


@dataclass(frozen=True, slots=True)
class Outage:
    what: str
    seconds: float | None
    """From the failure to the last packet lost before all flows were back. None if one never was."""
    lost_later: int
    """Packets lost after that, as the controller's repair took over."""


class LoadedMesh:
    """A testbed with a light flow of full-size packets for each demand."""

    def __init__(self, testbed: Testbed, scenario: Scenario, running: Sequence[Stream], seed: int) -> None:
        self.testbed = testbed
        self._scenario = scenario
        self._streams = running
        self._random = random.Random(seed)
        self._tried: list[set[str]] = []
        self.unprotected: set[frozenset[str]] = set()
        """Loaded links that were passed over, because no way around them was tuned."""

    def loaded_links(self) -> list[tuple[str, str]]:
        before = self.testbed.status().sent_bytes()
        time.sleep(1)
        sent = self.testbed.status().sent_bytes() - before
        return sorted(link for link, count in sent.items() if count * 8e-6 > FLOW_MBPS / 2)

    def protected_link(self) -> tuple[str, str] | None:
        """Draw a loaded link that has a way around it, one that was not drawn before if there is any."""
        loaded = self.loaded_links()
        bridges = set(map(frozenset, nx.bridges(self._tuned_graph())))
        self.unprotected |= bridges.intersection(map(frozenset, loaded))
        links = [link for link in loaded if frozenset(link) not in bridges]
        if not links:
            return None
        link = self._random.choice([link for link in links if set(link) not in self._tried] or links)
        self._tried.append(set(link))
        return link

    def protected_relay(self) -> str | None:
        """Draw a node that relays for a flow, and that the rest of the mesh can do without."""
        links = self.loaded_links()
        relays = {b for _, b in links} & {a for a, _ in links}
        ends = {end for stream in self._streams for end in (stream.flow.source, stream.flow.target)}
        choices = sorted(relays - ends - set(nx.articulation_points(self._tuned_graph())))
        return self._random.choice(choices) if choices else None

    def cut(self, link: tuple[str, str], watch_s: float = 0.0) -> Outage:
        return self._time(f"link {link[0]} - {link[1]}", partial(self.testbed.cut, *link), watch_s)

    def kill(self, node: str, watch_s: float = 0.0) -> Outage:
        return self._time(f"relay {node}", partial(self.testbed.kill, node), watch_s)

    def wait_until_steady(self) -> None:
        self._back_at(time.monotonic())

    def _time(self, what: str, fail: Callable[[], None], watch_s: float) -> Outage:
        self.wait_until_steady()
        asked_at = time.monotonic()
        fail()
        # A router takes a while to be switched off, so the failure dates from the first packet that it cost.
        back_at = self._back_at(time.monotonic())
        if back_at is None:
            return Outage(what, None, 0)
        gap = self._losses(asked_at - IN_FLIGHT_S, back_at)
        time.sleep(max(0.0, asked_at + watch_s - time.monotonic()))
        later = self._losses(back_at, time.monotonic() - IN_FLIGHT_S)
        return Outage(what, round(gap[-1] - gap[0] + PACKET_GAP_S, 3) if gap else 0.0, len(later))

    def _back_at(self, since: float) -> float | None:
        while (now := time.monotonic() - IN_FLIGHT_S) < since + GIVE_UP_S:
            if now - max(self._losses(since, now), default=since) >= STEADY_S:
                return now
            time.sleep(0.1)
        return None

    def _losses(self, since: float, until: float) -> list[float]:
        return sorted(at for stream in self._streams for at in stream.losses(since, until))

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


@contextmanager
def loaded(testbed: Testbed, scenario: Scenario, seed: int) -> Iterator[LoadedMesh]:
    flows = [Flow(each.source, each.target, FLOW_MBPS) for each in scenario.demands if each.mbps]
    with streams(testbed, flows) as running:
        yield LoadedMesh(testbed, scenario, running, seed)
