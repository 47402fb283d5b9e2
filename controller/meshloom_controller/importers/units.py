"""Units as people write them, in a heading, a cell or an option."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple
from unicodedata import normalize

from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_MBPS

Quantity = Literal["rate", "length", "share", "signal", "angle"]

EXPECTED: dict[Quantity, str] = {
    "rate": "bit/s, kbit/s, Mbit/s or Gbit/s",
    "length": "m, km, ft or mi",
    "share": "%",
    "signal": "dBm",
    "angle": "degrees",
}
_FACTORS: dict[Quantity, dict[float, str]] = {
    "rate": {1e-3: "k", 1.0: "m", 1e3: "g"},
    "length": {
        0.01: "cm",
        1.0: "m metre metres meter meters",
        1e3: "km kilometres kilometers",
        0.3048: "ft feet",
        1609.344: "mi mile miles",
    },
    "share": {0.01: "% percent pct"},
    "signal": {1.0: "dbm db"},
    "angle": {1.0: "° deg degree degrees"},
}
_LONGEST_M = 1e8
_RATE = re.compile(
    r"(?i)(?P<prefix>kilo|mega|giga|[kmgt])?(?P<binary>i)?(?P<base>bits?|bytes?|b)(?:p|per)?(?:s|sec|second)?"
)
_NUMBER_AND_UNIT = re.compile(r"([-+]?[\d.,' ]*\d\.?(?:[eE][-+]?\d+)?)\s*([^\d\s.,].{0,30})")


class Unit(NamedTuple):
    factor: float
    """Turns a figure into Mbit/s, metres, a share of 1, dBm or degrees."""
    counts_bytes: bool = False
    """It has a capital B, which people also write when they mean bits."""


def squeezed(text: str) -> str:
    """Drop spaces and punctuation. Letter case stays, because it tells bits from bytes."""
    return re.sub(r"[^\w%°]|_", "", normalize("NFKC", text))


@lru_cache(maxsize=1024)
def unit_of(text: str, quantity: Quantity) -> Unit | None:
    word = squeezed(text).removeprefix("in")
    for factor, spellings in _FACTORS[quantity].items():
        if word.lower() in spellings.split():
            return Unit(factor)
    return rate_unit(word) if quantity == "rate" else None


def rate_unit(text: str) -> Unit | None:
    """Recognise a unit that names bits or bytes, unlike the bare prefix in `54M`."""
    found = _RATE.fullmatch(word := squeezed(text))
    if not found or len(word) < 2:
        return None
    power = " kmgt".index((found["prefix"] or " ")[0].lower())
    factor = (1024 if found["binary"] else 1000) ** power / 1e6
    # A header typed in capitals has MBPS, and means bits.
    capital_b = found["base"] == "B" and not word.endswith("BPS")
    return Unit(factor * 8 if capital_b or found["base"].lower().startswith("byte") else factor, capital_b)


def split_unit(text: str) -> tuple[str, str]:
    """Split `20 Mbit/s` into its number and its unit. Other text is returned whole, with no unit."""
    found = _NUMBER_AND_UNIT.fullmatch(text) if len(text) < 80 else None
    if not found or re.fullmatch(r"[eE][-+]?\d+", found[2]):
        return text, ""
    return found[1], found[2]


def positive(option: str, text: str | None, quantity: Quantity, default_unit: str = "") -> float | None:
    """Read a command's option as a rate in Mbit/s, or a length in metres."""
    if text is None:
        return None
    digits, written = split_unit(text.strip())
    unit = unit_of(written or default_unit, quantity) if written or default_unit else Unit(1.0)
    if unit is None or unit.counts_bytes:
        raise InputError(f"{option}: the unit of {text!r} must be {EXPECTED[quantity]}")
    try:
        value = float(digits) * unit.factor
    except ValueError:
        raise InputError(f"{option}: expected a number, got {text!r}") from None
    most = MAX_MBPS if quantity == "rate" else _LONGEST_M
    if not 0 < value <= most:
        limit = f"{most:,.0f} {'Mbit/s' if quantity == 'rate' else 'm'}"
        raise InputError(f"{option}: expected more than 0 and at most {limit}, got {text!r}")
    return value
