"""The rules of the router's country, from `iw reg get`, and what they leave of a card's channels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from meshloom_agent.radio.iw import sections
from meshloom_agent.radio.phy import Channel, Phy

_RULE = re.compile(
    r"^[ \t]+\(([0-9]{1,6}) - ([0-9]{1,6}) @ ([0-9]{1,6})\)(?:, \([^,\n]*, ([0-9]{1,2})\))?(.*)$", re.M
)
_NO_MESH = ("NO-IR", "PASSIVE-SCAN", "NO-IBSS", "NO-OFDM")
WORLD = "00"


@dataclass(frozen=True, slots=True)
class Rule:
    low_mhz: int
    high_mhz: int
    bandwidth_mhz: int
    max_dbm: int | None
    flags: str

    @property
    def max_width_mhz(self) -> int:
        if "NO-HT40" in self.flags:
            return 20
        # With AUTO-BW a channel may be as wide as the rules that adjoin each other.
        width = 160 if "AUTO-BW" in self.flags else self.bandwidth_mhz
        return min(width, 40) if "NO-80MHZ" in self.flags else width


@dataclass(frozen=True, slots=True)
class Domain:
    """A regulatory domain."""

    country: str
    rules: tuple[Rule, ...]

    def rules_at(self, mhz: int) -> list[Rule]:
        """Return the rules that cover a 20 MHz channel, or none if they leave a gap."""
        covering = [rule for rule in self.rules if rule.low_mhz < mhz + 10 and rule.high_mhz > mhz - 10]
        reached = mhz - 10
        for rule in sorted(covering, key=lambda rule: rule.low_mhz):
            reached = max(reached, rule.high_mhz) if rule.low_mhz <= reached else reached
        return covering if reached >= mhz + 10 else []


Domains = Mapping[int | None, Domain]


def parse_domains(text: str) -> Domains:
    """Read `iw reg get`, by phy number. The router's own country is under None."""
    domains: dict[int | None, Domain] = {}
    # Old versions print the global domain without a heading.
    for phy, body in sections(f"global\n{text}", r"^(?:global|phy#([0-9]{1,9}).*)$"):
        if country := re.search(r"^country (\w\w):", body, re.M):
            rules = tuple(
                Rule(int(low), int(high), int(width), int(dbm) if dbm else None, flags)
                for low, high, width, dbm, flags in _RULE.findall(body)
            )
            domains[int(phy) if phy else None] = Domain(country[1], rules)
    return domains


def country_of(domains: Domains) -> str | None:
    """Return the router's country, if one is set."""
    return domains[None].country if None in domains and domains[None].country != WORLD else None


def within(phy: Phy, domains: Domains, number: int) -> Phy:
    """Narrow a card's channels to the router's country. The card may follow the one it was sold in."""
    channels = dict(phy.channels)
    # The card's list obeys its own domain already, but does not show widths or indoor use.
    if own := domains.get(number) or domains.get(None):
        channels = {mhz: _limited(channel, own.rules_at(mhz)) for mhz, channel in channels.items()}
    if country := country_of(domains):
        channels = {
            mhz: _bound(channel, domains[None].rules_at(mhz), country) for mhz, channel in channels.items()
        }
    return replace(phy, channels=channels)


def _limited(channel: Channel, rules: list[Rule]) -> Channel:
    return replace(
        channel,
        indoor_only=channel.indoor_only or any("NO-OUTDOOR" in rule.flags for rule in rules),
        max_width_mhz=min([channel.max_width_mhz, *(rule.max_width_mhz for rule in rules)]),
    )


def _bound(channel: Channel, rules: list[Rule], country: str) -> Channel:
    flags = " ".join(rule.flags for rule in rules)
    is_legal = rules and not any(flag in flags for flag in _NO_MESH)
    powers = [channel.max_dbm, *(rule.max_dbm for rule in rules)]
    return replace(
        _limited(channel, rules),
        barred=channel.barred if is_legal else f"not legal in {country}",
        radar=channel.radar or "DFS" in flags,
        max_dbm=min((dbm for dbm in powers if dbm is not None), default=None),
    )
