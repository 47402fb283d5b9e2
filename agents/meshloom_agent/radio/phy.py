"""What `iw phy` says that a card can do."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from meshloom_agent.radio.iw import Wdev, sections
from meshloom_schemas.channels import channel_of

_FREQUENCY = re.compile(r"^[ \t]+\* ([0-9]{3,5})(?:\.0)? MHz \[[0-9]+\](.*(?:\n[ \t]+DFS state.*)?)", re.M)
_POWER = re.compile(r"\((-?[0-9]{1,2})\.[0-9] dBm\)")
_MODES = re.compile(r"Supported interface modes:\n((?:[ \t]+\* .*\n?)*)")
_COMBINED_MODES = re.compile(r"#\{([^}\n]*)\} <=")
# OpenWrt's iw and upstream's print the radios of a wiphy differently.
_RADIO = r"^[ \t]+(?:wiphy radio|\* Idx) ([0-9]{1,2}):$"
_RADIO_RANGE = re.compile(r"(?:freq range|Frequency Range): ([0-9]{1,6})(?:\.[0-9]+)? MHz - ([0-9]{1,6})")
_NO_IR = "the card may only listen there (no IR)"
_BARRED = {
    "disabled": "disabled on the card",
    "DFS state: unavailable": "radar was detected",
    # Older versions of iw have other words for "no IR".
    **dict.fromkeys(("no ir", "passive scan", "no ibss"), _NO_IR),
}
_CHANNEL_14_MHZ = 2484


@dataclass(frozen=True, slots=True)
class Channel:
    """One 20 MHz channel of a card."""

    barred: str | None = None
    """Why no mesh may start on it."""
    radar: bool = False
    indoor_only: bool = False
    max_dbm: int | None = None
    max_width_mhz: int = 20


@dataclass(frozen=True, slots=True)
class Phy:
    """A wiphy: usually one radio, but several on a Wi-Fi 7 card."""

    can_mesh: bool = False
    has_ht: bool = False
    channels: Mapping[int, Channel] = field(default_factory=dict)
    """By frequency."""
    radios: Mapping[int, tuple[range, ...]] = field(default_factory=dict)
    """The frequencies of each radio, by its index. Empty on a wiphy that is one radio."""

    def radios_at(self, mhz: int | None) -> set[int]:
        return {index for index, ranges in self.radios.items() if any((mhz or 0) in each for each in ranges)}

    def radios_of(self, wdev: Wdev) -> set[int]:
        """Return the radios that an interface is using, or else those that it is bound to."""
        used = self.radios_at(wdev.mhz)
        return used.intersection(wdev.radios) or used or set(wdev.radios)


def parse_phy(text: str) -> Phy:
    """Read `iw phy NAME info`."""
    return Phy(
        can_mesh=_can_mesh(text),
        has_ht="HT20" in text or "HE Iftypes" in text,
        channels=dict(sorted(_channels(text), key=lambda item: item[0])),
        radios={
            int(index): tuple(range(int(low), int(high)) for low, high in _RADIO_RANGE.findall(body))
            for index, body in sections(text, _RADIO)
        },
    )


def _can_mesh(text: str) -> bool:
    # "mesh point" also stands in other lists, on cards that lack the mode. ath10k-ct lists the mode even
    # with firmware that refuses it, and then leaves it out of the interface combinations.
    modes, combined = _MODES.search(text), _COMBINED_MODES.findall(text)
    return bool(modes and "* mesh point" in modes[1]) and (not combined or "mesh point" in " ".join(combined))


def _channels(text: str) -> Iterator[tuple[int, Channel]]:
    for band in re.split(r"(?m)^[ \t]+Band [0-9]+:$", text):
        has_80 = "VHT Capabilities" in band or "HE40/HE80" in band
        width = 80 if has_80 else 40 if "HT20/HT40" in band else 20
        for digits, flags in _FREQUENCY.findall(band):
            if channel_of(mhz := int(digits)):
                barred = next((why for flag, why in _BARRED.items() if flag.lower() in flags.lower()), None)
                power = _POWER.search(flags)
                channel = Channel(
                    barred=barred or ("for 802.11b alone" if mhz == _CHANNEL_14_MHZ else None),
                    radar="radar detection" in flags,
                    max_dbm=int(power[1]) if power else None,
                    max_width_mhz=width,
                )
                yield mhz, channel
