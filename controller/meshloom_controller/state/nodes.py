"""One node as its reports describe it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from meshloom_controller.state.boots import Boots
from meshloom_controller.state.smoothing import DRIFT, Smoothed
from meshloom_schemas.channels import WIDTHS_MHZ, band_of, block_of, channel_of
from meshloom_schemas.wire import Peer, Port, PowerLimit, Report

SHORTEST_INTERVAL_S = 0.2
LONGEST_INTERVAL_S = 60.0
"""Caps the interval that a node states, so that a dead node always expires in bounded time."""
LEAST_FREE_AIRTIME = 0.02
FOREIGN_MEMORY_S = 3600.0
"""A channel that was left for being busy cannot be measured, so its reading expires after this time."""
LEAST_POWER_STEP_DB = 3
"""Smaller differences between channels' power limits are lost in the scatter of signals."""


@dataclass(slots=True)
class PortState:
    port: Port
    peers: dict[str, Peer]
    since: float
    """When it came to its present frequency and width."""
    base_mhz: int | None
    """Its frequency, not counting short visits to other channels during a search."""
    base_width_mhz: int | None = None
    """Its width there. A released agent reports none."""
    loudest: tuple[int, bool] | None = None
    """The most power that it has sent at, in dBm, and whether the channel would have allowed more."""
    width_cap: tuple[int, float] = (20, -math.inf)
    """After it failed to widen: the most that it is asked for, and until when."""

    @property
    def width_mhz(self) -> int:
        """Its present width, or the next one below that plans know."""
        return plannable_width(self.port.mhz, self.port.width_mhz)

    @property
    def power_offsets_db(self) -> Mapping[int, float]:
        """By frequency, how much weaker it sends than on the best channel of that band."""
        return _power_offsets(
            self.port.power_limits, self.loudest[0] if self.loudest and self.loudest[1] else None
        )

    @property
    def power_db(self) -> float:
        """The offset at which it sends now."""
        offsets = self.power_offsets_db
        covered = block_of(self.port.mhz or 0, self.width_mhz) if offsets else ()
        return min((offsets.get(mhz, 0.0) for mhz in covered), default=0.0)


def plannable_width(mhz: int | None, width_mhz: int | None) -> int:
    if not mhz or not width_mhz or width_mhz <= 20:
        return 20
    return max((each for each in WIDTHS_MHZ if each <= width_mhz and block_of(mhz, each)), default=20)


@dataclass(slots=True)
class NodeState:
    id: str
    report: Report
    heard_at: float
    boots: Boots
    online: bool = True
    farewell_at: float = math.inf
    ports: dict[str, PortState] = field(default_factory=dict)
    free_airtime: dict[int, Smoothed] = field(default_factory=dict)
    """By frequency: the share that other networks leave."""
    position: tuple[float, float] | None = None

    @property
    def interval_s(self) -> float:
        return min(max(self.report.interval_s, SHORTEST_INTERVAL_S), LONGEST_INTERVAL_S)

    @property
    def reading_gap_s(self) -> float:
        """Reports sent in between the regular ones repeat the last readings."""
        return 0.8 * self.interval_s

    def take(self, report: Report, own_macs: tuple[str, ...], now: float) -> bool:
        """Take a report. Return whether anything that a scenario is made from has changed."""
        changed = report.in_band != self.report.in_band
        before = self.ports
        self.report, self.heard_at, self.online, self.farewell_at = report, now, True, math.inf
        self.ports = {}
        for port in report.ports:
            if port.mac in own_macs:
                old = before.get(port.mac)
                self.ports[port.mac] = _port_state(port, old, now)
                changed |= old is None or _abilities(old) != _abilities(self.ports[port.mac])
        return self._take_position(report.position) or changed or len(before) != len(self.ports)

    def radios(self) -> list[PortState]:
        """Return the radios to plan, in the order that scenarios list them."""
        radios = (state for state in self.ports.values() if state.port.role == "radio")
        return sorted(radios, key=lambda state: state.port.mac)

    def foreign_airtime(self, now: float) -> dict[int, float]:
        shares = {
            mhz: round(1 - level.settled, 2)
            for mhz, level in self.free_airtime.items()
            if now - level.read_at < FOREIGN_MEMORY_S
        }
        return {mhz: share for mhz, share in shares.items() if share}

    def start_foreign_airtime(self, planned: Mapping[int, float] | None, now: float) -> None:
        """Start from the running plan's shares by frequency or, for a new node, from its report."""
        if planned is None:
            readings = {port.mhz: port.foreign_airtime or 0.0 for port in self.report.ports if port.mhz}
            planned = {mhz: share for mhz, share in readings.items() if 1 - share < DRIFT and channel_of(mhz)}
        for mhz, share in planned.items():
            self.free_airtime[mhz] = Smoothed.starting_at(max(1 - share, LEAST_FREE_AIRTIME), now)

    def take_foreign_airtime(self, overheard: Mapping[int, float], activity: float, now: float) -> bool:
        """Take the radios' readings, less the mesh's own traffic nearby. Return whether a figure moved."""
        changed = False
        for port in (state.port for state in self.ports.values()):
            if port.foreign_airtime is None or port.searching or not port.mhz or not channel_of(port.mhz):
                continue
            foreign = max(0.0, port.foreign_airtime - activity * overheard.get(port.mhz, 0.0))
            free = max(1 - foreign, LEAST_FREE_AIRTIME)
            level = self.free_airtime.get(port.mhz)
            if level is None or now - level.read_at >= FOREIGN_MEMORY_S:
                # Assume a clear channel at first. Otherwise the first reading after each retune would cause a
                # replan.
                level = self.free_airtime[port.mhz] = Smoothed(1.0, free, -math.inf)
            changed |= level.take(free, now, self.reading_gap_s)
        return changed

    def _take_position(self, position: tuple[float, float] | None) -> bool:
        if position == self.position or (
            position and self.position and math.dist(position, self.position) < 10
        ):
            return False
        self.position = position
        return True


def _port_state(port: Port, old: PortState | None, now: float) -> PortState:
    state = PortState(port, {peer.mac: peer for peer in port.peers}, now, port.mhz, port.width_mhz)
    if port.searching:
        state.base_mhz, state.base_width_mhz = (
            (old.base_mhz, old.base_width_mhz) if old else (port.home_mhz, None)
        )
    if old:
        state.loudest, state.width_cap = old.loudest, old.width_cap
        if (old.port.mhz, old.port.width_mhz, old.port.searching) == (
            port.mhz,
            port.width_mhz,
            port.searching,
        ):
            state.since = old.since
    if port.tx_dbm is not None and (state.loudest is None or port.tx_dbm > state.loudest[0]):
        covered = set(block_of(port.mhz or 0, state.width_mhz))
        limits = [each.dbm for each in port.power_limits if not covered.isdisjoint(each.frequencies)]
        state.loudest = port.tx_dbm, port.tx_dbm < min(limits, default=port.tx_dbm)
    return state


@lru_cache(maxsize=256)
def _power_offsets(limits: tuple[PowerLimit, ...], cap_dbm: int | None) -> Mapping[int, float]:
    dbm = {
        mhz: each.dbm if cap_dbm is None else min(each.dbm, cap_dbm)
        for each in limits
        for mhz in each.frequencies
    }
    bands = {mhz: band_of(channel_of(mhz) or 0) for mhz in dbm}
    best = {bands[mhz]: level for mhz, level in sorted(dbm.items(), key=lambda each: each[1])}
    offsets = {mhz: float(max(level - best[bands[mhz]], -60)) for mhz, level in dbm.items()}
    return {mhz: db for mhz, db in offsets.items() if db <= -LEAST_POWER_STEP_DB}


def _abilities(state: PortState) -> tuple[object, ...]:
    port = state.port
    is_planned = port.widths_mhz and state.base_width_mhz in (
        None,
        plannable_width(state.base_mhz, state.base_width_mhz),
    )
    channels = port.home_mhz, port.frequencies, port.radar_frequencies, port.indoor_frequencies
    widths = port.widths_mhz, port.blocks, None if is_planned else state.base_width_mhz
    return port.name, port.role, channels, widths, state.power_offsets_db
