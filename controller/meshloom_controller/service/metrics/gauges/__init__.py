"""The gauges that a scrape reads: one function each, named as the metric. Importing a module registers it."""

from meshloom_controller.service.metrics.gauges import (  # noqa: F401
    controller_state,
    current_plan,
    measured_traffic,
    nodes_and_links,
)
from meshloom_controller.service.metrics.gauges.registry import GAUGES, Gauge, Snapshot

__all__ = ["GAUGES", "Gauge", "Snapshot"]
