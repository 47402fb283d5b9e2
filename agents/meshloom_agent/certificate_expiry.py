"""When the router's certificates expire. The controller judges the date, as routers often have no clock."""

import binascii
import re
from contextlib import suppress
from pathlib import Path

_PEM = re.compile(rb"-----BEGIN CERTIFICATE-----([^-]*)-----END")
# Python has no public reader for certificates. In DER the validity is a sequence of two times, each with a
# year of two digits or of four (RFC 5280, section 4.1.2.5).
_VALIDITY = re.compile(rb"\x30[\x1e\x20\x22](?:(?:\x17\x0d|\x18\x0f)(\d{12}|\d{14})Z){2}")
_NEVER = "9999"


def first_expiry(cert_file: Path | None, ca_file: Path | None) -> str:
    """Return the time in UTC, as 20270131235959, at which the login stops working. Empty for never.

    Every certificate of the router's chain must be valid, but one valid authority can be enough.
    """
    end = min([*_expiries(cert_file), max(_expiries(ca_file), default=_NEVER)])
    return "" if end.startswith(_NEVER) else end


def _expiries(path: Path | None) -> list[str]:
    ends = []
    # A file that cannot be used is named when TLS is set up.
    with suppress(OSError, binascii.Error):
        for encoded in _PEM.findall(path.read_bytes()) if path else ():
            if validity := _VALIDITY.search(binascii.a2b_base64(encoded)):
                end = validity[1].decode()
                ends.append(end if len(end) == 14 else ("20" if end < "50" else "19") + end)
    return ends
