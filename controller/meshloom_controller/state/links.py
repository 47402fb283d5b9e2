"""Links, as both of their ends confirm them.

A link whose ends share no channel cannot be measured. It is remembered as it was, and a rollout
confirms it before any traffic is put on it.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from meshloom_controller.effects import Event, Log
from meshloom_controller.state.hold_down import HoldDown
from meshloom_controller.state.learned import LearnedFactors, describe_factor
from meshloom_controller.state.nodes import NodeState, PortState
from meshloom_controller.state.records import LearnedFactor
from meshloom_controller.state.signals import Signals
from meshloom_controller.state.smoothing import Smoothed
from meshloom_schemas.channels import Band, band_of, channel_of
from meshloom_schemas.config import TimingConfig
from meshloom_schemas.limits import MAX_MBPS, MAX_PEERS
from meshloom_schemas.wire import Port

Medium = Band | Literal["wired"]
Ends = tuple[str, str]
"""Two node ids, or two MACs, in sorted order."""

UNKNOWN_MBPS = 1.0
"""For a link that passes probes while its driver gives no rate."""


def ends_of(a: str, b: str) -> Ends:
    return (a, b) if a < b else (b, a)


def medium_at(mhz: int | None) -> Band | None:
    channel = channel_of(mhz) if mhz else None
    return band_of(channel) if channel else None


@dataclass(slots=True)
class Link:
    """Two nodes on one band, or on a cable."""

    ends: Ends
    medium: Medium
    mbps: dict[str, Smoothed]
    """By the node that sends, at 20 MHz and full power."""
    worked_at: float
    down_at: float | None = None
    hold_down: HoldDown = field(default_factory=HoldDown)
    last_ports: tuple[str, str] | None = None
    """The MACs between which it last worked, in the order of `ends`."""
    last_mhz: int | None = None
    working: set[Ends] = field(default_factory=set)
    broken: dict[Ends, float] = field(default_factory=dict)
    """Pairs of ports that should hear each other and do not, and since when."""
    proved_at: dict[Ends, float] = field(default_factory=dict)

    def usable(self, now: float) -> bool:
        return self.down_at is None and not self.hold_down.holds(now)


class Links:
    def __init__(self, timing: TimingConfig, log: Log, on_loss: Callable[[], None]) -> None:
        self.timing = timing
        self._log = log
        self._on_loss = on_loss
        self.between: dict[Ends, dict[Medium, Link]] = {}
        self.partners: dict[str, set[str]] = defaultdict(set)
        self.signals = Signals()
        self.learned = LearnedFactors()
        self.lossy: dict[tuple[str, str, int], bool] = {}
        """By sender, receiver and channel, the links that lose packets, and whether lower rates failed."""
        self.by_ports: dict[Ends, Link] = {}
        """The link of each pair of ports that is working or broken."""

    def __iter__(self) -> Iterator[Link]:
        return (link for media in self.between.values() for link in media.values())

    def find(self, ends: Ends, mhz: int | None) -> Link | None:
        return self.between.get(ends, {}).get(medium_at(mhz) or "wired")

    def works(self, ports: Ends) -> bool:
        link = self.by_ports.get(ports)
        return link is not None and ports in link.working

    def broken_since(self, ports: Ends) -> float | None:
        link = self.by_ports.get(ports)
        return link.broken.get(ports) if link else None

    def add(self, ends: Ends, medium: Medium, mbps: tuple[float, float], now: float) -> Link:
        levels = {
            end: Smoothed.starting_at(rate or UNKNOWN_MBPS, now) for end, rate in zip(ends, mbps, strict=True)
        }
        link = self.between.setdefault(ends, {})[medium] = Link(ends, medium, levels, now)
        self.partners[ends[0]].add(ends[1])
        self.partners[ends[1]].add(ends[0])
        return link

    def remove(self, ends: Ends) -> None:
        for link in self.between.pop(ends).values():
            self._set_ports(link, set(), {})
        self.partners[ends[0]].discard(ends[1])
        self.partners[ends[1]].discard(ends[0])

    def fail(self, link: Link, why: str, now: float, *, tolerated: int = 0) -> None:
        """Take a link down. One that is held down already is held for longer, and is not logged again."""
        link.down_at, was_held = now, link.hold_down.holds(now)
        seconds = link.hold_down.count_failure(self.timing.hold_down_s, now, tolerated=tolerated)
        if not was_held:
            self._log(Event("link_down", f"{_name(link)} is down{why}", link.ends[0]))
        if seconds and not was_held:
            self._log(Event("link_held_down", f"{_name(link)} is held down for {seconds:g} s", link.ends[0]))

    def log_correction(self, text: str, node: str) -> None:
        self._log(Event("correction", text, node))

    def learn(self, learned: Sequence[LearnedFactor], now: float) -> None:
        for entry in learned:
            old = self.learned.find(entry.source, entry.target, entry.band)
            self._scale_capacity(entry, entry.factor / (old.factor if old else 1.0))
            self.learned.add(entry, now)
        self._log_learned("learned", learned)

    def age_learned(self, known: Container[str], now: float) -> bool:
        """Return whether the store or the plan may be out of date."""
        for entry in (gone := self.learned.expire(self.timing.forget_after_s, known, now)):
            self._scale_capacity(entry, 1 / entry.factor)
        self._log_learned("no longer assuming", gone)
        return self.learned.take_news(now)

    def _log_learned(self, verb: str, learned: Sequence[LearnedFactor]) -> None:
        if learned:
            more = f", and {len(learned) - 1} more" if learned[1:] else ""
            self.log_correction(
                f"{verb} that {describe_factor(learned[0], {})}{more}", learned[0].reported_by
            )

    def _scale_capacity(self, entry: LearnedFactor, ratio: float) -> None:
        media = self.between.get(ends_of(entry.source, entry.target), {})
        if entry.band and (link := media.get(entry.band)):
            level = link.mbps[entry.source]
            level.settled, level.average = (_bounded(each * ratio) for each in (level.settled, level.average))

    def update(self, reporter: NodeState, other: NodeState, excused: Collection[str], now: float) -> bool:
        """Compare two nodes' reports. Silence on `excused` ports is ignored. True on a change."""
        a, b = sorted((reporter, other), key=lambda node: node.id)
        ends = (a.id, b.id)
        media = self.between.get(ends, {})
        working: dict[Medium, list[tuple[PortState, PortState]]] = {}
        silent: dict[Medium, list[tuple[PortState, PortState]]] = {}
        levels: list[float | None] = []
        for at_a in a.ports.values():
            for at_b in b.ports.values():
                medium = _shared_medium(at_a.port, at_b.port)
                if medium is None:
                    continue
                b_at_a, a_at_b = at_a.peers.get(at_b.port.mac), at_b.peers.get(at_a.port.mac)
                if b_at_a and a_at_b and medium != "wired":
                    dbm, sender = (b_at_a.signal_dbm, at_b) if reporter is a else (a_at_b.signal_dbm, at_a)
                    levels.append(None if dbm is None else dbm - sender.power_db)
                alive = b_at_a and a_at_b and b_at_a.alive and a_at_b.alive
                (working if alive else silent).setdefault(medium, []).append((at_a, at_b))
        loudest = max((dbm for dbm in levels if dbm is not None), default=None)
        changed = bool(levels) and self.signals.take(
            other.id, reporter.id, loudest, now, reporter.reading_gap_s
        )
        for medium in sorted(working.keys() - media.keys()):
            if not media and any(len(self.partners[end]) >= MAX_PEERS for end in ends):
                break
            link = self.add(ends, medium, self._rates(ends, working[medium]), now)
            self._log(Event("link_up", f"{_name(link)} is up", a.id))
            changed = True
        for medium, link in self.between.get(ends, {}).items():
            pairs = working.get(medium, [])
            broken = [
                _macs(pair) for pair in silent.get(medium, ()) if self._is_broken(link, pair, excused, now)
            ]
            self._set_ports(
                link, set(map(_macs, pairs)), {each: link.broken.get(each, now) for each in broken}
            )
            if pairs:
                changed |= self._confirm(link, pairs, reporter, now)
            elif broken and link.down_at is None:
                if link.usable(now):
                    self._on_loss()
                self.fail(link, "", now, tolerated=1)
        return changed

    def _is_broken(
        self, link: Link, pair: tuple[PortState, PortState], excused: Collection[str], now: float
    ) -> bool:
        if any(end.port.searching or end.port.mac in excused for end in pair):
            return False
        met_at = max(end.since for end in pair)
        proved_at = link.proved_at.get(_macs(pair))
        # Peering takes time, so silence on a new channel means nothing at first.
        return (proved_at is not None and proved_at >= met_at) or now - met_at > self.timing.step_timeout_s

    def _set_ports(self, link: Link, working: set[Ends], broken: dict[Ends, float]) -> None:
        if working == link.working and broken == link.broken:
            return
        for ports in (*link.working, *link.broken):
            if self.by_ports.get(ports) is link:
                del self.by_ports[ports]
        link.working, link.broken = working, broken
        link.proved_at = {
            ports: at for ports, at in link.proved_at.items() if ports in working or ports in broken
        }
        self.by_ports.update(dict.fromkeys((*working, *broken), link))

    def _confirm(
        self, link: Link, pairs: list[tuple[PortState, PortState]], reporter: NodeState, now: float
    ) -> bool:
        link.worked_at = now
        link.proved_at.update(dict.fromkeys(link.working, now))
        ports = [(at_a.port.mac, at_b.port.mac) for at_a, at_b in pairs]
        place = ports.index(link.last_ports) if link.last_ports in ports else 0
        link.last_ports, link.last_mhz = ports[place], pairs[place][0].port.mhz
        place = link.ends.index(reporter.id)
        rate = self._rates(link.ends, pairs)[place]
        if rate and link.medium != "wired":
            rate = _bounded(
                rate * self.learned.capacity_factor(reporter.id, link.ends[1 - place], link.medium)
            )
        changed = rate > 0 and link.mbps[reporter.id].take(rate, now, reporter.reading_gap_s)
        for pair in pairs:
            changed |= self.signals.note_working(link.ends, *pair)
        if link.down_at is None:
            return changed
        link.down_at = None
        if link.hold_down.holds(now):
            return False
        self._log(Event("link_up", f"{_name(link)} is up", link.ends[0]))
        return True

    def _rates(self, ends: Ends, pairs: list[tuple[PortState, PortState]]) -> tuple[float, float]:
        """Average over the pairs of radios that have a rate: the highest of noisy rates would be too high."""
        narrow_mbps, (one, other) = self.signals.narrow_mbps, ends
        forward = [mbps for a, b in pairs if (mbps := narrow_mbps(one, other, a, b)) >= 0.001]
        backward = [mbps for a, b in pairs if (mbps := narrow_mbps(other, one, b, a)) >= 0.001]
        return round(sum(forward) / max(len(forward), 1), 3), round(sum(backward) / max(len(backward), 1), 3)


def _shared_medium(a: Port, b: Port) -> Medium | None:
    if a.role != b.role or a.role == "control":
        return None
    return "wired" if a.role == "wired" else medium_at(a.mhz) if a.mhz == b.mhz else None


def _bounded(mbps: float) -> float:
    return min(max(round(mbps, 3), 0.001), MAX_MBPS)


def _macs(pair: tuple[PortState, PortState]) -> Ends:
    return ends_of(pair[0].port.mac, pair[1].port.mac)


def _name(link: Link) -> str:
    medium = "cable" if link.medium == "wired" else f"{link.medium} GHz"
    return f"link {link.ends[0]} - {link.ends[1]} ({medium})"
