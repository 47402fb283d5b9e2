"""Probes the links to all neighbours, and says which next hops traffic should avoid.

This verdict is quick and stays on the router. What the controller is told of a link's death rests on hellos.
"""

import math
from collections.abc import Mapping

from meshloom_agent.backends import Echo, Echoes, PortReading
from meshloom_agent.logic.block_ack import BlockAckWatch
from meshloom_agent.logic.link_health import LinkHealth
from meshloom_agent.logic.neighbours import Neighbours
from meshloom_agent.outputs import Log
from meshloom_agent.settings import Timing
from meshloom_schemas.wire import Hop, LinkFault, Tables

EARLY_SHARE = 0.3
"""An echo goes early by up to this share of its gap, so that all links share the agent's wake-ups."""

_TROUBLES = {
    None: "does not answer",
    LinkFault.LOSSY: "loses too many frames",
    LinkFault.DROPS_LARGE: "drops full-size frames",
}

Link = tuple[str, str]
"""Our port's name, and the neighbour's MAC."""


class LinkWatch:
    def __init__(
        self, neighbours: Neighbours, echoes: Echoes | None, timing: Timing, *, needs_agents: bool = False
    ) -> None:
        """Without `echoes`, a link is judged by its hellos alone.

        With `needs_agents`, a neighbour whose agent has stopped is avoided, even if its kernel relays.
        """
        self._needs_agents = needs_agents
        self._neighbours = neighbours
        self._echoes = echoes
        self._timing = timing
        self._block_ack = BlockAckWatch(echoes, timing.probe_s) if echoes else None
        self._radio_links: list[Link] = []
        self._links: dict[Link, LinkHealth] = {}
        self._names: dict[str, str] = {}
        self._tables: Tables | None = None
        self._hops: set[Hop] = set()
        self._logged: set[Link] = set()
        self.wake_at = math.inf
        self.down: frozenset[Hop] = frozenset()
        self.faults: dict[Link, LinkFault] = {}

    def follow(self, tables: Tables | None, ports: Mapping[str, PortReading], now: float) -> None:
        """Watch the next hops of the tables, and every live neighbour that could become one."""
        if tables and tables is not self._tables:
            self._tables = tables
            self._hops = {relay.hop for relay in tables.relays}.union(
                *(tree.hops for tree in tables.all_trees)
            )
        # A radio that failed one reading is missing from `ports`, and keeps its name.
        self._names.update((mac, port.name) for mac, port in ports.items())
        control = {port.name for port in ports.values() if port.role == "control"}
        heard = {(each.port, each.mac): each for each in self._neighbours if each.port not in control}
        wanted = {*map(self._link_of, self._hops), *(link for link, each in heard.items() if each.alive)}
        radios = {port.name for port in ports.values() if port.role == "radio"}
        self._radio_links = [link for link, each in heard.items() if each.alive and each.port in radios]
        if wanted != self._links.keys():
            known = self._links
            self._links = {link: known.get(link) or LinkHealth(self._timing, now) for link in sorted(wanted)}
            self._logged &= wanted
        for link, health in self._links.items():
            each = heard.get(link)
            alive = bool(each and each.alive)
            forwards = (not each or each.forwards) and (alive or not self._needs_agents or health.is_new(now))
            health.set_hellos(alive=alive, forwards=forwards, now=now)
            health.is_overdue = bool(each and alive and now - each.confirmed_at > 1.5 * self._timing.probe_s)

    def read_load(self) -> None:
        loaded = self._echoes.loaded() if self._echoes and self._hops else ()
        used = {self._link_of(hop) for hop in self._hops if hop.to in loaded}
        for link, health in self._links.items():
            health.is_loaded = link in used

    def step(self, now: float) -> list[Log]:
        for reply in self._echoes.replies() if self._echoes else ():
            if reply.tid is not None and self._block_ack:
                self._block_ack.on_reply(reply.port, reply.mac, reply.tid, now)
            elif health := self._links.get((reply.port, reply.mac)):
                health.on_reply(reply.number, is_large=reply.is_large)
                self._neighbours.note_echo(reply.port, reply.mac, now)
        self.wake_at, self.faults = math.inf, {}
        down = set()
        for link, health in self._links.items():
            health.judge(now)
            if health.is_down:
                down.add(link)
            if health.fault:
                self.faults[link] = health.fault
            if self._echoes:
                self._probe(self._echoes, link, health, now)
        self.down = frozenset(hop for hop in (self._hops if down else ()) if self._link_of(hop) in down)
        return self._changes(down) if down or self._logged else []

    def check_block_ack(self, now: float) -> list[Log]:
        healths = ((link, self._links[link]) for link in self._radio_links)
        working = {link: health.answers for link, health in healths if not health.is_silent}
        return self._block_ack.step(working, now) if self._block_ack else []

    def _probe(self, echoes: Echoes, link: Link, health: LinkHealth, now: float) -> None:
        if now >= health.due_at - EARLY_SHARE * min(health.gap_s, self._timing.probe_s):
            with_large = health.probe(now)
            echoes.send(Echo(*link, health.number, is_large=False))
            if with_large:
                echoes.send(Echo(*link, health.number, is_large=True))
        # Slower echoes go out with the hellos.
        if health.gap_s < self._timing.probe_s:
            self.wake_at = min(self.wake_at, health.due_at)

    def _changes(self, down: set[Link]) -> list[Log]:
        """Log only what touches traffic, since idle links come and go with every retune."""
        failed = {link for link in down - self._logged if self._links[link].is_loaded or link in self.faults}
        back = self._logged - down
        self._logged = self._logged - back | failed
        return [
            *(
                Log("warning", f"{mac} on {port} {_TROUBLES[self.faults.get((port, mac))]}: avoiding it")
                for port, mac in sorted(failed)
            ),
            *(Log("info", f"{mac} on {port} works again") for port, mac in sorted(back)),
        ]

    def _link_of(self, hop: Hop) -> Link:
        return self._names.get(hop.via, ""), hop.to
