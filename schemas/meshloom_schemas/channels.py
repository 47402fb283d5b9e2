"""Channel numbers and frequencies.

Files name a 2.4 or 5 GHz channel by its number. 6 GHz reuses those numbers, so its channels go by
their frequency in MHz. The wire and the agent use MHz throughout.

A wide channel is a block of adjacent 20 MHz channels, any of which can be its primary. Blocks of one width
never overlap, and each lies inside one block of the next width. 2.4 GHz has no fixed blocks, so none here.
"""

from functools import lru_cache
from typing import Literal

Band = Literal["2.4", "5", "6"]

WIDTHS_MHZ = (20, 40, 80)
"""The widths that can be planned."""
_BLOCK_RANGES_MHZ = ((5170, 5330), (5490, 5730), (5735, 5895), (5945, 7125))
"""Blocks count from the low edge of each: channels 36 to 64, 100 to 144, 149 to 177, and 6 GHz."""


@lru_cache(maxsize=1024)
def mhz_of(channel: int) -> int | None:
    """Return a channel's centre frequency, or None for a number that no band has."""
    if 1 <= channel <= 13:
        return 2407 + 5 * channel
    if channel == 14:
        return 2484
    if 32 <= channel <= 177:
        return 5000 + 5 * channel
    if 5935 <= channel <= 7115:
        return channel
    return None


@lru_cache(maxsize=1024)
def channel_of(mhz: int) -> int | None:
    """Return the channel at a frequency, or None if there is none."""
    candidates = (14, (mhz - 2407) // 5, (mhz - 5000) // 5, mhz)
    return next((channel for channel in candidates if mhz_of(channel) == mhz), None)


def number_of(mhz: int) -> int | None:
    """Return the number that a router gives a channel. On 6 GHz, that of another band's channel."""
    channel = channel_of(mhz)
    if channel != mhz:
        return channel
    return 2 if mhz == 5935 else (mhz - 5950) // 5


@lru_cache(maxsize=1024)
def band_of(channel: int) -> Band | None:
    mhz = mhz_of(channel)
    if mhz is None:
        return None
    return "2.4" if mhz < 2500 else "5" if mhz < 5935 else "6"


def centre_of(mhz: int, width_mhz: int) -> int | None:
    """Return the centre of the block of this width that holds a channel, or None if there is none."""
    if width_mhz == 20:
        return mhz if channel_of(mhz) else None
    for low, high in _BLOCK_RANGES_MHZ:
        if width_mhz in (40, 80, 160) and low < mhz < high and (mhz - low) % 20 == 10:
            start = mhz - (mhz - low) % width_mhz
            return start + width_mhz // 2 if start + width_mhz <= high else None
    return None


def members_of(centre_mhz: int, width_mhz: int) -> tuple[int, ...]:
    """Return the frequencies of the 20 MHz channels that a block covers."""
    return tuple(range(centre_mhz - width_mhz // 2 + 10, centre_mhz + width_mhz // 2, 20))


def block_of(mhz: int, width_mhz: int) -> tuple[int, ...]:
    """Return the frequencies that a radio covers with this primary and width, or none if it cannot."""
    centre = centre_of(mhz, width_mhz)
    return members_of(centre, width_mhz) if centre else ()


@lru_cache(maxsize=1024)
def channels_in(primary: int, width_mhz: int) -> tuple[int, ...]:
    """Like `block_of`, by channel number."""
    if width_mhz == 20:
        return (primary,)
    return tuple(channel_of(mhz) or 0 for mhz in block_of(mhz_of(primary) or 0, width_mhz))
