"""The mesh's own certificate authority. No I/O.

Certificates are valid from 1970 and never expire: routers boot without the time of day, so any
date could keep one from connecting. A certificate ends only when it is revoked.
"""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from ipaddress import ip_address
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

MAX_NAME_LENGTH = 64
"""X.509's limit on a common name."""

_ALWAYS = datetime(1970, 1, 1, tzinfo=UTC)
_FOR_EVER = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True, slots=True)
class Identity:
    """A private key with its certificate."""

    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @classmethod
    def from_pem(cls, key_pem: bytes, certificate_pem: bytes) -> Self:
        """Pair a key with its certificate, which may be one of several."""
        key = serialization.load_pem_private_key(key_pem, password=None)
        for certificate in x509.load_pem_x509_certificates(certificate_pem):
            if isinstance(key, ec.EllipticCurvePrivateKey) and key.public_key() == certificate.public_key():
                return cls(key, certificate)
        raise ValueError("the key does not belong to the certificate")

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(_PEM)


def new_authority() -> Identity:
    usage = x509.KeyUsage(
        key_cert_sign=True,
        crl_sign=True,
        digital_signature=False,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    # Revocation lists are looked up by the authority's name, so its successor needs another name.
    name = f"Meshloom authority {secrets.token_hex(4)}"
    return _issue(None, name, [(x509.BasicConstraints(True, 0), True), (usage, True)])


def new_server(authority: Identity, hosts: Sequence[str]) -> Identity:
    alternatives = x509.SubjectAlternativeName([_host_name(host) for host in hosts])
    usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
    return _issue(authority, "Meshloom broker", [_not_an_authority(), (usage, False), (alternatives, False)])


def new_client(authority: Identity | None, user: str) -> Identity:
    """For logging in only, so a stolen router cannot pose as the broker. Self-signed with no authority."""
    usage = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
    return _issue(authority, user, [_not_an_authority(), (usage, False)])


def revocation_list(authority: Identity, serials: Iterable[int]) -> bytes:
    builder = x509.CertificateRevocationListBuilder(authority.certificate.subject, _ALWAYS, _FOR_EVER)
    for serial in sorted(serials):
        builder = builder.add_revoked_certificate(x509.RevokedCertificateBuilder(serial, _ALWAYS).build())
    return builder.sign(authority.key, hashes.SHA256()).public_bytes(_PEM)


def revoked_serials(list_pem: bytes) -> set[int]:
    return {entry.serial_number for entry in x509.load_pem_x509_crl(list_pem)}


def serial_of(certificate_pem: bytes) -> int:
    return x509.load_pem_x509_certificate(certificate_pem).serial_number


def hosts_of(certificate_pem: bytes) -> list[str]:
    extensions = x509.load_pem_x509_certificate(certificate_pem).extensions
    names = (each.value for each in extensions if isinstance(each.value, x509.SubjectAlternativeName))
    return [str(name.value) for alternatives in names for name in alternatives]


def _issue(
    authority: Identity | None, name: str, extensions: list[tuple[x509.ExtensionType, bool]]
) -> Identity:
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    signer, issuer = (authority.key, authority.certificate.subject) if authority else (key, subject)
    builder = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), _ALWAYS, _FOR_EVER
    )
    for extension, is_critical in (
        *extensions,
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False),
    ):
        builder = builder.add_extension(extension, is_critical)
    return Identity(key, builder.sign(signer, hashes.SHA256()))


def _not_an_authority() -> tuple[x509.ExtensionType, bool]:
    return x509.BasicConstraints(False, None), True


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host)
