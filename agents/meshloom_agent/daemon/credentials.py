"""The agent's password and TLS context, read once at the start so that a bad file is named at once."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from meshloom_agent.config import Mqtt
from meshloom_schemas.errors import InputError
from meshloom_schemas.tls import tls_context

if TYPE_CHECKING:
    import ssl

_MAX_PASSWORD_BYTES = 4096


@dataclass(frozen=True, slots=True)
class Credentials:
    password: str | None = field(default=None, repr=False)
    tls: "ssl.SSLContext | None" = None


def load_credentials(mqtt: Mqtt) -> Credentials:
    return Credentials(
        password=read_secret(mqtt.password_file, "mqtt.password_file") if mqtt.password_file else None,
        tls=tls_context(mqtt.ca_file, mqtt.cert_file, mqtt.key_file),
    )


def read_secret(path: Path, origin: str) -> str:
    """Read a password without `read_text`, whose warnings quote the text."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_PASSWORD_BYTES + 1)
        encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        password = data.decode(encoding).strip("\r\n")
    except OSError as error:
        raise InputError(f"{origin}: cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{origin}: {path} is not UTF-8 text") from None
    if not password or not password.isprintable() or len(data) > _MAX_PASSWORD_BYTES:
        raise InputError(f"{origin}: {path} must hold the password alone, on one line")
    return password
