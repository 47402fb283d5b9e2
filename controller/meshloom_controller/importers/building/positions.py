"""Each node's position in metres, and notes on those that cannot be right."""

import numpy as np

from meshloom_controller.importers.building.pairs import Mask, Values
from meshloom_controller.importers.summary import Summary
from meshloom_controller.importers.topology import Point, Site
from meshloom_controller.text import counted

_EARTH_RADIUS_M = 6_371_000
_FAR_TIMES_MEDIAN = 20
_FAR_AT_LEAST_M = 50_000
_SUSPICIOUSLY_MANY = 10
"""A few routers often share a roof, but this many in one spot more likely share a default setting."""


class Positions:
    """Latitude and longitude become metres east and north of the mesh's middle."""

    def __init__(self, sites: list[Site], summary: Summary) -> None:
        self._sites, self._summary = sites, summary
        degrees, metres = _array([each.degrees for each in sites]), _array([each.metres for each in sites])
        has_degrees, has_metres = ~np.isnan(degrees[:, 0]), ~np.isnan(metres[:, 0])
        # Where a node has both, x and y may be those of a drawing, but degrees are always real.
        self._in_degrees = has_degrees.any() and has_degrees.sum() >= has_metres.sum()
        self._given = degrees if self._in_degrees else metres
        self.placed: Mask = has_degrees if self._in_degrees else has_metres
        lost = np.flatnonzero((has_degrees | has_metres) & ~self.placed)
        reason = (
            "in metres, as most are in degrees" if self._in_degrees else "in degrees, as most are in metres"
        )
        summary.dropped(len(lost), "position", reason, (str(sites[index]) for index in lost))
        if self._in_degrees and (has_degrees & has_metres).any():
            summary.add("Assumed", "that latitude and longitude count where a node also has x and y")
        # The median, because a few owners place their routers on other continents.
        known = self._given[self.placed]
        self._middle = np.sort(known, axis=0)[(len(known) - 1) // 2] if len(known) else np.zeros(2)
        self.metres: Values = _project(degrees, self._middle) if self._in_degrees else metres
        """One row for each node, with NaN where there is no position."""

    def note_implausible(self, among: Mask) -> None:
        among = among & self.placed
        if among.sum() < 2:
            return
        self._note_outliers(among)
        spots = self.metres[among] @ np.array([1, 1j])
        values, counts = np.unique(spots, return_counts=True)
        if counts.max() >= min(_SUSPICIOUSLY_MANY, max(len(spots), 3)):
            together = np.flatnonzero(among)[spots == values[counts.argmax()]]
            names = (str(self._sites[index]) for index in together)
            self._summary.add("Note", f"{counted(len(together), 'node')} have the same position", names)
        spread = np.ptp(self.metres[among], axis=0).max()
        if not self._in_degrees and 0 < spread < 3:
            cause = f"all nodes lie within {spread:.2g} m by x and y"
            self._summary.add(
                "Note", f"{cause}; if those are degrees or km, name the columns lon and lat or x (km)"
            )

    def _note_outliers(self, among: Mask) -> None:
        distances = self._from_middle(self._given)
        limit = max(_FAR_AT_LEAST_M, _FAR_TIMES_MEDIAN * float(np.median(distances[self.placed])))
        far = np.flatnonzero(among & (distances > limit)).tolist()
        notes = (
            f"{self._sites[index]} lies {distances[index] / 1000:,.0f} km from the middle of the mesh, at "
            f"{self._given[index, 0]:.10g}, {self._given[index, 1]:.10g}{self._likely_slip(index, limit)}"
            for index in far
        )
        self._summary.note_each(notes, len(far), "distant nodes")

    def _likely_slip(self, index: int, limit: float) -> str:
        a, b = self._given[index]
        first, second = ("latitude", "longitude") if self._in_degrees else ("x", "y")
        for corrected, slip in (
            ((b, a), f"{first} and {second} look swapped"),
            ((-a, b), f"the sign of its {first} looks wrong"),
            ((a, -b), f"the sign of its {second} looks wrong"),
        ):
            if self._from_middle(np.array([corrected]))[0] <= limit:
                return f"; {slip}"
        return ""

    def _from_middle(self, given: Values) -> Values:
        offsets = _project(given, self._middle) if self._in_degrees else given - self._middle
        distances: Values = np.hypot(offsets[:, 0], offsets[:, 1])
        return distances


def _array(points: list[Point | None]) -> Values:
    if not any(points):
        return np.full((len(points), 2), np.nan)
    return np.fromiter((point or (np.nan, np.nan) for point in points), (np.float64, 2), len(points))


def _project(degrees: Values, centre: Values) -> Values:
    """The azimuthal equidistant projection: distance and bearing from the centre are true."""
    latitude, middle = np.radians(degrees[:, 0]), np.radians(centre[0])
    turn = np.radians(degrees[:, 1] - centre[1])
    east = np.cos(latitude) * np.sin(turn)
    north = np.cos(middle) * np.sin(latitude) - np.sin(middle) * np.cos(latitude) * np.cos(turn)
    up = np.sin(middle) * np.sin(latitude) + np.cos(middle) * np.cos(latitude) * np.cos(turn)
    distance, bearing = _EARTH_RADIUS_M * np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
    # Adding 0 turns -0.0 into 0.0.
    metres: Values = np.c_[distance * np.sin(bearing), distance * np.cos(bearing)].round(1) + 0.0
    return metres
