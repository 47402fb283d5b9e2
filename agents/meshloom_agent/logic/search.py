"""The channel scan: one radio at a time visits another channel briefly, to find the mesh.

The node that is cut off does the scanning. So it finds even neighbours whose radios are all in use,
and none of them has to leave its channel.
"""

from collections.abc import Collection, Sequence
from random import Random

from meshloom_agent.settings import Timing
from meshloom_schemas.wire import Tuning

MAX_DOUBLINGS = 4


class Search:
    """Schedules the visits of a scan, with longer pauses for radios that carry traffic."""

    def __init__(self, timing: Timing, random: Random) -> None:
        self._timing = timing
        self._random = random
        self._queue: list[Tuning] = []
        self._sweeps = 0
        self._since: float | None = None
        """When the visit, or the pause before the next one, began."""
        self._jitter = 1.0
        self._had_neighbours: set[str] = set()
        self.visit: Tuning | None = None

    def stop(self) -> None:
        self._queue, self._sweeps, self._since, self._had_neighbours, self.visit = [], 0, None, set(), None

    def step(self, places: Sequence[Tuning], in_use: Collection[str], only_radio: bool, now: float) -> None:
        """Begin or end a visit if that is due. `places` make one sweep; radios `in_use` have neighbours."""
        if self._since is None:
            self._since = now
        if self.visit and now - self._since >= self._timing.dwell_s:
            # Jitter keeps two lost nodes from missing each other for ever.
            self.visit, self._since, self._jitter = None, now, self._random.uniform(1, 2)
        if self.visit:
            return
        if now - self._since >= self._timing.dwell_s:
            self._had_neighbours.clear()
        # A radio that is just back has not found its neighbours again, but they still depend on it.
        busy = self._had_neighbours.union(in_use)
        self._queue = [place for place in self._queue if place in places] or self._new_sweep(places)
        place = min(self._queue, key=lambda place: place.mac in busy, default=None)
        if place and now - self._since >= self._pause(place.mac in busy, only_radio):
            self._queue.remove(place)
            self.visit, self._since, self._had_neighbours = place, now, busy

    def _new_sweep(self, places: Sequence[Tuning]) -> list[Tuning]:
        self._sweeps += bool(places)
        sweep = self._random.sample(places, len(places))
        # Each channel once before any is tried with a second radio.
        first = {place.mhz: place for place in sweep}
        return sorted(sweep, key=lambda place: first[place.mhz] is not place)

    def _pause(self, busy: bool, only_radio: bool) -> float:
        if busy:
            return self._timing.lost_after_s * (1 << min(self._sweeps - 1, MAX_DOUBLINGS)) * self._jitter
        # Two nodes that scan only meet if each spends time on its home channel.
        return self._timing.dwell_s * self._jitter if only_radio or self._sweeps > 1 else 0.0
