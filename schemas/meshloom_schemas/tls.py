"""TLS for the `[mqtt]` table, which the controller's and the agent's configs share."""

from pathlib import Path
from typing import TYPE_CHECKING

from meshloom_schemas.errors import InputError

if TYPE_CHECKING:
    import ssl

_UNKNOWN_SIGNER = (
    "it does not know who signed it; check mqtt.cert_file and mqtt.port, or restart it after a renewal"
)
_ALERTS = {
    "certificate revoked": "it is revoked",
    "certificate expired": "it has expired",
    "certificate required": "this port needs one; set mqtt.cert_file, or use the port for passwords",
    "unknown ca": _UNKNOWN_SIGNER,
    "decrypt error": _UNKNOWN_SIGNER,
    "bad certificate": "it is damaged or not yet valid",
    "certificate unknown": "it gave no reason; see the broker's log",
    "unsupported certificate": "it is not made for logging in",
}
"""What the TLS alerts of RFC 8446, section 6.2, mean to the operator."""


def tls_context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None
) -> "ssl.SSLContext | None":
    """Return a context that trusts only this authority, or None without one."""
    if ca_file is None:
        return None
    try:
        import ssl
    except ImportError:
        raise InputError("mqtt.ca_file: TLS needs Python's ssl module (OpenWrt: python3-openssl)") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(ca_file)
    except OSError as error:
        raise InputError(f"mqtt.ca_file: cannot use {ca_file}: {error.strerror}") from None
    if cert_file:
        try:
            # The empty passphrase makes an encrypted key fail where it would prompt.
            context.load_cert_chain(cert_file, key_file, password="")
        except OSError as error:
            raise InputError(
                f"mqtt.cert_file: cannot use {cert_file} with the key {key_file}, which must "
                f"match and have no passphrase: {error.strerror}"
            ) from None
    return context


def explain_failure(error: BaseException | str | None) -> str:
    """Say why a connection ended before the broker answered the login. None stands for a silent close."""
    text = str(error or "")
    words = text.lower().replace("_", " ")
    if "certificate verify failed" in words:
        return f"the broker's certificate is not trusted; check mqtt.host, mqtt.ca_file and the clock: {text}"
    for alert, meaning in _ALERTS.items():
        if f"alert {alert}" in words:
            return f"the broker refused the client certificate: {meaning}"
    if "wrong version number" in words:
        return "this port does not speak TLS; check mqtt.port"
    if not text or any(sign in words for sign in ("eof", "reset by peer", "broken pipe")):
        return (
            "the broker closed the connection before the login, "
            "as it does when it refuses a client certificate or the port needs TLS"
        )
    return text
