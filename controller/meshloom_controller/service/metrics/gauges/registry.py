"""How a function becomes a gauge that is named after it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from meshloom_controller.service.metrics.figures import PlanFigures
from meshloom_controller.state.view import (
    MeshView,
)

Rows = Iterable[tuple[Any, ...]]
"""Each row holds the label values and then the sample. A sample of None is left out."""


@dataclass(frozen=True, slots=True)
class Snapshot:
    """All that one scrape reads."""

    view: MeshView
    plan: PlanFigures | None
    broker_connected: bool
    store_writable: bool


@dataclass(frozen=True, slots=True)
class Gauge:
    name: str
    text: str
    labels: tuple[str, ...]
    read: Callable[[Snapshot], Rows]


GAUGES: list[Gauge] = []


def mesh_gauge(text: str, *labels: str) -> Callable[[Callable[[Snapshot], Any]], None]:
    """Register a function that returns rows or, if there are no labels, the one sample."""

    def register(read: Callable[[Snapshot], Any]) -> None:
        rows = read if labels else lambda now: [(read(now),)]
        GAUGES.append(Gauge(f"meshloom_{read.__name__}", text, labels, rows))

    return register


def plan_gauge(text: str, *labels: str) -> Callable[[Callable[[PlanFigures], Any]], None]:
    """Likewise, for a gauge that is absent until there is a plan."""

    def register(read: Callable[[PlanFigures], Any]) -> None:
        def rows(now: Snapshot) -> Rows:
            if now.plan is None:
                return ()
            return read(now.plan) if labels else [(read(now.plan),)]

        GAUGES.append(Gauge(f"meshloom_{read.__name__}", text, labels, rows))

    return register
