"""What a channel's width and power limit do to the radios and links on it.

A radio that cannot fill a block joins its primary at a smaller width, as 802.11 allows. A link then has
the width of its narrower end.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import median_low

from meshloom_schemas.base import Width
from meshloom_schemas.channels import band_of, channels_in
from meshloom_schemas.plan import Plan
from meshloom_schemas.rates import at_width, level_for, margin_db, width_loss_db
from meshloom_schemas.scenario import Link, Node, Radio, Scenario

Division = Mapping[int, Width]
"""The width of each wide block, by its primary. Channels that no block covers are 20 MHz wide."""
Ends = tuple[int, int]


@dataclass(frozen=True, slots=True)
class ChannelKind:
    """Each node's width and power offset on a channel. Within a band, channels of a kind have equal rates."""

    widths_mhz: tuple[int, ...]
    power_db: tuple[float, ...]

    def loss_db(self, a: int, b: int) -> float:
        """Return how much weaker a link's signal is against the noise, in its weaker direction."""
        width = min(self.widths_mhz[a], self.widths_mhz[b])
        return width_loss_db(width) - min(self.power_db[a], self.power_db[b])

    def typical_loss_db(self) -> float:
        return width_loss_db(median_low(self.widths_mhz)) - median_low(self.power_db)


def radio_width(scenario: Scenario, node: Node, radio: Radio, channel: int, block_mhz: int) -> int:
    """Return the width at which a radio joins a block."""
    limit = radio.max_width_mhz
    most = radio.width_mhz or (limit.get(channel, 20) if isinstance(limit, dict) else limit) or block_mhz
    listed = radio.channels if radio.channels and len(radio.channels) > 1 else None
    indoor = (scenario.indoor_channels or ()) if node.outdoors else ()
    able = (
        width
        for width in scenario.widths_mhz
        if width <= min(most, block_mhz)
        if all(each in (listed or (each,)) and each not in indoor for each in channels_in(channel, width))
    )
    return max(able, default=20)


def power_offset(scenario: Scenario, node: Node, channel: int, width_mhz: int) -> float:
    """A wide channel has the lowest limit of those that it covers."""
    offsets = scenario.power_offsets_db if node.power_offsets_db is None else node.power_offsets_db
    return min(offsets.get(each, 0.0) for each in channels_in(channel, width_mhz)) if offsets else 0.0


def pinned_widths(scenario: Scenario) -> dict[int, int]:
    """Return each channel that must be a primary, with the least width that its block must have."""
    pins: dict[int, int] = {**(scenario.blocks_mhz or {})}
    for node in scenario.nodes:
        for radio in node.radios if isinstance(node.radios, tuple) else ():
            if radio.channels and len(radio.channels) == 1:
                pins[radio.channels[0]] = max(radio.width_mhz or 20, pins.get(radio.channels[0], 20))
    return pins


def without_narrowing(scenario: Scenario, plan: Plan) -> Scenario:
    """Return the scenario in which no radio can come to be narrower than the plan's channels in its band."""
    if not plan.widths_mhz:
        return scenario
    kept = {each for block in plan.widths_mhz.items() for each in channels_in(*block)}
    wide_bands = set(map(band_of, kept))
    kept.update(each for radios in plan.radios.values() for each in radios if each)
    channels = (each for each in scenario.channels or () if each in kept or band_of(each) not in wide_bands)
    return scenario.model_copy(update={"channels": tuple(channels), "blocks_mhz": plan.widths_mhz})


def within_division(scenario: Scenario, division: Division) -> Scenario:
    """Return the scenario with each block as one channel, which suffers the busiest channel's neighbours."""
    covered = {each: primary for primary, width in division.items() for each in channels_in(primary, width)}
    narrow = 20 in scenario.widths_mhz
    channels = (each for each in scenario.channels or () if covered.get(each, narrow and each) == each)
    nodes = list(scenario.nodes)
    for place, node in enumerate(nodes):
        if node.foreign_airtime:
            shares = dict(node.foreign_airtime)
            for channel, share in node.foreign_airtime.items():
                if primary := covered.get(channel):
                    shares[primary] = max(share, shares.get(primary, 0.0))
            nodes[place] = node.model_copy(update={"foreign_airtime": shares})
    return scenario.model_copy(update={"channels": tuple(channels), "nodes": tuple(nodes)})


class LinkLevels:
    """The level of each directed radio link: as `signals` states it, or else as its rate suggests."""

    def __init__(self, scenario: Scenario, index: Mapping[str, int], links: Mapping[Ends, Link]) -> None:
        listed = {(index[each.source], index[each.target]): each.dbm for each in scenario.signals or ()}
        stated = {(b, a): dbm for (a, b), dbm in listed.items()} | listed
        wireless = {ends: link for ends, link in links.items() if not link.wired}
        fastest = max((link.mbps for link in wireless.values()), default=0.0)
        self.dbm = {
            ends: stated[ends] if ends in stated else level_for(link.mbps, fastest)
            for ends, link in wireless.items()
        }
        self._margin_db = {
            ends: margin_db(self.dbm[ends]) if link.margin_db is None else link.margin_db
            for ends, link in wireless.items()
        }

    def bears(self, a: int, b: int, loss_db: float) -> bool:
        """Say whether a link works with a weaker signal. It must both ways, as frames are acknowledged."""
        return loss_db <= min(self._margin_db[a, b], self._margin_db[b, a])

    def mbps(self, a: int, b: int, narrow_mbps: float, kind: ChannelKind) -> float:
        """Return the capacity on a kind of channel, given that at 20 MHz and full power."""
        if not self.bears(a, b, kind.loss_db(a, b)):
            return 0.0
        width = min(kind.widths_mhz[a], kind.widths_mhz[b])
        return at_width(narrow_mbps, self.dbm[a, b], width, kind.power_db[a])

    def best_mbps(self, a: int, b: int, narrow_mbps: float, widths_mhz: Iterable[int]) -> float:
        usable = (width for width in (20, *widths_mhz) if self.bears(a, b, width_loss_db(width)))
        return max(at_width(narrow_mbps, self.dbm[a, b], width) for width in usable)
