"""Read the values that several tools' exports have in common. Exports often hold junk, so nothing raises."""

import math
from typing import Any

from pydantic import BaseModel

from meshloom_controller.importers.summary import Summary
from meshloom_controller.importers.topology import Point, Topology
from meshloom_schemas.limits import MAX_ID_LENGTH
from meshloom_schemas.syntax.document import shown

DEFAULT_ROUTES = ("0.0.0.0/0", "::/0")
_DEAD_ETX = 4096
_USABLE_SHARE = 1 / 3
"""Of the bitrate. The agent assumes the same where a driver gives no throughput."""


class Export(BaseModel):
    """The part of another tool's JSON that is read. The rest is ignored."""


def finite(value: Any) -> float | None:
    """Return an export's optional number, or None for whatever else stands in its place."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and not isinstance(value, bool) else None


def share(value: Any, full: float = 1.0) -> float:
    """Return a quality on the scale 0 to 1. One that is no number counts as 0."""
    return min(max((finite(value) or 0.0) / full, 0.0), 1.0)


def is_true(value: Any) -> bool:
    return value is True or (isinstance(value, str | int) and value in (1, "1", "true", "True", "yes"))


def mapping(value: Any) -> dict[str, Any]:
    """Lua writes an empty object as an empty list."""
    return value if isinstance(value, dict) else {}


def sequence(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def usable_id(value: Any) -> str | None:
    is_usable = isinstance(value, str) and 0 < len(value) <= MAX_ID_LENGTH and value.isprintable()
    return str(value) if is_usable else None


def quality_of_etx(etx: float) -> float:
    return 1 / max(etx, 1.0) if 0 < etx < _DEAD_ETX else 0.0


def degrees_in(location: Any, node: str, summary: Summary) -> Point | None:
    """Return a usable latitude and longitude. Firmware writes 0, 0 for a position that was never set."""
    given = mapping(location)
    latitude = finite(given.get("latitude", given.get("lat")))
    longitude = finite(
        next((given[key] for key in ("longitude", "lng", "lon", "long") if key in given), None)
    )
    if latitude is None or longitude is None or latitude == longitude == 0:
        return None
    if abs(latitude) > 90 or abs(longitude) > 180:
        where = f"latitude {latitude:g}, longitude {longitude:g}"
        summary.add("Dropped", f"the position of {shown(node)}, which is not on Earth: {where}")
        return None
    return latitude, longitude


def add_station(
    topology: Topology,
    ends: tuple[str, str],
    medium: str,
    quality: float,
    *,
    signal: Any = None,
    bitrates: tuple[Any, Any] = (None, None),
    mbps_per_unit: float = 1.0,
    width_mhz: float = 20,
    expected_mbps: float | None = None,
) -> None:
    """Add a link as the first of its ends sees it, with the bitrates at which that end sends and receives."""
    node, neighbour = ends
    topology.signals.add(neighbour, node, finite(signal))
    # A scenario gives the capacity of 20 MHz. A narrower channel's is not scaled up: that was not measured.
    narrowing = 20 / max(width_mhz, 20)
    sending, receiving = (
        round(bitrate * mbps_per_unit * _USABLE_SHARE * quality * narrowing, 2) if bitrate else None
        for bitrate in map(finite, bitrates)
    )
    if expected_mbps and quality:
        sending = round(expected_mbps * narrowing, 2)
    elif sending:
        topology.summary.add("Assumed", "that a link carries a third of its bitrate, times its quality")
    topology.edges.add(node, neighbour, medium, quality, sending)
    if receiving:
        topology.edges.add(neighbour, node, medium, quality, receiving, from_receiver=True)
