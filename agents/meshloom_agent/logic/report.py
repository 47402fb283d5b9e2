"""The ports as a report shows them: the driver's readings, joined with what the probes found."""

from collections.abc import Mapping

from meshloom_agent.backends import PortReading, Station
from meshloom_agent.logic.link_meter import LinkMeter
from meshloom_agent.logic.neighbours import Neighbours
from meshloom_agent.logic.tuner import Tuner
from meshloom_schemas.limits import MAX_PEERS, MAX_PEERS_IN_ALL
from meshloom_schemas.wire import LinkFault, LinkTraffic, Peer, Port

FAULTY_MBPS = 0.01
"""Reported for a faulty link. Plans then avoid it, but it still joins a node that has no other link."""
_UNLISTED = Station(0.0)


def describe_ports(
    tuner: Tuner, neighbours: Neighbours, faults: Mapping[tuple[str, str], LinkFault], meter: LinkMeter
) -> tuple[Port, ...]:
    ports, room = [], MAX_PEERS_IN_ALL - len(neighbours)
    for port in tuner.ports.values():
        probed = {mac: each.alive for mac, each in neighbours.on_port(port.name).items()}
        only_heard = [mac for mac in _strongest_first(port) if mac not in probed and mac not in tuner.ports]
        only_heard = only_heard[: min(room, MAX_PEERS - len(probed))]
        room -= len(only_heard)
        alive = probed | dict.fromkeys(only_heard, False)
        traffic = meter.links.get(port.mac, {})
        peers = tuple(
            _peer(port, mac, alive[mac], faults.get((port.name, mac)), traffic.get(mac)) for mac in alive
        )
        ports.append(_port(tuner, port, peers, *meter.times.get(port.mac, (None, None))))
    return tuple(ports)


def _strongest_first(port: PortReading) -> list[str]:
    levels = {mac: each.signal_dbm for mac, each in port.stations.items() if each.signal_dbm is not None}
    return sorted(levels, key=lambda mac: -levels[mac])


def _peer(
    port: PortReading, mac: str, alive: bool, fault: LinkFault | None, traffic: LinkTraffic | None
) -> Peer:
    station = port.stations.get(mac, _UNLISTED)
    if alive and fault:
        return Peer(mac, alive, FAULTY_MBPS, station.signal_dbm, fault.value, traffic)
    return Peer(mac, alive, round(station.mbps or port.assumed_mbps, 3), station.signal_dbm, "", traffic)


def _port(
    tuner: Tuner, port: PortReading, peers: tuple[Peer, ...], busy: float | None, sending: float | None
) -> Port:
    return Port(
        mac=port.mac,
        name=port.name,
        role=port.role,
        mhz=port.mhz,
        home_mhz=tuner.homes.get(port.mac),
        frequencies=port.frequencies,
        radar_frequencies=port.radar_frequencies,
        foreign_airtime=port.foreign_airtime,
        searching=tuner.is_away(port.mac),
        peers=peers,
        width_mhz=port.width_mhz,
        widths_mhz=port.widths_mhz,
        blocks=port.blocks,
        indoor_frequencies=port.indoor_frequencies,
        power_limits=port.power_limits,
        tx_dbm=port.tx_dbm,
        busy=busy,
        sending=sending,
    )
