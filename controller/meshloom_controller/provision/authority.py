"""The certificate authority's files. While it is being renewed there are two, and both are trusted."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from meshloom_controller.provision import certificates
from meshloom_controller.provision.certificates import Identity
from meshloom_controller.provision.folder import PUBLIC, MeshFolder, write
from meshloom_schemas.errors import InputError


def successor_file(folder: MeshFolder) -> Path:
    """Holds the new authority's key and certificate. It exists only during a renewal."""
    return folder.authority / "next" / "ca.pem"


def trusted(folder: MeshFolder) -> list[Identity]:
    """Return the authority, followed during a renewal by its successor."""
    current, successor = _load(folder.authority / "ca.key", folder.root / "ca.crt"), successor_file(folder)
    return [current, _load(successor, successor)] if successor.exists() else [current]


def record_folders(folder: MeshFolder) -> list[Path]:
    """Return where each trusted authority keeps a copy of the nodes' certificates that it signed."""
    successor = successor_file(folder)
    return [folder.authority, successor.parent] if successor.exists() else [folder.authority]


def revoked(folder: MeshFolder, more: Sequence[Path] = ()) -> set[int]:
    """Return the serial numbers that are revoked, and those of the certificates in `more`."""
    path = folder.broker / "revoked.crl"
    try:
        serials = certificates.revoked_serials(path.read_bytes())
        for path in more:
            serials.add(certificates.serial_of(path.read_bytes()))
    except ValueError:
        raise InputError(f"{path} is damaged: take it from a backup") from None
    return serials


def write_revoked(folder: MeshFolder, authorities: Iterable[Identity], serials: Collection[int]) -> None:
    # Mosquitto refuses every certificate of an authority that has no list.
    lists = (certificates.revocation_list(each, serials) for each in authorities)
    write(folder.broker / "revoked.crl", b"".join(lists), PUBLIC)


def write_trust(folder: MeshFolder, authorities: Sequence[Identity], serials: Collection[int]) -> None:
    """Make the broker and the controller trust these authorities and no other."""
    write_revoked(folder, authorities, serials)
    for place in (folder.root, folder.broker):
        write(place / "ca.crt", b"".join(each.certificate_pem for each in authorities), PUBLIC)


def _load(key: Path, certificate: Path) -> Identity:
    try:
        return Identity.from_pem(key.read_bytes(), certificate.read_bytes())
    except (ValueError, TypeError):
        raise InputError(f"{key} and {certificate} are no matching pair: take them from a backup") from None
