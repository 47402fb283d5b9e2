"""The channels and widths that a radio offers to the planner, and why it leaves out the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from meshloom_agent.config import Interface
from meshloom_agent.radio.phy import Channel
from meshloom_schemas.channels import WIDTHS_MHZ, block_of, centre_of
from meshloom_schemas.wire import Block, PowerLimit


@dataclass(frozen=True, slots=True)
class Offer:
    frequencies: tuple[int, ...] = ()
    radar_frequencies: tuple[int, ...] = ()
    widths_mhz: tuple[int, ...] = ()
    blocks: tuple[Block, ...] = ()
    indoor_frequencies: tuple[int, ...] = ()
    power_limits: tuple[PowerLimit, ...] = ()
    left_out: Mapping[int, str] = field(default_factory=dict)
    """The reason for each of the card's other channels."""

    def allows(self, mhz: int, width_mhz: int) -> bool:
        is_offered = mhz in self.frequencies or mhz in self.radar_frequencies
        return is_offered and (
            width_mhz == 20 or Block(centre_of(mhz, width_mhz) or 0, width_mhz) in self.blocks
        )


def offer_of(channels: Mapping[int, Channel], interface: Interface, *, outdoors: bool) -> Offer:
    reasons = {mhz: _reason_against(mhz, channel, interface, outdoors) for mhz, channel in channels.items()}
    usable = {mhz: channel for mhz, channel in channels.items() if not reasons[mhz]}
    blocks = blocks_within({mhz: channel.max_width_mhz for mhz, channel in usable.items()})
    return Offer(
        frequencies=tuple(mhz for mhz, channel in usable.items() if not channel.radar),
        radar_frequencies=tuple(mhz for mhz, channel in usable.items() if channel.radar),
        widths_mhz=tuple(sorted({20, *(block.width_mhz for block in blocks)})),
        blocks=blocks,
        indoor_frequencies=tuple(mhz for mhz, channel in usable.items() if channel.indoor_only),
        power_limits=_power_limits(usable),
        left_out={mhz: reason for mhz, reason in reasons.items() if reason},
    )


def fixed_offer(channels: Mapping[int, Channel], mhz: int | None) -> Offer:
    """Return the offer of a radio that cannot leave this channel."""
    if mhz is None:
        return Offer()
    channel = channels.get(mhz, Channel())
    indoor = (mhz,) if channel.indoor_only else ()
    return Offer((mhz,), indoor_frequencies=indoor, power_limits=_power_limits({mhz: channel}))


def blocks_within(max_widths: Mapping[int, int]) -> tuple[Block, ...]:
    """Return the wide channels that cover only these frequencies, each with the width that it allows."""
    blocks = (
        Block(centre, width)
        for width in WIDTHS_MHZ[1:]
        for mhz in max_widths
        if (centre := centre_of(mhz, width))
        and all(max_widths.get(each, 0) >= width for each in block_of(mhz, width))
    )
    return tuple(dict.fromkeys(blocks))


def _reason_against(mhz: int, channel: Channel, interface: Interface, outdoors: bool) -> str | None:
    if channel.barred:
        return channel.barred
    if outdoors and channel.indoor_only:
        return "for indoor use only, and the config says outdoors"
    if interface.frequencies is not None and mhz not in interface.frequencies:
        return "not among the config's channels"
    if channel.radar and not interface.allow_radar:
        return "radar channels need allow_radar"
    return None


def _power_limits(channels: Mapping[int, Channel]) -> tuple[PowerLimit, ...]:
    levels = sorted({channel.max_dbm for channel in channels.values() if channel.max_dbm is not None})
    return tuple(
        PowerLimit(dbm, tuple(mhz for mhz, channel in channels.items() if channel.max_dbm == dbm))
        for dbm in levels
    )
