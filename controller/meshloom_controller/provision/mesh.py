"""Sets up a mesh's folder: config for the controller, the broker and the agents, and their certificates."""

import json
import os
import pwd
import re
import shutil
from collections.abc import Sequence
from importlib.resources import files
from ipaddress import ip_address
from pathlib import Path
from string import Template

from meshloom_controller.provision import certificates, rules
from meshloom_controller.provision.authority import write_trust
from meshloom_controller.provision.certificates import Identity
from meshloom_controller.provision.folder import ENTRIES, PUBLIC, MeshFolder, explained, make_folder, write
from meshloom_controller.provision.ports import HTTP_PORT
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_STATE_BYTES
from meshloom_schemas.topics import CONTROLLER_USER, Topics

LOCAL_HOSTS = ("localhost", "127.0.0.1")
_HOST_NAME = re.compile(r"(?=.{1,253}$)(?![\d.]+$)[a-z0-9][a-z0-9-]{0,62}(\.[a-z0-9][a-z0-9-]{0,62})*")
_BROKER_SECRETS = ("broker.key", "passwords", "acl")
_TOPIC_ROOM = 64 * 1024


def create(
    folder: MeshFolder, hosts: Sequence[str], port: int, prefix: str, http_port: int = HTTP_PORT
) -> list[str]:
    """Write everything or nothing. Return what the operator should know about owners of the files."""
    hosts = [checked_host(host) for host in hosts]
    try:
        topics = Topics(prefix)
    except ValueError as error:
        raise InputError(f"--prefix: {error}") from None
    if not str(folder.root).isprintable():
        raise InputError(f"{folder.root!r}: mosquitto cannot read a path with control characters")
    made = [folder.root / name for name in ENTRIES]
    with explained():
        for path in made:
            if os.path.lexists(path):
                raise InputError(f"{path} exists, and init overwrites nothing: name another folder")
        if not folder.root.is_dir():
            make_folder(folder.root, 0o755)
        # Before the `try`: if two commands run at once, the one that fails here must not delete the other's
        # files.
        make_folder(folder.authority, 0o700)
        try:
            _write_credentials(folder, hosts)
            broker_user = _broker_user(folder)
            _write_configs(folder, hosts[0], port, http_port, topics, broker_user)
            return _hand_over(folder, broker_user)
        except BaseException:
            for path in made:
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
            raise


def write_broker_certificate(folder: MeshFolder, authority: Identity, hosts: Sequence[str]) -> None:
    broker = certificates.new_server(authority, list(dict.fromkeys([*hosts, *LOCAL_HOSTS])))
    write(folder.broker / "broker.key", broker.key_pem)
    write(folder.broker / "broker.crt", broker.certificate_pem, PUBLIC)


def write_controller_certificate(folder: MeshFolder) -> None:
    controller = certificates.new_client(None, CONTROLLER_USER)
    write(folder.root / "controller.key", controller.key_pem)
    for place in (folder.root, folder.broker):
        write(place / "controller.crt", controller.certificate_pem, PUBLIC)


def _write_credentials(folder: MeshFolder, hosts: Sequence[str]) -> None:
    make_folder(folder.broker, 0o755)
    make_folder(folder.nodes, 0o700)
    authority = certificates.new_authority()
    write(folder.authority / "ca.key", authority.key_pem)
    write_trust(folder, [authority], ())
    write(folder.broker / "passwords", "")
    write_controller_certificate(folder)
    write_broker_certificate(folder, authority, hosts)


def _write_configs(
    folder: MeshFolder, host: str, port: int, http_port: int, topics: Topics, broker_user: str
) -> None:
    values = {
        "host": host,
        "certificate_port": port,
        "password_port": port + 1,
        "controller_port": port + 2,
        "quoted_prefix": json.dumps(topics.prefix, ensure_ascii=False),
        "http_port_line": f"{'#' * (http_port == HTTP_PORT)}port = {http_port}",
        "state_dir": folder.service_state
        or ("/var/lib/meshloom" if folder.root.is_relative_to("/etc") else "state"),
        "persistence_line": f"{'#' * (not folder.service_state)}persistence true",
        "broker": folder.broker,
        "user_line": "user root" if broker_user == "root" else "#user mosquitto",
        "max_packet_size": MAX_STATE_BYTES + _TOPIC_ROOM,
    }
    write(folder.broker / "acl", rules.text_for(topics))
    for path in (folder.controller_config, folder.agent_template, folder.broker_config):
        template = files(__package__).joinpath("templates", path.name).read_text(encoding="utf-8")
        write(path, Template(template).substitute(values), PUBLIC)


def _broker_user(folder: MeshFolder) -> str:
    """Return the user that mosquitto must run as to read its keys; empty unless init runs as root."""
    if os.geteuid():
        return ""
    is_reachable = all(parent.stat().st_mode & 0o001 for parent in folder.broker.resolve().parents)
    return "mosquitto" if is_reachable and _account("mosquitto") else "root"


def _hand_over(folder: MeshFolder, broker_user: str) -> list[str]:
    """Give each secret to the one user who needs it."""
    if not broker_user:
        return []
    for name in _BROKER_SECRETS:
        _give(folder.broker / name, broker_user)
    notes = []
    if broker_user == "root":
        notes.append(
            "This config keeps mosquitto running as root, as no user 'mosquitto' can reach the folder. "
            "For lasting use, install mosquitto and run init in /etc/meshloom."
        )
    if folder.root.is_relative_to("/etc") and not _give(folder.root / "controller.key", "meshloom"):
        notes.append(
            "There is no user 'meshloom' yet. Add it with systemd-sysusers, "
            f"then run: chown meshloom {folder.root}/controller.key"
        )
    return notes


def _give(path: Path, user: str) -> bool:
    if account := _account(user):
        os.chown(path, account.pw_uid, account.pw_gid)
    return account is not None


def _account(user: str) -> pwd.struct_passwd | None:
    try:
        return pwd.getpwnam(user)
    except KeyError:
        return None


def checked_host(text: str) -> str:
    try:
        address = ip_address(text)
    except ValueError:
        if _HOST_NAME.fullmatch(text.lower()):
            return text.lower()
    else:
        if "%" not in text and not address.is_unspecified:
            return str(address)
    raise InputError(
        f"--host: {text!r} is no name or address by which routers can reach the broker; give no port"
    )
