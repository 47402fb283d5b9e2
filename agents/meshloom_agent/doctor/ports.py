"""Checks of each port: whether it can be retuned, and which channels are left to it and why."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from meshloom_agent.backends import BackendError, PortReading
from meshloom_agent.config import Config, Interface
from meshloom_agent.doctor.findings import NOTE, OK, PROBLEM, Findings
from meshloom_agent.forwarding.names import LABEL_OVERHEAD
from meshloom_agent.radio import legal
from meshloom_agent.radio.found import FoundChannels
from meshloom_agent.radio.linux import LinuxRadios
from meshloom_agent.radio.open_mesh import mesh_settings
from meshloom_agent.radio.wifi_port import WifiPort
from meshloom_agent.shell import Shell, find_tool
from meshloom_schemas.channels import channel_of, members_of

_SRV6_BYTES, _SRV6_BYTES_A_HOP = 48, 16


def check_ports(config: Config, shell: Shell) -> Findings:
    if config.medium:
        yield NOTE, f"the radios are emulated, by {config.medium}"
        return
    interfaces = list(config.interfaces)
    if find_tool("iw") is None and any(each.role != "wired" for each in interfaces):
        yield PROBLEM, "iw is not installed (Debian: iw; OpenWrt: iw)"
        interfaces = [each for each in interfaces if each.role == "wired"]
    found = FoundChannels(config.run_dir, read_only=True)
    radios = LinuxRadios(shell, interfaces, found, outdoors=config.settings.outdoors)
    readings = {reading.name: reading for reading in radios.read_quietly()}
    for interface in interfaces:
        name = interface.name
        if name in radios.faults:
            yield PROBLEM, f"{name}: {radios.faults[name]}"
            continue
        if (master := Path("/sys/class/net", name, "master")).exists():
            yield (
                PROBLEM,
                f"{name} belongs to {master.resolve().name}, which takes its packets: remove it there",
            )
        if interface.role == "wired":
            yield OK, f"{name}: a cable of {readings[name].assumed_mbps:g} Mbit/s"
        else:
            yield from _channels(config, interface, readings[name], radios.wifi[name])
            yield from _mesh(shell, interface, radios.wifi[name])
            yield from _packet_size(config, radios.wifi[name])
    if radios.wifi.keys() - radios.faults.keys():
        yield from _countries(config, shell, radios)


def _channels(config: Config, interface: Interface, reading: PortReading, port: WifiPort) -> Findings:
    name, offered = interface.name, (*reading.frequencies, *reading.radar_frequencies)
    place = f"on {reading.mhz} MHz, {reading.width_mhz} MHz wide" if reading.mhz else "not joined"
    covered = members_of(port.wdev.centre_mhz or reading.mhz, reading.width_mhz or 20) if reading.mhz else ()
    indoor = [mhz for mhz, channel in port.card.channels.items() if channel.indoor_only and mhz in covered]
    if config.settings.outdoors and indoor:
        yield PROBLEM, f"{name} stands outdoors and is sending on {_numbers(indoor)}, for indoor use only"
    if port.obstacle:
        meant = interface.retune == "never" and reading.mhz
        yield OK if meant else PROBLEM, f"{name} ({place}) cannot change channel: {port.obstacle}"
        return
    if offered:
        yield OK, f"{name} ({place}) is retuned by {interface.retune} among {_numbers(offered)}"
        yield OK, f"{name} can be {' or '.join(map(str, reading.widths_mhz))} MHz wide"
    else:
        yield PROBLEM, f"{name} may start a mesh on no channel"
    yield from _channels_left_out(interface, port)
    if reading.indoor_frequencies:
        numbers = _numbers(reading.indoor_frequencies)
        yield NOTE, f"{name} may use {numbers} only indoors: on a roof, set outdoors = true"
    if len(reading.power_limits) > 1:
        limits = "; ".join(
            f"{each.dbm} dBm on {_numbers(each.frequencies)}" for each in reversed(reading.power_limits)
        )
        yield NOTE, f"{name} has weaker links where it must send with less power: {limits}"
    if offered and interface.role == "radio" and not set(config.settings.home_mhz) & set(reading.frequencies):
        yield NOTE, f"{name} can use none of home_channels, so lost neighbours may not find it"


def _channels_left_out(interface: Interface, port: WifiPort) -> Findings:
    absent = [mhz for mhz in interface.frequencies or () if mhz not in port.card.channels]
    reasons = {**port.offer.left_out, **dict.fromkeys(absent, "not on this radio")}
    for reason in dict.fromkeys(reasons.values()):
        frequencies = [mhz for mhz in reasons if reasons[mhz] == reason]
        was_asked_for = not set(frequencies).isdisjoint(interface.frequencies or ())
        yield NOTE if was_asked_for else OK, f"{interface.name} may not use {_numbers(frequencies)}: {reason}"


def _mesh(shell: Shell, interface: Interface, port: WifiPort) -> Findings:
    name, wdev = interface.name, port.wdev
    if interface.retune == "wpa_supplicant" and not find_tool("wpa_supplicant"):
        yield PROBLEM, "wpa_supplicant is not installed (Debian: wpasupplicant; OpenWrt: wpad-mesh-openssl)"
    if interface.retune == "wpa_supplicant" and not port.obstacle:
        try:
            port.supplicant.mesh_network()
            if port.offer.radar_frequencies and not port.supplicant.country():
                yield (
                    PROBLEM,
                    f"{name} cannot join a radar channel until wpa_supplicant's config has country=",
                )
        except BackendError as error:
            yield PROBLEM, str(error)
    if blocked := [mac for mac, station in port.stations.items() if station.blocked]:
        yield NOTE, f"{name} has blocked {', '.join(blocked)}. With SAE, compare the passphrases"
    with suppress(BackendError):
        if wdev.mhz and mesh_settings(shell, name).get("mesh_fwding"):
            yield NOTE, f"{name} forwards by 802.11s, so frames may leave the plan's paths: set mesh_fwding 0"


def _packet_size(config: Config, port: WifiPort) -> Findings:
    if limit := port.quirks.max_packet_bytes:
        finding = f"{port.device.name} ({port.driver}) drops packets over {limit} bytes"
        if config.mtu + LABEL_OVERHEAD > limit:
            yield PROBLEM, f"{finding}: set mtu = {limit - LABEL_OVERHEAD} or less on every router"
        else:
            hops = (limit - config.mtu - _SRV6_BYTES) // _SRV6_BYTES_A_HOP
            yield NOTE, f"{finding}, which the mode srv6 exceeds on paths of more than {hops} hops"


def _countries(config: Config, shell: Shell, radios: LinuxRadios) -> Findings:
    domains: legal.Domains = {}
    with suppress(BackendError):
        domains = legal.parse_domains(shell.read(["iw", "reg", "get"]))
    country = legal.country_of(domains)
    if country is None:
        is_outdoors = config.settings.outdoors
        effect = "the channels for indoor use are unknown" if is_outdoors else "few channels are legal"
        yield (
            PROBLEM if is_outdoors else NOTE,
            f"no country is set, so {effect}: run `meshloom-agent setup --country CODE`",
        )
        return
    for name, port in radios.wifi.items():
        own = domains.get(port.wdev.phy)
        if own and own.country != country:
            yield (
                NOTE,
                f"{name} follows the rules of {own.country} and the router those of {country}: both apply",
            )


def _numbers(frequencies: Iterable[int]) -> str:
    numbers = [str(channel_of(mhz)) for mhz in sorted(frequencies)]
    return f"channel{'s' if len(numbers) > 1 else ''} {' '.join(numbers)}"
