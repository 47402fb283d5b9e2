"""The limits in force: the controller's latest, relaxed step by step once they are out of date."""

from meshloom_schemas.limits import MAX_MBPS
from meshloom_schemas.wire import Limit, Limits

RELAX_STEP_S = 10.0
RELAX_FACTOR = 1.5
RELAX_STEPS = 6
"""After this many steps the limits are lifted."""


class Limiter:
    def __init__(self) -> None:
        self._limits: tuple[Limit, ...] = ()
        self._expires_at = 0.0
        self._measure_often = False

    def take(self, limits: Limits, now: float) -> None:
        self._limits, self._expires_at = limits.destinations, now + limits.valid_s
        self._measure_often = limits.measure_often

    def measures_often(self, now: float) -> bool:
        return self._measure_often and now < self._expires_at

    def in_force(self, now: float) -> tuple[Limit, ...]:
        if now < self._expires_at or not self._limits:
            return self._limits
        steps = 1 + int((now - self._expires_at) / RELAX_STEP_S)
        if steps > RELAX_STEPS:
            return ()
        return tuple(
            Limit(each.destination, min(each.mbps * RELAX_FACTOR**steps, MAX_MBPS), each.priority)
            for each in self._limits
        )
