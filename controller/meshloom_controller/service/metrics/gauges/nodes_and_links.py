"""Gauges with a series for each node, radio or link."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from meshloom_controller.service.metrics.figures import PlanFigures
from meshloom_controller.service.metrics.gauges.registry import Rows, Snapshot, mesh_gauge, plan_gauge
from meshloom_controller.state.view import (
    LinkLoadView,
    MeshView,
    RadioView,
)


@mesh_gauge("1 if the node's reports are fresh.", "node")
def node_online(now: Snapshot) -> Rows:
    return ((node.id, node.online) for node in now.view.nodes)


@mesh_gauge("1 if the node runs its part of the current plan.", "node")
def node_in_sync(now: Snapshot) -> Rows:
    return ((node.id, node.in_sync) for node in now.view.nodes)


@mesh_gauge("Time since the node's last report.", "node")
def node_report_age_seconds(now: Snapshot) -> Rows:
    return ((node.id, node.report_age_s) for node in now.view.nodes)


@mesh_gauge("The channel that the radio is on, as read back; 0 if it is down.", "node", "radio")
def node_radio_channel(now: Snapshot) -> Rows:
    return ((node, place, radio.channel or 0) for node, place, radio in _radios(now.view))


@mesh_gauge("Airtime that other networks take on the radio's channel, where it is measured.", "node", "radio")
def node_radio_foreign_airtime_ratio(now: Snapshot) -> Rows:
    return ((node, place, radio.foreign_airtime) for node, place, radio in _radios(now.view))


@mesh_gauge(
    "Measured: the share of time in which the radio sends, receives or senses others.", "node", "radio"
)
def node_radio_busy_ratio(now: Snapshot) -> Rows:
    return ((node, place, radio.busy) for node, place, radio in _radios(now.view))


@plan_gauge("Planned airtime around the node's busiest link. Absent if its links carry no demand.", "node")
def node_airtime_ratio(figures: PlanFigures) -> Rows:
    return figures.node_airtime.items()


@plan_gauge("Demand from the node, in Mbit/s. Absent if it has none.", "node")
def node_demand_asked_mbps(figures: PlanFigures) -> Rows:
    return figures.asked_mbps.items()


@plan_gauge("Planned: demand from the node that the plan serves, in Mbit/s.", "node")
def node_demand_served_mbps(figures: PlanFigures) -> Rows:
    return figures.served_mbps.items()


@mesh_gauge("Usable capacity in Mbit/s; 0 while the link is down or held down.", "source", "target")
def link_capacity_mbps(now: Snapshot) -> Rows:
    for link in now.view.links:
        usable = link.state in ("up", "remembered")
        yield link.source, link.target, link.mbps * usable
        yield link.target, link.source, link.reverse_mbps * usable


@plan_gauge("Planned load over all channels, in Mbit/s. Absent if there is none.", "source", "target")
def link_load_mbps(figures: PlanFigures) -> Rows:
    return ((*link, mbps) for link, mbps in figures.link_mbps.items())


@mesh_gauge(
    "Measured: load over all channels, in Mbit/s with headers. Absent while idle.", "source", "target"
)
def link_sent_mbps(now: Snapshot) -> Rows:
    return ((*link, sum(each.sent_mbps or 0.0 for each in loads)) for link, loads in _measured(now.view))


@mesh_gauge(
    "Measured: the share of transmissions that are retries, on the worst channel.", "source", "target"
)
def link_retry_ratio(now: Snapshot) -> Rows:
    return ((*link, max(each.retries or 0.0 for each in loads)) for link, loads in _measured(now.view))


@mesh_gauge("Measured: the share of frames that are dropped, on the worst channel.", "source", "target")
def link_loss_ratio(now: Snapshot) -> Rows:
    return ((*link, max(each.loss or 0.0 for each in loads)) for link, loads in _measured(now.view))


def _measured(view: MeshView) -> Iterable[tuple[tuple[str, str], list[LinkLoadView]]]:
    found = defaultdict(list)
    for load in (load for link in view.links for load in link.loads if load.sent_mbps is not None):
        found[load.source, load.target].append(load)
    return found.items()


def _radios(view: MeshView) -> Iterator[tuple[str, int, RadioView]]:
    """Number the radios, because an agent could make up a new name, and so a new series, in every report."""
    for node in view.nodes:
        for place, radio in enumerate(radio for radio in node.radios if radio.role != "wired"):
            yield node.id, place, radio
