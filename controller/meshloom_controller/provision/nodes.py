"""Issues and revokes a node's credentials, and writes the folder that goes onto its router."""

import hashlib
import secrets
from base64 import b64encode
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from meshloom_controller.provision import agent_config, authority, certificates
from meshloom_controller.provision.certificates import Identity
from meshloom_controller.provision.folder import MeshFolder, write
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_NODE_ID_LENGTH
from meshloom_schemas.topics import node_segment

_ROUNDS = 101
"""Mosquitto's own choice. Random passwords need no more, and more would slow a thousand logins."""
_MAX_FILE_NAME = 250


def issue(folder: MeshFolder, node: str, *, password: bool, replace: bool, like: str | None = None) -> Path:
    """Return the folder to copy to the router. Its config starts from that of `like`, if given."""
    user, bundle = _user(node), _bundle(folder, node)
    if not password and len(user) > certificates.MAX_NAME_LENGTH:
        raise InputError(f"{node!r} is too long for a certificate, where it reads {user}: use --password")
    with folder.locked():
        if has_credentials(folder, node) and not replace:
            raise InputError(f"{node!r} has credentials already. --replace revokes them and makes new ones")
        trusted = authority.trusted(folder)
        text = agent_config.for_node(_config_source(folder, node, like), node, password)
        _withdraw(folder, node, trusted)
        write_trust(folder, node, trusted)
        write(config_of(folder, node), text)
        if password:
            secret = secrets.token_urlsafe(24)
            _write_passwords(folder, [*_passwords(folder), f"{user}:{_hashed(secret)}"])
            write(bundle / "password", secret + "\n")
        else:
            write_certificate(folder, node, trusted[-1], authority.record_folders(folder)[-1])
    return bundle


def revoke(folder: MeshFolder, node: str) -> None:
    with folder.locked():
        if not has_credentials(folder, node):
            raise InputError(f"{node!r} has no credentials in {folder.root}")
        _withdraw(folder, node, authority.trusted(folder))


def has_credentials(folder: MeshFolder, node: str) -> bool:
    return bool(_records(folder, node)) or _has_password(folder, node)


def config_of(folder: MeshFolder, node: str) -> Path:
    return _bundle(folder, node) / "agent.toml"


def with_certificate(records: Path) -> set[str]:
    """Return the nodes that have a certificate on record in this folder."""
    return {unquote(record.name.removesuffix(".crt")) for record in records.glob("*.crt")}


def enrolled(folder: MeshFolder) -> set[str]:
    """Return the nodes that have credentials of either kind."""
    users = {line.partition(":")[0] for line in _passwords(folder) if ":" in line and line[0] != "#"}
    by_password = {unquote(user) for user in users if node_segment(unquote(user)) == user}
    return by_password.union(*map(with_certificate, authority.record_folders(folder)))


def write_trust(folder: MeshFolder, node: str, trusted: Sequence[Identity]) -> None:
    _bundle(folder, node).mkdir(mode=0o700, parents=True, exist_ok=True)
    write(_bundle(folder, node) / "ca.crt", b"".join(each.certificate_pem for each in trusted))


def write_certificate(folder: MeshFolder, node: str, signer: Identity, records: Path) -> None:
    identity = certificates.new_client(signer, _user(node))
    # The record comes first: a certificate without one could never be revoked.
    write(records / f"{_file_name(node)}.crt", identity.certificate_pem)
    write(_bundle(folder, node) / "node.crt", identity.certificate_pem)
    write(_bundle(folder, node) / "node.key", identity.key_pem)


def _config_source(folder: MeshFolder, node: str, like: str | None) -> Path:
    """What the operator wrote for a router carries over to its new credentials."""
    config = config_of(folder, node if like is None else like)
    if like is not None and not config.exists():
        raise InputError(f"--like: there is no {config}; copy it back from the router")
    return config if config.exists() else folder.agent_template


def _withdraw(folder: MeshFolder, node: str, trusted: Sequence[Identity]) -> None:
    if records := _records(folder, node):
        authority.write_revoked(folder, trusted, authority.revoked(folder, records))
        for record in records:
            record.unlink()
    if _has_password(folder, node):
        _write_passwords(folder, [line for line in _passwords(folder) if not _is_for(node, line)])
    for name in ("node.crt", "node.key", "password"):
        (_bundle(folder, node) / name).unlink(missing_ok=True)


def _has_password(folder: MeshFolder, node: str) -> bool:
    return any(_is_for(node, line) for line in _passwords(folder))


def _is_for(node: str, line: str) -> bool:
    return line.startswith(f"{_user(node)}:")


def _passwords(folder: MeshFolder) -> list[str]:
    return (folder.broker / "passwords").read_text("utf-8", "surrogateescape").splitlines()


def _write_passwords(folder: MeshFolder, lines: list[str]) -> None:
    write(
        folder.broker / "passwords", "".join(f"{line}\n" for line in lines).encode("utf-8", "surrogateescape")
    )


def _hashed(password: str) -> str:
    """Hash as mosquitto_passwd does. Running that program would put the password on a command line."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS)
    return f"$7${_ROUNDS}${b64encode(salt).decode()}${b64encode(digest).decode()}"


def _user(node: str) -> str:
    if not 1 <= len(node) <= MAX_NODE_ID_LENGTH or not node.isprintable():
        raise InputError(f"{node!r} is no node id: use 1 to {MAX_NODE_ID_LENGTH} printable characters")
    if len(node_segment(node)) > _MAX_FILE_NAME:
        raise InputError(f"{node!r} is too long for a file name once it is written in ASCII")
    return node_segment(node)


def _file_name(node: str) -> str:
    user = _user(node)
    return f"%2E{user[1:]}" if user.startswith(".") else user


def _bundle(folder: MeshFolder, node: str) -> Path:
    return folder.nodes / _file_name(node)


def _records(folder: MeshFolder, node: str) -> list[Path]:
    records = (each / f"{_file_name(node)}.crt" for each in authority.record_folders(folder))
    return [record for record in records if record.exists()]
