"""Latitude and longitude as metres east and north of the mesh's middle."""

import math
from statistics import median_low

from meshloom_controller.importers.topology import Topology

Point = tuple[float, float]
_EARTH_RADIUS_M = 6_371_000


def positions_of(topology: Topology) -> dict[str, Point]:
    degrees = {site.id: site.degrees for site in topology.sites.values() if site.degrees}
    metres = {site.id: site.metres for site in topology.sites.values() if site.metres}
    if len(metres) >= len(degrees):
        topology.dropped(len(degrees.keys() - metres), "position", "in degrees, as most are in metres")
        return metres
    topology.dropped(len(metres.keys() - degrees), "position", "in metres, as most are in degrees")
    # The median, because a few owners place their routers on other continents.
    centre = median_low(at[0] for at in degrees.values()), median_low(at[1] for at in degrees.values())
    return {name: _project(at, centre) for name, at in degrees.items()}


def _project(at: Point, centre: Point) -> Point:
    """The azimuthal equidistant projection: distance and bearing from the centre are true."""
    latitude, middle, turn = map(math.radians, (at[0], centre[0], at[1] - centre[1]))
    east = math.cos(latitude) * math.sin(turn)
    north = math.cos(middle) * math.sin(latitude) - math.sin(middle) * math.cos(latitude) * math.cos(turn)
    up = math.sin(middle) * math.sin(latitude) + math.cos(middle) * math.cos(latitude) * math.cos(turn)
    distance, bearing = _EARTH_RADIUS_M * math.atan2(math.hypot(east, north), up), math.atan2(east, north)
    return round(distance * math.sin(bearing), 1) + 0.0, round(distance * math.cos(bearing), 1) + 0.0
