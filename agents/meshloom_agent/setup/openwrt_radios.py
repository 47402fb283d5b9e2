"""The radios in OpenWrt's wireless config, each with the card that it stands for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from meshloom_agent.radio import legal
from meshloom_agent.radio.phy import Channel, Phy, parse_phy
from meshloom_agent.radio.rates import band_at
from meshloom_agent.setup.first_channel import domains_of
from meshloom_agent.setup.steps import Router
from meshloom_agent.setup.store import UciPackage
from meshloom_agent.uci import Section
from meshloom_schemas.channels import number_of

_BANDS = {"2g": "2.4", "5g": "5", "6g": "6"}


@dataclass(frozen=True, slots=True)
class UciRadio:
    section: Section
    interfaces: list[Section]
    phy: Phy | None
    """None if the kernel has no such card."""
    channels: Mapping[int, Channel]
    """Those in the radio's band."""

    @property
    def name(self) -> str:
        return self.section.name

    @property
    def band(self) -> str | None:
        return _BANDS.get(self.section.get("band"))

    @property
    def mhz(self) -> int | None:
        """Return the frequency of its `channel` option, or None if the radio has no such channel."""
        return next(
            (mhz for mhz in self.channels if str(number_of(mhz)) == self.section.get("channel")), None
        )

    @property
    def running(self) -> list[Section]:
        enabled = [each for each in self.interfaces if not each.is_on("disabled")]
        return [] if self.section.is_on("disabled") else enabled


def read_radios(router: Router, wireless: UciPackage) -> list[UciRadio]:
    domains = domains_of(router)
    radios = []
    for section in wireless.of_type("wifi-device"):
        interfaces = [each for each in wireless.of_type("wifi-iface") if each.get("device") == section.name]
        number, phy, channels = _phy_number(router, section), None, {}
        if number is not None:
            phy = legal.within(parse_phy(router.shell.read(["iw", f"phy#{number}", "info"])), domains, number)
            channels = {mhz: each for mhz, each in phy.channels.items() if _belongs_to(section, phy, mhz)}
        radios.append(UciRadio(section, interfaces, phy, channels))
    return radios


def _belongs_to(section: Section, phy: Phy, mhz: int) -> bool:
    index = section.get("radio")
    is_on_radio = not (phy.radios and index.isdecimal()) or int(index) in phy.radios_at(mhz)
    return is_on_radio and _BANDS.get(section.get("band"), band_at(mhz)) == band_at(mhz)


def _phy_number(router: Router, section: Section) -> int | None:
    """UCI names a card by the phy's name, by its MAC, or by its device's path, with +1 for a second phy."""
    folders = sorted(router.path("/sys/class/ieee80211").glob("*"), key=_index_of)
    path, _, offset = section.get("path").partition("+")
    on_path = [each for each in folders if path and str((each / "device").resolve()).endswith(f"/{path}")]
    matches = [
        *(each for each in folders if each.name == section.get("phy")),
        *on_path[int(offset) if offset.isdecimal() else 0 :],
        *(
            each
            for each in folders
            if (each / "macaddress").read_text().strip() == section.get("macaddr").lower()
        ),
    ]
    return _index_of(matches[0]) if matches else None


def _index_of(folder: Path) -> int:
    return int((folder / "index").read_text())


def narrowed(htmode: str) -> str:
    """Return the 20 MHz mode of the same Wi-Fi generation."""
    return re.sub(r"[0-9]+[+-]?$", "20", htmode) or "HT20"
