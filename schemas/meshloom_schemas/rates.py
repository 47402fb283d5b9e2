"""How a link's rate follows its signal and its channel's width. Planner, controller and testbed use this.

Doubling the width doubles the subcarriers, but also the noise, so it costs 3 dB. A strong link nearly
doubles its bitrate, a weak one gains little, and the weakest stop working.
"""

import math
from functools import lru_cache

NOISE_DBM = -94.0
"""On 20 MHz."""
WEAKEST_DBM = -88.0
"""The level, per 20 MHz, that a link needs on a wider or weaker channel than it is known to work on."""

_SUBCARRIERS = {20: 52, 40: 108, 80: 234, 160: 468}
_SHANNON_GAP_DB = 6.0
_MOST_BITS = 6.0
"""For each subcarrier and symbol: 256-QAM at rate 3/4, the fastest that 802.11ac has at every width."""
_ONE_STREAM_MBPS = 50.0
"""About the least that a link with that modulation carries."""
_EFFICIENCY = 0.9
"""Throughput grows with this power of the bitrate, since preambles and pauses do not shrink."""


def width_loss_db(width_mhz: int) -> float:
    return 3 * math.log2(width_mhz / 20)


def margin_db(dbm: float) -> float:
    """Return how much of its signal a link that works at this level can lose."""
    return max(0.0, dbm - WEAKEST_DBM)


def level_for(mbps: float, fastest_mbps: float) -> float:
    """Guess a link's level from its rate, taking the mesh's fastest link to use the densest modulation."""
    bits = _MOST_BITS * mbps / max(fastest_mbps, _ONE_STREAM_MBPS)
    return NOISE_DBM + _SHANNON_GAP_DB + 10 * math.log10(math.expm1(bits * math.log(2)))


def at_width(mbps: float, dbm: float, width_mhz: int, power_db: float = 0.0) -> float:
    """Turn a capacity at 20 MHz and full power into that at another width and power, if the link works."""
    return mbps * _gain(dbm, width_mhz, power_db)


def at_20_mhz(mbps: float, dbm: float, width_mhz: int, power_db: float = 0.0) -> float:
    """Undo `at_width`. Here too, `dbm` is the level at full power."""
    return mbps / _gain(dbm, width_mhz, power_db)


@lru_cache(maxsize=4096)
def _gain(dbm: float, width_mhz: int, power_db: float) -> float:
    bits = _SUBCARRIERS[width_mhz] * _bits(dbm + power_db - width_loss_db(width_mhz))
    return math.pow(bits / (_SUBCARRIERS[20] * _bits(dbm)), _EFFICIENCY)


def _bits(dbm: float) -> float:
    """Follow the steps of the modulations with a smooth curve, so that one dB never makes a jump."""
    snr_db = max(dbm, WEAKEST_DBM) - NOISE_DBM
    return min(_MOST_BITS, math.log2(1 + 10 ** ((snr_db - _SHANNON_GAP_DB) / 10)))
