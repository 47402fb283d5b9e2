"""Every way in which a driver is known to differ from the others."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, slots=True)
class Quirks:
    placeholder_tx_mbps: float | None = None
    """A transmit bitrate that is shown whatever the truth."""
    failures_include_retries: bool = False
    survey_receives_own_network_only: bool = False
    """The survey's receive time leaves out other networks' frames."""
    max_packet_bytes: int | None = None
    """Larger packets are dropped on receipt, although the interface takes a larger MTU."""


NO_QUIRKS = Quirks()
_MT7915 = Quirks(failures_include_retries=True)
_BY_NAME_PREFIX = {
    # wmi.c fills the survey's receive time from rx_bss. htt.h has buffers of 2,048 bytes, with a descriptor
    # and 802.11 headers. 1,656 bytes passed on an open mesh, and encryption needs some of those.
    "ath10k": Quirks(placeholder_tx_mbps=6.0, survey_receives_own_network_only=True, max_packet_bytes=1628),
    # mt76's mt7915/mac.c and mt7996/mac.c add each retry to tx_failed. mt798x is mt7915 inside a SoC.
    "mt7915": _MT7915,
    "mt798x": _MT7915,
    "mt7996": _MT7915,
}


def quirks_of(driver: str) -> Quirks:
    return next((each for prefix, each in _BY_NAME_PREFIX.items() if driver.startswith(prefix)), NO_QUIRKS)


def driver_of(interface: str) -> str:
    link = Path("/sys/class/net", interface, "device/driver")
    return link.resolve().name if link.exists() else ""
