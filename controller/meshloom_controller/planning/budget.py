"""How long a solver may run. The clock is handed in, so that planning stays free of I/O."""

from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Budget:
    clock: Callable[[], float]
    deadline: float
    threads: int = 1
    on_native_solve: Callable[[Callable[[], object]], None] = lambda _: None
    """Gets the function that interrupts a library's solver, which never looks at the clock."""

    def remaining(self) -> float:
        return max(0.0, self.deadline - self.clock())

    def spent(self) -> bool:
        return self.clock() >= self.deadline

    def share(self, fraction: float) -> "Budget":
        """Return a budget for one phase: this fraction of the time that is left."""
        return replace(self, deadline=self.clock() + fraction * self.remaining())

    def capped(self, seconds: float) -> "Budget":
        """Return a budget for one phase: these seconds, or what is left if that is less."""
        return replace(self, deadline=min(self.deadline, self.clock() + seconds))
