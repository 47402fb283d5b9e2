"""Replaces the certificates of the broker, the controller and the authority, and locks no router out."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from cryptography import x509

from meshloom_controller.provision import authority, certificates, mesh, nodes
from meshloom_controller.provision.certificates import Identity
from meshloom_controller.provision.folder import MeshFolder, write
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.toml_text import parse_toml
from meshloom_schemas.text import read_text


@dataclass(frozen=True, slots=True)
class BrokerNames:
    """The names in the broker's new certificate."""

    hosts: list[str]
    kept: list[str]
    """Those that were not asked for, and come from the old certificate."""
    missing: dict[str, list[str]]
    """Names that it lacks, each with the config files that use it."""


def renew_broker(folder: MeshFolder, hosts: Sequence[str] = (), drop: Sequence[str] = ()) -> BrokerNames:
    """Give the broker a new key and certificate, for its old names and `hosts`, less `drop`."""
    hosts, drop = [mesh.checked_host(each) for each in hosts], [mesh.checked_host(each) for each in drop]
    with folder.locked():
        old = _broker_hosts(folder)
        for host in drop:
            if host in hosts:
                raise InputError(f"--drop-host: {host} is also given with --host")
            if host in mesh.LOCAL_HOSTS:
                raise InputError(f"--drop-host: {host} must stay, as the server uses it itself")
            if host not in old:
                raise InputError(f"--drop-host: the certificate has no {host}; it has {', '.join(old)}")
        kept = [host for host in old if host not in (*hosts, *drop, *mesh.LOCAL_HOSTS)]
        mesh.write_broker_certificate(folder, _broker_signer(folder), [*hosts, *kept])
        return BrokerNames(_broker_hosts(folder), kept, hosts_not_certified(folder))


def renew_controller(folder: MeshFolder) -> None:
    with folder.locked():
        mesh.write_controller_certificate(folder)


def start_authority(folder: MeshFolder) -> list[str]:
    """Trust a new authority beside the old, and return the nodes, whose folders now hold new files.

    Run again, it completes a start that was interrupted, or undoes `switch_authority`.
    """
    with folder.locked():
        successor, serials = authority.successor_file(folder), authority.revoked(folder)
        old = authority.trusted(folder)[0]
        if not successor.exists():
            successor.parent.mkdir(mode=0o700, exist_ok=True)
            new = certificates.new_authority()
            write(successor, new.key_pem + new.certificate_pem)
        trusted = authority.trusted(folder)
        authority.write_trust(folder, trusted, serials)
        enrolled = sorted(nodes.enrolled(folder))
        for node in enrolled:
            nodes.write_trust(folder, node, trusted)
        for node in _not_reissued(folder):
            nodes.write_certificate(folder, node, trusted[-1], successor.parent)
        if _broker_signer(folder).certificate != old.certificate:
            mesh.write_broker_certificate(folder, old, _broker_hosts(folder))
        return enrolled


def switch_authority(folder: MeshFolder) -> None:
    """Sign the broker's certificate with the new authority, which only routers with the new files trust."""
    with folder.locked():
        if not authority.successor_file(folder).exists() or _not_reissued(folder):
            raise InputError("run `meshloom renew authority start` first")
        mesh.write_broker_certificate(folder, authority.trusted(folder)[-1], _broker_hosts(folder))


def finish_authority(folder: MeshFolder) -> None:
    """Delete the old authority. The successor's file goes last, so an interrupted run can be repeated."""
    with folder.locked():
        successor, new = authority.successor_file(folder), authority.trusted(folder)[-1]
        if not successor.exists():
            raise InputError("no renewal is under way: run `meshloom renew authority start` first")
        if _broker_signer(folder).certificate != new.certificate:
            raise InputError("run `meshloom renew authority switch` first, and see that all routers connect")
        write(folder.authority / "ca.key", new.key_pem)
        authority.write_trust(folder, [new], authority.revoked(folder))
        for node in nodes.enrolled(folder):
            nodes.write_trust(folder, node, [new])
        for record in list(successor.parent.glob("*.crt")):
            record.replace(folder.authority / record.name)
        successor.unlink()
        with suppress(OSError):
            successor.parent.rmdir()


def hosts_not_certified(folder: MeshFolder) -> dict[str, list[str]]:
    """Return the names that configs use and the broker's certificate lacks, each with those configs."""
    certified = _broker_hosts(folder)
    return {host: files for host, files in _hosts_in_use(folder).items() if host not in certified}


def _not_reissued(folder: MeshFolder) -> list[str]:
    old, new = map(nodes.with_certificate, authority.record_folders(folder))
    return sorted(old - new)


def _broker_hosts(folder: MeshFolder) -> list[str]:
    """If the certificate is lost or damaged, the names that the configs use stand in for its own."""
    try:
        return certificates.hosts_of((folder.broker / "broker.crt").read_bytes())
    except (FileNotFoundError, ValueError):
        return list(_hosts_in_use(folder))


def _broker_signer(folder: MeshFolder) -> Identity:
    trusted = authority.trusted(folder)
    with suppress(FileNotFoundError, ValueError):
        issuer = x509.load_pem_x509_certificate((folder.broker / "broker.crt").read_bytes()).issuer
        if issuer == trusted[-1].certificate.subject:
            return trusted[-1]
    return trusted[0]


def _hosts_in_use(folder: MeshFolder) -> dict[str, list[str]]:
    configs = [folder.controller_config, folder.agent_template]
    configs += [nodes.config_of(folder, node) for node in sorted(nodes.enrolled(folder))]
    used = defaultdict(list)
    for config in configs:
        # A config may be deleted or half edited. The agent's own check names what is wrong with it.
        with suppress(ValueError, KeyError, TypeError):
            host = mesh.checked_host(str(parse_toml(read_text(config), "").data["mqtt"]["host"]))
            used[host].append(str(config.relative_to(folder.root)))
    return dict(used)
