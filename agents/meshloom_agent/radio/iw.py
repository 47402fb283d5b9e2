"""Parsers for what `iw` prints about interfaces, peers and channel use.

iw's output is no stable format. A line that is not understood costs its own field and nothing more.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

_NUMBER = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,6})?")
_QUEUE = re.compile(r"^\t\t(?:[0-9]+\t){4}([0-9]{1,10})\t[0-9]+\t([0-9]{1,10})\t", re.M)
"""A row of the table of transmit queues. `drops` are CoDel's, and `overlmt` those of a full queue."""
_IDLE_CHAINS = (0, -95)
_STALE_SIGNAL_MS = 60_000
"""The driver lists a station, with its last signal, for up to half an hour after it fell silent."""


@dataclass(frozen=True, slots=True)
class Chandef:
    """A primary channel with its width and centre, under the kernel's name for that."""

    mhz: int
    width_mhz: int
    centre_mhz: int


@dataclass(frozen=True, slots=True)
class Wdev:
    """A wireless interface."""

    name: str
    phy: int
    kind: str
    mhz: int | None
    width_mhz: int | None
    centre_mhz: int | None = None
    tx_dbm: int | None = None
    radios: tuple[int, ...] = ()
    """The radios that it is bound to, where one wiphy has several."""

    @property
    def chandef(self) -> Chandef | None:
        return Chandef(self.mhz, self.width_mhz or 20, self.centre_mhz or self.mhz) if self.mhz else None


@dataclass(frozen=True, slots=True)
class StationInfo:
    peered: bool
    signal_dbm: int | None
    tx_mbps: float | None
    rx_mbps: float | None
    expected_mbps: float | None
    tx_packets: int
    tx_failed: int
    rx_packets: int
    rx_bytes: int
    rx_duration_us: int
    tx_retries: int = 0
    blocked: bool = False
    tx_bytes: int = 0
    queue_drops: int = 0


@dataclass(frozen=True, slots=True)
class Survey:
    """The running totals of the channel in use, in milliseconds."""

    mhz: int
    active: float
    busy: float
    receiving: float | None
    sending: float


def parse_interfaces(text: str) -> dict[str, Wdev]:
    """Read `iw dev` or `iw dev NAME info`."""
    return {
        name: _wdev(name, int(phy), body)
        for phy, listing in sections(f"phy#0\n{text}", r"^phy#([0-9]{1,9})$")
        for name, body in sections(listing, r"^[ \t]*(?:Interface (\S+)|Unnamed/non-netdev interface)$")
        if name
    }


def parse_stations(text: str) -> dict[str, StationInfo]:
    """Read `iw dev NAME station dump -v`, by MAC."""
    header = r"^Station ((?:[0-9a-fA-F]{2}:){5}[0-9a-fA-F]{2}) .*$"
    return {mac.lower(): _station(body) for mac, body in sections(text, header)}


def parse_survey(text: str, own_mhz: int | None = None) -> Survey | None:
    """Read `iw dev NAME survey dump`. Other channels' figures come from scans of a few milliseconds.

    A wiphy with several radios has several channels in use, and `own_mhz` picks one.
    """
    for _, body in sections(text, r"^Survey data from (.*)$"):
        fields = _fields(body)
        if "[in use]" not in fields.get("frequency", ""):
            continue
        mhz = _amount(fields, "frequency")
        active, busy, receiving, sending = (
            _amount(fields, f"channel {kind} time") for kind in ("active", "busy", "receive", "transmit")
        )
        if mhz and own_mhz in (None, mhz) and active is not None and busy is not None and sending is not None:
            return Survey(int(mhz), active, busy, receiving, sending)
    return None


def sections(text: str, header: str) -> Iterator[tuple[str, str]]:
    """Yield what each header's one group holds, and the text from there to the next header."""
    parts = re.split(header, text, flags=re.M)
    return zip((name or "" for name in parts[1::2]), parts[2::2], strict=True)


def _wdev(name: str, phy: int, body: str) -> Wdev:
    def find(pattern: str) -> str | None:
        found = re.search(rf"^[ \t]+{pattern}", body, re.M)
        return found[1] if found else None

    mhz = find(r"channel [0-9]+ \(([1-9][0-9]{2,4})(?:\.[0-9]+)? MHz\)")
    width = find(r"channel .*?, width: ([1-9][0-9]{0,2})")
    centre = find(r"channel .*?, center1: ([0-9]{3,5})")
    power = find(r"txpower (-?[0-9]{1,2})\.[0-9]+ dBm")
    return Wdev(
        name=name,
        phy=int(find(r"wiphy ([0-9]{1,9})$") or phy),
        kind=find(r"type (.*\S)") or "",
        mhz=int(mhz) if mhz else None,
        width_mhz=int(width) if width else None,
        centre_mhz=int(centre) if centre else None,
        tx_dbm=int(power) if power else None,
        radios=tuple(map(int, re.findall(r"[0-9]{1,2}", find(r"Radios:(.*)") or ""))),
    )


def _station(body: str) -> StationInfo:
    fields = _fields(body)
    is_heard = (_amount(fields, "inactive time") or 0) < _STALE_SIGNAL_MS
    signal_dbm = _signal(fields.get("signal avg", "")) or _signal(fields.get("signal", ""))
    return StationInfo(
        peered=fields.get("mesh plink", "ESTAB") == "ESTAB" and fields.get("authorized") != "no",
        signal_dbm=signal_dbm if is_heard else None,
        tx_mbps=_amount(fields, "tx bitrate"),
        rx_mbps=_amount(fields, "rx bitrate"),
        expected_mbps=_amount(fields, "expected throughput"),
        tx_packets=int(_amount(fields, "tx packets") or 0),
        tx_failed=int(_amount(fields, "tx failed") or 0),
        rx_packets=int(_amount(fields, "rx packets") or 0),
        rx_bytes=int(_amount(fields, "rx bytes") or 0),
        rx_duration_us=int(_amount(fields, "rx duration") or 0),
        tx_retries=int(_amount(fields, "tx retries") or 0),
        blocked=fields.get("mesh plink") == "BLOCKED",
        tx_bytes=int(_amount(fields, "tx bytes") or 0),
        queue_drops=sum(
            int(late) + int(excess) for late, excess in _QUEUE.findall(body.partition("TXQs:")[2])
        ),
    )


def _fields(body: str) -> dict[str, str]:
    pairs = (line.partition(":") for line in body.splitlines())
    return {key.strip(): value.strip() for key, _, value in pairs}


def _amount(fields: dict[str, str], key: str) -> float | None:
    found = _NUMBER.match(fields.get(key, ""))
    return float(found[0]) if found and not found[0].startswith("-") else None


def _signal(value: str) -> int | None:
    """Return the combined level or, where the driver gives none, the best antenna that is in use."""
    combined, *chains = [int(float(level)) for level in _NUMBER.findall(value)] or [0]
    levels = [combined] if combined else [level for level in chains if level not in _IDLE_CHAINS]
    return max((level for level in levels if -128 < level < 0), default=None)
