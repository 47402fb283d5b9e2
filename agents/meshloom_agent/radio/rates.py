"""The basic rates of an open mesh. Stations whose sets differ never peer.

The kernel does not tell an interface's own set, so it is read from the neighbours' beacons.
"""

import re
from collections.abc import Collection, Iterable

from meshloom_agent.radio.iw import sections
from meshloom_schemas.channels import Band, band_of, channel_of

_OFDM_RATES = (6, 9, 12, 18, 24, 36, 48, 54)
LEGACY_RATES = (1, 2, 5.5, 11, *_OFDM_RATES)


def band_at(mhz: int) -> Band | None:
    return band_of(channel_of(mhz) or 0)


def usable_at(mhz: int, rates: Iterable[float | None]) -> list[str]:
    """Return those of the rates that the channel's band has, as iw takes them."""
    known = LEGACY_RATES if band_at(mhz) == "2.4" else _OFDM_RATES
    return [f"{rate:g}" for rate in rates if rate in known]


def parse_basic_rates(
    scan: str, mesh_id: str, peers: Collection[str]
) -> dict[Band | None, tuple[float, ...]]:
    """Read `iw dev NAME scan`: the mesh's basic rates on each band. Present peers outrank other stations."""
    found = {}
    stations = sections(scan, r"^BSS ((?:[0-9a-f]{2}:){5}[0-9a-f]{2}).*$")
    for _, body in sorted(stations, key=lambda station: station[0] in peers):
        mhz = re.search(r"^[ \t]+freq: ([0-9]{3,5})", body, re.M)
        if mhz and _as_iw_prints(mesh_id) in re.findall(r"^[ \t]+MESH ID: (.*)$", body, re.M):
            lines = " ".join(re.findall(r"^[ \t]+(?:Extended s|S)upported rates:(.*)$", body, re.M))
            if rates := tuple(map(float, re.findall(r"\b([0-9]{1,2}\.[0-9])\*", lines))):
                found[band_at(int(mhz[1]))] = rates
    return found


def _as_iw_prints(mesh_id: str) -> str:
    octets = mesh_id.encode()
    return "".join(
        chr(octet)
        if (0x20 < octet < 0x7F and octet != ord("\\")) or (octet == 0x20 and 0 < at < len(octets) - 1)
        else f"\\x{octet:02x}"
        for at, octet in enumerate(octets)
    )
