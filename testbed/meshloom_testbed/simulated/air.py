"""The shared medium. Two radios hear each other only over a link, and only on the same channel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from random import Random

from meshloom_agent.backends import BackendError, PortReading, Station
from meshloom_agent.radio.offer import blocks_within
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.signals import Levels
from meshloom_controller.state.links import Ends, ends_of
from meshloom_schemas.channels import block_of, channel_of, mhz_of
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.wire import Block, PortRole, PowerLimit
from meshloom_testbed.radios import RadioModel
from meshloom_testbed.simulated.load import Hop, Load, without_loss


@dataclass(slots=True, eq=False)
class SimulatedPort:
    node: str
    name: str
    mac: str
    role: PortRole = "radio"
    frequencies: tuple[int, ...] = ()
    cable_to: str | None = None
    mhz: int | None = None
    """Where it really is."""
    shown_mhz: int | None = None
    """Where it says that it is."""
    width_mhz: int = 20
    widths_mhz: tuple[int, ...] = ()
    """With none, it reports no width and joins at 20 MHz, as under an agent of the first release."""
    power_limits: tuple[PowerLimit, ...] = ()
    indoor_frequencies: tuple[int, ...] = ()
    ready_at: float = 0.0
    refuses: set[int] = field(default_factory=set)
    """Frequencies that it answers with an error."""
    ignores: set[int] = field(default_factory=set)
    """Frequencies that it accepts without moving."""
    fakes: set[int] = field(default_factory=set)
    """Frequencies that it accepts and reads back, without moving."""
    ignores_widths: set[int] = field(default_factory=set)
    """Widths that it accepts while it keeps its own."""
    retunes: int = 0


class Air:
    """The simulated radio medium: which ports reach each other, and at what rate."""

    def __init__(self, scenario: Scenario, clock: Callable[[], float], *, peering_s: float = 0.0) -> None:
        network = self.network = Network(scenario)
        self.model = RadioModel(network)
        names = network.names
        self._arcs = {(names[a], names[b]): arc for (a, b), arc in network.arcs.items()}
        self._neighbours = {name: [names[b] for b in network.neighbours[a]] for a, name in enumerate(names)}
        self._foreign = {node.id: node.foreign_airtime or {} for node in scenario.nodes}
        self.dbm = _signals(scenario, self.model.signals.dbm)
        self._clock = clock
        self._peering_s = peering_s
        self._random = Random(0)
        self.ports: dict[str, list[SimulatedPort]] = {name: [] for name in names}
        self.by_mac: dict[str, SimulatedPort] = {}
        self.cut: set[Ends] = set()
        self.off: set[str] = set()
        self.jitter = 0.0
        """Each reading of a rate is off by up to this share."""
        self.load = Load(partial(without_loss, self.capacity, self.dbm.__getitem__))

    def capacity(self, hop: Hop) -> float:
        arc, channel = self._arcs[hop[:2]], hop[2]
        if channel is None:
            return arc.capacity(None)
        mhz = mhz_of(channel)
        widths = (next((p.width_mhz for p in self.ports[end] if p.mhz == mhz), 20) for end in hop[:2])
        # A flow may be listed for a moment after its link has become too wide to work.
        return self.model.mbps(arc.source, arc.target, channel, *widths) or arc.mbps

    def add(self, port: SimulatedPort) -> None:
        self.ports[port.node].append(port)
        self.by_mac[port.mac] = port

    def set_mbps(self, a: str, b: str, mbps: float) -> None:
        """Change a link's rate at 20 MHz, in one direction."""
        arc = self._arcs[a, b] = replace(self._arcs[a, b], mbps=mbps)
        self.network.arcs[arc.source, arc.target] = arc
        self.model.mbps.cache_clear()

    def has_link(self, a: str, b: str) -> bool:
        return (a, b) in self._arcs

    def mbps(self, sender: SimulatedPort, receiver: SimulatedPort) -> float:
        """Return the rate between two ports, 0 if nothing gets through."""
        if sender.mhz != receiver.mhz:
            return 0.0
        a, b = sender.node, receiver.node
        arc = self._arcs.get((a, b))
        if arc is None or a in self.off or b in self.off or (self.cut and ends_of(a, b) in self.cut):
            return 0.0
        if sender.mhz is None:
            return arc.capacity(None) if (sender.cable_to, receiver.cable_to) == (b, a) else 0.0
        if max(sender.ready_at, receiver.ready_at) > self._clock() or arc.wired:
            return 0.0
        return self.model.mbps(
            arc.source, arc.target, channel_of(sender.mhz) or 0, sender.width_mhz, receiver.width_mhz
        )

    def listeners(self, sender: SimulatedPort, to: str | None = None) -> list[SimulatedPort]:
        """Return the ports that receive a frame: the one addressed, or all for a broadcast."""
        if to is not None:
            port = self.by_mac.get(to)
            return [port] if port and self.mbps(sender, port) else []
        nearby = (port for node in self._neighbours[sender.node] for port in self.ports[node])
        return [port for port in nearby if port.mhz == sender.mhz and self.mbps(sender, port)]

    def reading(self, port: SimulatedPort) -> PortReading:
        now, channel = self._clock(), channel_of(port.mhz) if port.mhz else None
        stations = {
            other.mac: Station(
                self.mbps(port, other) * (1 + self.jitter * self._random.uniform(-1, 1)),
                dbm and dbm + round(self._power_db(other)),
                counters=self.load.counters((port.node, sender, channel))
                if self._counts(port, other)
                else None,
            )
            for sender, dbm in self.dbm[port.node].items()
            for other in self.ports[sender]
            if self._hears(port, other)
        }
        foreign = self._foreign[port.node].get(channel_of(port.mhz) or 0, 0.0) if port.mhz else None
        return PortReading(
            port.name,
            port.mac,
            port.role,
            port.shown_mhz,
            port.frequencies,
            (),
            foreign,
            stations,
            width_mhz=port.width_mhz if port.widths_mhz and port.shown_mhz else None,
            widths_mhz=port.widths_mhz,
            blocks=_blocks(port.frequencies, port.widths_mhz),
            indoor_frequencies=port.indoor_frequencies,
            power_limits=port.power_limits,
            times=self.load.times((port.node, channel), now) if channel else None,
            read_at=now,
        )

    def _power_db(self, port: SimulatedPort) -> float:
        if not (port.power_limits and port.mhz):
            return 0.0
        return self.model.power_db(self.network.index[port.node], channel_of(port.mhz) or 0, port.width_mhz)

    def _counts(self, *ends: SimulatedPort) -> bool:
        """Traffic is counted by channel, so of a node's radios on one channel only the first shows it."""
        return all(
            end.mhz and end is next(p for p in self.ports[end.node] if p.mhz == end.mhz) for end in ends
        )

    def _hears(self, port: SimulatedPort, other: SimulatedPort) -> bool:
        if self.has_link(port.node, other.node):
            return bool(self.mbps(port, other))
        return port.mhz is not None and port.mhz == other.mhz and other.node not in self.off

    def tune(self, port: SimulatedPort, mhz: int, width_mhz: int = 20) -> None:
        if mhz in port.refuses or not {mhz, *block_of(mhz, width_mhz)} <= set(port.frequencies):
            raise BackendError("Invalid argument (-22)")
        if mhz in port.ignores:
            return
        port.shown_mhz = mhz
        if mhz not in port.fakes:
            port.retunes += 1
            port.width_mhz = port.width_mhz if width_mhz in port.ignores_widths else width_mhz
            port.mhz, port.ready_at = mhz, self._clock() + self._peering_s


@lru_cache(maxsize=64)
def _blocks(frequencies: tuple[int, ...], widths_mhz: tuple[int, ...]) -> tuple[Block, ...]:
    return blocks_within(dict.fromkeys(frequencies, max(widths_mhz, default=20)))


def _signals(scenario: Scenario, dbm: Levels) -> dict[str, dict[str, int | None]]:
    """For each node, those that it hears and their levels: as the scenario lists them, or else estimated."""
    index = {node.id: number for number, node in enumerate(scenario.nodes)}
    heard: dict[str, dict[str, int | None]] = {name: {} for name in index}
    pairs = [(each.source, each.target, False) for each in scenario.signals or ()]
    for a, b, wired in pairs + [(link.source, link.target, bool(link.wired)) for link in scenario.links]:
        for sender, receiver in (a, b), (b, a):
            heard[receiver][sender] = None if wired else round(float(dbm[index[sender], index[receiver]]))
    return heard


class SimulatedRadios:
    """One node's radio back end."""

    def __init__(self, air: Air, node: str) -> None:
        self._air = air
        self.ports = {port.name: port for port in air.ports[node]}

    def read(self) -> Sequence[PortReading]:
        return [self._air.reading(port) for port in self.ports.values()]

    def tune(self, name: str, mhz: int, width_mhz: int = 20) -> None:
        self._air.tune(self.ports[name], mhz, width_mhz)
