"""Which channels the planner may give each radio, after the law, the config, pins and the quarantine."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from meshloom_controller.state.links import Ends, Link, Medium, medium_at
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.nodes import PortState, plannable_width
from meshloom_controller.state.presence import island_of
from meshloom_controller.state.records import Intent, Pin
from meshloom_schemas.channels import band_of, channel_of, mhz_of
from meshloom_schemas.config import ControllerConfig

Usable = Mapping[Ends, Mapping[Medium, Link]]


@dataclass(frozen=True, slots=True)
class RadioOptions:
    """The channels that the planner may give one radio."""

    name: str
    mac: str
    channels: tuple[int, ...]
    rest_mhz: int
    """Where it goes if the plan does not need it."""
    stays: bool = False
    """It keeps its channel, and so its width too."""


def legal_channels(state: PortState, config: ControllerConfig) -> tuple[int, ...]:
    """Return the channels that both the radio and the config allow."""
    radar = state.port.radar_frequencies if config.planning.allow_radar else ()
    return _channels_at((*state.port.frequencies, *radar), config.planning.channels)


@lru_cache(maxsize=256)
def _channels_at(frequencies: tuple[int, ...], allowed: tuple[int, ...] | None) -> tuple[int, ...]:
    channels = set(filter(None, map(channel_of, frequencies)))
    return tuple(sorted(channels.intersection(allowed or channels)))


def has_other_width(state: PortState, config: ControllerConfig) -> bool:
    """Say whether a radio must stay, because a retune would cost it a width that plans do not have.

    That is 160 MHz, or 40 MHz on 2.4 GHz. A config that bars the width or the channel lets it move.
    """
    width = state.base_width_mhz or 20
    return (
        width > plannable_width(state.base_mhz, width)
        and min(width, 80) <= max(config.planning.widths_mhz)
        and channel_of(state.base_mhz or 0) in legal_channels(state, config)
    )


def pinned_radio(mesh: Mesh, pin: Pin) -> PortState | None:
    radios = mesh.nodes[pin.node].radios() if pin.node in mesh.nodes else []
    by_mac = [radio for radio in radios if radio.port.mac == pin.mac]
    return next(iter(by_mac or [radio for radio in radios if radio.port.name == pin.radio]), None)


def pinned_channels(mesh: Mesh, intent: Intent) -> dict[str, int]:
    """Return the pins that can be obeyed, by the present MAC of each pinned radio."""
    radios = ((pinned_radio(mesh, pin), pin.channel) for pin in intent.pins)
    return {
        radio.port.mac: channel
        for radio, channel in radios
        if radio and channel in legal_channels(radio, mesh.config)
    }


def reach_of(radios: Iterable[RadioOptions]) -> set[int]:
    return {channel for radio in radios for channel in radio.channels}


def open_channels(
    mesh: Mesh, names: Collection[str], usable: Usable, intent: Intent, now: float, *, frozen: bool
) -> dict[str, list[RadioOptions]]:
    """Return each node's radios. Connectivity overrides pins and avoided channels."""
    pins = pinned_channels(mesh, intent)
    staying = set(_ports_in_place(mesh, _control_links(mesh, names, usable)))
    if frozen:
        staying = set(mesh.claims.mac_owner)
    while True:
        radios = {name: list(_options(mesh, name, pins, staying, now)) for name in names}
        severed = _severed(usable, radios) if mesh.config.planning.keep_connected else []
        more = set(_ports_in_place(mesh, severed)) - staying
        if not more:
            return radios
        staying |= more


def _options(
    mesh: Mesh, name: str, pins: Mapping[str, int], staying: Collection[str], now: float
) -> Iterator[RadioOptions]:
    for state in mesh.nodes[name].radios():
        port = state.port
        avoided = mesh.quarantine.avoided(port.mac, now)
        pinned_mhz = mhz_of(pins.get(port.mac, 0))
        channels: Collection[int | None]
        stays = port.mac in staying or mesh.quarantine.is_frozen(port.mac, now) or pinned_mhz in avoided
        stays |= pinned_mhz in (None, state.base_mhz) and has_other_width(state, mesh.config)
        if stays:
            hears_nobody = state.base_mhz in avoided and not any(peer.alive for peer in port.peers)
            rest_mhz = None if hears_nobody else state.base_mhz
            channels = [channel_of(rest_mhz or 0)]
        elif pinned_mhz:
            rest_mhz, channels = pinned_mhz, [pins[port.mac]]
        else:
            channels = allowed = [
                each for each in legal_channels(state, mesh.config) if mhz_of(each) not in avoided
            ]
            places = (port.home_mhz, state.base_mhz, *map(mhz_of, allowed))
            rest_mhz = next((mhz for mhz in places if mhz and mhz not in avoided), None)
        if channels and rest_mhz and medium_at(rest_mhz):
            yield RadioOptions(port.name, port.mac, tuple(filter(None, channels)), rest_mhz, stays)


def _control_links(mesh: Mesh, names: Collection[str], usable: Usable) -> list[Link]:
    """Find the links outside the plan that in-band control may depend on.

    They are held down, or lead to a node that is left out for a fault.
    """
    doubtful = [
        link
        for link in mesh.links
        if link.ends not in usable and all(map(mesh.is_online, link.ends))
        if link.down_at is None or link.hold_down.failures > 1
        if any(mesh.nodes[end].report.in_band for end in link.ends)
    ]
    return _joining(doubtful, names, usable)


def _severed(usable: Usable, radios: Mapping[str, list[RadioOptions]]) -> list[Link]:
    """Find the links that work now and hold the mesh together, but whose ends have no channel in common."""
    reach = {name: reach_of(each) for name, each in radios.items()}
    possible = {
        (a, b)
        for (a, b), media in usable.items()
        if "wired" in media or set(map(band_of, reach[a] & reach[b])) & {*media}
    }
    lost = [
        link
        for ends, media in usable.items()
        if ends not in possible
        for link in media.values()
        if link.working
    ]
    return _joining(lost, radios, possible)


def _joining(links: list[Link], names: Iterable[str], intact: Iterable[Ends]) -> list[Link]:
    """Keep the links whose ends the `intact` ones do not join."""
    if not links:
        return []
    part_of = island_of(names, intact)
    return [link for link in links if part_of.get(link.ends[0]) != part_of.get(link.ends[1])]


def _ports_in_place(mesh: Mesh, links: Iterable[Link]) -> Iterator[str]:
    """Yield the radios that are still on the channel where these links last worked."""
    for link in links:
        for end, mac in zip(link.ends, link.last_ports or (), strict=False):
            port = mesh.nodes[end].ports.get(mac)
            if port and port.base_mhz == link.last_mhz:
                yield mac
