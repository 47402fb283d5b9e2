"""The card behind an interface: its legal channels, and the other interfaces that use the same radio."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from meshloom_agent.radio import iw, legal
from meshloom_agent.radio.phy import Channel, Phy, parse_phy
from meshloom_agent.shell import Shell


@dataclass(frozen=True, slots=True)
class Card:
    phy: Phy = field(default_factory=Phy)
    channels: Mapping[int, Channel] = field(default_factory=dict)
    """Those of the interface's own radio, where the card has several."""
    shared_with: iw.Wdev | None = None
    """Another interface that holds the radio on its channel."""


def read_card(shell: Shell, wdev: iw.Wdev) -> Card:
    """Call it seldom, because `iw dev` and `iw reg get` each make the kernel run modprobe."""
    domains = legal.parse_domains(shell.read(["iw", "reg", "get"]))
    phy = legal.within(parse_phy(shell.read(["iw", f"phy#{wdev.phy}", "info"])), domains, wdev.phy)
    others = [
        each
        for each in iw.parse_interfaces(shell.read(["iw", "dev"])).values()
        if each.phy == wdev.phy and each.name != wdev.name and each.mhz and each.kind != "monitor"
    ]
    if not phy.radios:
        return Card(phy, phy.channels, next(iter(others), None))
    own = phy.radios_of(wdev) or set(phy.radios)
    own = own.difference(*map(phy.radios_of, others)) or own
    channels = {mhz: channel for mhz, channel in phy.channels.items() if phy.radios_at(mhz) & own}
    return Card(phy, channels, next((each for each in others if phy.radios_of(each) & own), None))
