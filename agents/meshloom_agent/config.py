"""The agent's config file, in TOML. Relative paths count from the file's own folder."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from ipaddress import ip_network
from pathlib import Path
from typing import Any, Literal, get_args

from meshloom_agent.config_table import Table, boolean, integer, list_of, number, one_of, read_toml, text
from meshloom_agent.label import default_label
from meshloom_agent.radio.rates import LEGACY_RATES
from meshloom_agent.settings import RoutingDaemon, Settings, Timing
from meshloom_schemas import limits
from meshloom_schemas.channels import mhz_of
from meshloom_schemas.topics import DEFAULT_PREFIX, Topics, node_segment
from meshloom_schemas.wire import PortRole

Retune = Literal["iw", "wpa_supplicant", "never"]

# /var/run is in memory on both Debian and OpenWrt.
_DEFAULT_RUN_DIR = Path("/var/run/meshloom-agent")
_TOP_KEYS = (
    *(
        "version",
        "node",
        "label",
        "prefixes",
        "position",
        "outdoors",
        "home_channels",
        "mtu",
        "run_dir",
        "medium",
        "routing_daemon",
        "shaping",
    ),
    *("demands", "mqtt", "timing", "interfaces"),
)
_MQTT_FILES = ("password_file", "ca_file", "cert_file", "key_file")
_JOIN_KEYS = ("basic_rates", "multicast_rate")
_RADIO_KEYS = ("channels", "allow_radar", "retune", "mesh_id", *_JOIN_KEYS)
_mbps = number(0.001, limits.MAX_MBPS)


@dataclass(frozen=True, slots=True)
class Interface:
    name: str
    role: PortRole = "radio"
    frequencies: tuple[int, ...] | None = None
    """The operator's choice, in MHz. None allows all that are legal."""
    allow_radar: bool = False
    retune: Retune = "wpa_supplicant"
    mesh_id: str | None = None
    """The open mesh to join with iw."""
    mbps: float | None = None
    """The capacity to assume where none is measured."""
    basic_rates: tuple[float, ...] = ()
    """In Mbit/s, for joins with iw. Without any, those of the neighbours are used."""
    multicast_rate: float | None = None


@dataclass(frozen=True, slots=True)
class Mqtt:
    host: str = "127.0.0.1"
    port: int = 1883
    prefix: str = DEFAULT_PREFIX
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


@dataclass(frozen=True, slots=True)
class Config:
    settings: Settings
    interfaces: tuple[Interface, ...]
    mqtt: Mqtt = Mqtt()
    mtu: int = 1500
    run_dir: Path = _DEFAULT_RUN_DIR
    medium: Path | None = None
    """The testbed's emulated medium, in place of real radios."""
    shaping: bool = True

    @property
    def port_names(self) -> list[str]:
        return [interface.name for interface in self.interfaces]


def load(path: Path) -> Config:
    """Read a config, or raise InputError with the file, the key and the cause."""
    top = read_toml(path)

    def file(value: Any) -> Path:
        return path.absolute().parent / text(value)

    # Before the keys, since a newer version may have new ones.
    top.get("version", _version, 1)
    top.only(_TOP_KEYS)
    settings = _settings(top)
    return Config(
        settings=settings,
        interfaces=_interfaces(top),
        mqtt=_mqtt(top.table("mqtt"), settings.node, file),
        mtu=top.get("mtu", integer(1280, 2000), 1500),
        run_dir=top.get("run_dir", file, _DEFAULT_RUN_DIR),
        medium=top.get("medium", file, None),
        shaping=top.get("shaping", boolean, True),
    )


def _settings(top: Table) -> Settings:
    node = top.require("node", _node_id)
    prefixes: tuple[str, ...] = top.get("prefixes", list_of(_prefix, 0, limits.MAX_PREFIXES), ())
    position = top.get("position", list_of(number(-1e8, 1e8), 2, 2), None)
    return Settings(
        node=node,
        in_band=top.table("mqtt").get("in_band", boolean, False),
        home_mhz=top.get("home_channels", _channels, Settings(node).home_mhz),
        prefixes=tuple(dict.fromkeys(prefixes)),
        position=(position[0], position[1]) if position else None,
        demands=_demands(top.table("demands"), node),
        timing=_timing(top.table("timing")),
        routing_daemon=top.get("routing_daemon", one_of(get_args(RoutingDaemon)), None),
        outdoors=top.get("outdoors", boolean, False),
        label=top.get(
            "label", _label, "" if "medium" in top.data else default_label(node, os.uname().nodename)
        ),
    )


def _demands(table: Table, node: str) -> dict[str, float]:
    if len(table.data) > limits.MAX_DEMANDS:
        raise table.error("", f"more than the limit of {limits.MAX_DEMANDS}")
    for target, value in table.data.items():
        try:
            _node_id(target)
        except ValueError as cause:
            raise table.error(target, f"this is no node id: {cause}") from None
        if target == node:
            raise table.error(target, "a node cannot send to itself")
        if isinstance(value, dict):
            raise table.error(target, "expected Mbit/s; put an id that holds a dot in quotes")
    return {target: table.require(target, _mbps) for target in table.data}


def _timing(table: Table) -> Timing:
    table.only([each.name for each in fields(Timing)])
    timing = Timing(**{key: table.require(key, number(0.05, 86_400)) for key in table.data})
    if timing.dead_after_s < 2 * timing.probe_s:
        raise table.error("dead_after_s", "must be at least twice probe_s, or one lost probe kills a link")
    return timing


def _mqtt(table: Table, node: str, file: Callable[[Any], Path]) -> Mqtt:
    table.only([*(each.name for each in fields(Mqtt)), "in_band"])
    files = {key: table.require(key, file) for key in _MQTT_FILES if key in table.data}
    if ("cert_file" in files) != ("key_file" in files):
        raise table.error("", "give both cert_file and key_file, or neither")
    if "cert_file" in files and "ca_file" not in files:
        raise table.error("cert_file", "a client certificate needs TLS: give ca_file")
    default = Mqtt()
    return Mqtt(
        host=table.get("host", _host, default.host),
        port=table.get("port", integer(1, 65535), default.port),
        prefix=table.get("prefix", lambda value: Topics(text(value)).prefix, default.prefix),
        username=table.get("username", text, node_segment(node) if "password_file" in files else None),
        **files,
    )


def _interfaces(top: Table) -> tuple[Interface, ...]:
    found: dict[str, Interface] = {}
    for table in top.tables("interfaces"):
        interface = _interface(table)
        if found.setdefault(interface.name, interface) is not interface:
            raise table.error("name", f"{interface.name} is listed twice")
    if not 1 <= len(found) <= limits.MAX_PORTS:
        raise top.error("interfaces", f"list 1 to {limits.MAX_PORTS}, each under an [[interfaces]] line")
    return tuple(found.values())


def _interface(table: Table) -> Interface:
    table.only(("name", "role", *_RADIO_KEYS, "mbps"))
    # Only an explicit mesh_id opens a mesh, so a dead wpa_supplicant never leaves one unencrypted.
    default_retune: Retune = "iw" if "mesh_id" in table.data else "wpa_supplicant"
    interface = Interface(
        name=table.require("name", _interface_name),
        role=table.get("role", one_of(get_args(PortRole)), "radio"),
        frequencies=table.get("channels", _channels, None),
        allow_radar=table.get("allow_radar", boolean, False),
        retune=table.get("retune", one_of(get_args(Retune)), default_retune),
        mesh_id=table.get("mesh_id", _mesh_id, None),
        mbps=table.get("mbps", _mbps, None),
        basic_rates=table.get("basic_rates", list_of(_legacy_rate, 1, len(LEGACY_RATES)), ()),
        multicast_rate=table.get("multicast_rate", _legacy_rate, None),
    )
    for key in _RADIO_KEYS:
        if interface.role == "wired" and key in table.data:
            raise table.error(key, "only a radio has this, and the role is wired")
    for key in "mesh_id", *_JOIN_KEYS:
        if key in table.data and interface.retune != "iw":
            raise table.error(key, f'has no effect with retune = "{interface.retune}"')
    if interface.retune == "iw" and not interface.mesh_id:
        raise table.error("mesh_id", 'missing, and retune = "iw" needs it to join the mesh')
    if interface.retune == "iw" and interface.allow_radar:
        raise table.error("allow_radar", "only wpa_supplicant can check for radar, and iw retunes this radio")
    return interface


def _version(value: Any) -> int:
    version = integer(1, 2**31)(value)
    if version > 1:
        raise ValueError(f"version {version} is newer than this agent reads (1); upgrade the agent")
    return version


def _node_id(value: Any) -> str:
    node = text(str(value) if type(value) is int else value)
    if len(node) > limits.MAX_NODE_ID_LENGTH:
        raise ValueError(f"longer than the limit of {limits.MAX_NODE_ID_LENGTH} characters")
    return node


def _label(value: Any) -> str:
    return "" if value == "" else _node_id(value)


def _prefix(value: Any) -> str:
    if "%" in text(value):
        raise ValueError(f"{value} names an interface, which a prefix cannot")
    return str(ip_network(value))


def _channels(value: Any) -> tuple[int, ...]:
    return tuple(dict.fromkeys(list_of(_frequency, 1, limits.MAX_FREQUENCIES)(value)))


def _frequency(value: Any) -> int:
    mhz = mhz_of(integer(1, 100_000)(value))
    if mhz is None:
        raise ValueError(f"{value} is no Wi-Fi channel: give its number, or for 6 GHz its MHz")
    return mhz


def _legacy_rate(value: Any) -> float:
    return float(one_of(LEGACY_RATES)(_mbps(value)))


def _host(value: Any) -> str:
    # One colon is a port or a scheme. An IPv6 address has more.
    if not re.fullmatch(r"[\w.:%-]{1,253}", text(value), re.ASCII) or value.count(":") == 1:
        raise ValueError("expected a name or an address alone, in ASCII, without scheme, brackets or port")
    return str(value)


def _interface_name(value: Any) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,14}", text(value), re.ASCII):
        raise ValueError(f"{value!r:.40} is no interface name: use up to 15 letters, digits and _ . -")
    return str(value)


def _mesh_id(value: Any) -> str:
    if len(text(value).encode()) > 32:
        raise ValueError("longer than 32 bytes")
    return str(value)
