"""When the store must be written, and what to do while it cannot be."""

from collections.abc import Callable

from meshloom_controller.effects import Save
from meshloom_controller.state.records import Memory, PlanRecord

RETRY_S = 1.0


class Persistence:
    def __init__(self, memory: Memory) -> None:
        self._version = (memory.epoch, memory.version)
        self._plans: dict[int, PlanRecord] = {}
        self._is_dirty = False
        self._retry_at = 0.0
        self.problem = ""
        """Why the last write failed; empty once one has succeeded."""

    def on_intent_changed(self) -> None:
        self._is_dirty = True

    def on_saved(self, save: Save, problem: str, now: float) -> None:
        self.problem = problem
        if problem:
            self._plans = {record.summary.id: record for record in save.plans} | self._plans
            self._is_dirty, self._retry_at = True, now + RETRY_S

    def save(
        self, version: tuple[int, int], plans: dict[int, PlanRecord], memory: Callable[[], Memory], now: float
    ) -> Save | None:
        """Return the write that is due, given the newest epoch and version and the plans that changed."""
        self._plans |= plans
        if not (self._is_dirty or self._plans or version != self._version):
            return None
        if self.problem and now < self._retry_at:
            return None
        save = Save(memory(), tuple(self._plans.values()))
        self._version, self._plans, self._is_dirty = version, {}, False
        return save
