"""Chooses a new mesh's ports, clear of other meshes and programs on this machine."""

import errno
import re
import socket
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from meshloom_controller.provision.folder import MeshFolder
from meshloom_schemas.errors import InputError

BROKER_PORT, HTTP_PORT = 8883, 9750
BROKER_PORTS = 3
_STEP = 10


@dataclass(frozen=True, slots=True)
class Listener:
    """One `listener` section of mosquitto's config."""

    port: int
    address: str
    """Empty for all addresses."""
    settings: dict[str, str]
    """The lines up to the next listener."""


def listeners(broker_config: Path) -> list[Listener]:
    text = broker_config.read_text("utf-8", "replace")
    _, *parts = re.split(r"(?m)^[ \t]*listener[ \t]+(\d{1,5})\b[ \t]*(\S*)", text)
    return [
        Listener(int(port), address, dict(re.findall(r"(?m)^[ \t]*(\w+)[ \t]+(.*\S)", settings)))
        for port, address, settings in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    ]


def choose(folder: MeshFolder, port: int | None, http_port: int | None) -> tuple[int, int, list[str]]:
    """Return the broker's first port, the HTTP port, and what the operator should know about them.

    Only a mesh that systemd will run moves off the defaults. A trial folder always gets the same ports.
    """
    claimed = _of_other_meshes(folder)
    if folder.service_state:
        port = port or _first_free(BROKER_PORT, BROKER_PORTS, claimed)
        http_port = http_port or _first_free(HTTP_PORT, 1, {*claimed, *range(port, port + BROKER_PORTS)})
    port, http_port = port or BROKER_PORT, http_port or HTTP_PORT
    of_broker = range(port, port + BROKER_PORTS)
    if http_port in of_broker:
        raise InputError(f"--http-port: {http_port} is one of the broker's ports, {port} to {of_broker[-1]}")
    notes = [
        f"Port {each} is taken on this machine. Free it, or run init afresh with another {option}."
        for option, ports in (("--port", of_broker), ("--http-port", [http_port]))
        for each in ports
        if each in claimed or _is_bound(each)
    ]
    return port, http_port, notes


def _first_free(start: int, count: int, claimed: Collection[int]) -> int:
    for port in range(start, start + 80 * _STEP, _STEP):
        if not any(each in claimed or _is_bound(each) for each in range(port, port + count)):
            return port
    return start


def _of_other_meshes(folder: MeshFolder) -> set[int]:
    """Other meshes that systemd runs hold their ports also while they are stopped."""
    from meshloom_controller.service.settings import load_config

    ports = set()
    for other in map(MeshFolder, folder.root.parent.glob("meshloom*") if folder.service_state else ()):
        with suppress(OSError, InputError):
            ports |= {each.port for each in listeners(other.broker_config)}
            ports.add(load_config(other.controller_config).http.port)
    return ports


def _is_bound(port: int) -> bool:
    with socket.socket() as trial:
        trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            trial.bind(("", port))
        except OSError as error:
            return error.errno == errno.EADDRINUSE
    return False
