"""Warnings about certificates that expire soon. Meshloom's own never expire, but an operator's may."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from meshloom_controller.state.view import NodeView
from meshloom_schemas.config import MqttConfig

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

NOTICE = timedelta(days=30)
_WIRE_TIME = "%Y%m%d%H%M%S"


def expiring(config: MqttConfig, broker_certificate: bytes | None) -> list[str]:
    """Check the certificates of one connection: the authority's, the client's and the broker's."""
    if config.ca_file is None:
        return []
    from cryptography import x509

    warnings = [each for path in (config.ca_file, config.cert_file) if path for each in _expiring_in(path)]
    if broker_certificate:
        with suppress(ValueError):
            end = _end(x509.load_der_x509_certificate(broker_certificate))
            warnings += _warning("the broker's certificate", end)
    return warnings


def expiring_on_routers(nodes: Iterable[NodeView]) -> Iterator[str]:
    """Offline nodes count too: the warning then says why they cannot connect."""
    notice = f"{datetime.now(UTC) + NOTICE:{_WIRE_TIME}}"
    for node in nodes:
        if node.certificate_expires and node.certificate_expires <= notice:
            with suppress(ValueError):
                end = datetime.strptime(node.certificate_expires, _WIRE_TIME).replace(tzinfo=UTC)
                yield from _warning(f"a certificate on node {node.label or node.id}", end)


def _expiring_in(path: Path) -> list[str]:
    """Check a file's certificates. Of two with the same name, the one that lasts longer counts."""
    latest = {each.subject: each for each in sorted(certificates_in(path), key=_end)}
    if len(latest) > 10:
        # A system's whole list of authorities always holds some that are about to end.
        return []
    return [text for each in latest.values() for text in _warning(f"the certificate in {path}", _end(each))]


def certificates_in(path: Path) -> "list[Certificate]":
    """Return none for a file that cannot be read: the connection that needs it names the cause."""
    from cryptography import x509

    try:
        return x509.load_pem_x509_certificates(path.read_bytes())
    except (OSError, ValueError):
        return []


def _end(certificate: "Certificate") -> datetime:
    return certificate.not_valid_after_utc


def _warning(name: str, end: datetime) -> list[str]:
    now = datetime.now(UTC)
    if end - now > NOTICE:
        return []
    return [f"{name} {'expires' if end > now else 'expired'} on {end:%Y-%m-%d at %H:%M} UTC: renew it"]
