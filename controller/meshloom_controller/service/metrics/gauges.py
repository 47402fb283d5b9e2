"""The gauges that a scrape reads from the mesh and the plan: one function each, named as the metric."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, get_args, get_type_hints

from meshloom_controller.service.metrics.figures import PlanFigures
from meshloom_controller.state.view import (
    LinkLoadView,
    LinkView,
    MeshView,
    Mode,
    Phase,
    RadioView,
    WarningKind,
)
from meshloom_schemas.plan import Shortfall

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


# The controller


@mesh_gauge("1 for the mode that the controller is in, 0 for the others.", "mode")
def mode(now: Snapshot) -> Rows:
    return ((each, each == now.view.mode) for each in get_args(Mode))


@mesh_gauge("1 for the present step of the rollout, 0 for the others.", "phase")
def rollout_phase(now: Snapshot) -> Rows:
    return ((each, each == now.view.phase) for each in get_args(Phase))


@mesh_gauge("1 while the planner runs.")
def solving(now: Snapshot) -> bool:
    return now.view.solving


@mesh_gauge("1 while connected to the MQTT broker.")
def broker_connected(now: Snapshot) -> bool:
    return now.broker_connected


@mesh_gauge("0 while writes to the store fail. Nothing is sent to routers then.")
def store_writable(now: Snapshot) -> bool:
    return now.store_writable


@mesh_gauge("Things that the operator asked for and does not get. `meshloom status` names each.", "kind")
def warnings(now: Snapshot) -> Rows:
    counts = Counter(warning.kind for warning in now.view.warnings)
    return ((kind, counts[kind]) for kind in get_args(WarningKind))


# The mesh


@mesh_gauge("Nodes that the controller remembers, online or not.")
def agents_known(now: Snapshot) -> int:
    return len(now.view.nodes)


@mesh_gauge("Agents whose reports are fresh.")
def agents_online(now: Snapshot) -> int:
    return sum(node.online for node in now.view.nodes)


@mesh_gauge("Agents that run their part of the current plan.")
def agents_in_sync(now: Snapshot) -> int:
    return sum(node.in_sync for node in now.view.nodes)


@mesh_gauge("Links that both ends have confirmed. A remembered link's ends share no channel now.", "state")
def links(now: Snapshot) -> Rows:
    counts = Counter(link.state for link in now.view.links)
    return ((state, counts[state]) for state in get_args(get_type_hints(LinkView)["state"]))


# The plan


@mesh_gauge("Channels that the plan uses; 0 before the first plan.")
def channels_used(now: Snapshot) -> int:
    return now.plan.record.plan.channels_used if now.plan else 0


@plan_gauge("A proved bound on the channels needed to serve all demand.")
def channels_lower_bound(figures: PlanFigures) -> int:
    return figures.record.plan.lower_bound


@plan_gauge("The plan's number in the history.")
def plan_id(figures: PlanFigures) -> int:
    return figures.record.summary.id


@plan_gauge("1 if it is proved that, in the planner's model, no plan serves all demand at a lower cost.")
def plan_optimal(figures: PlanFigures) -> bool:
    return figures.record.plan.optimal


@plan_gauge("Radios that the plan moved, against the plan before.")
def plan_radios_retuned(figures: PlanFigures) -> int:
    return figures.record.plan.radios_retuned or 0


@plan_gauge("Demand that the plan was made for, in Mbit/s.")
def demand_asked_mbps(figures: PlanFigures) -> float:
    return sum(figures.asked_mbps.values())


@plan_gauge("Planned: demand that the plan serves, in Mbit/s.")
def demand_served_mbps(figures: PlanFigures) -> float:
    return sum(figures.served_mbps.values())


@plan_gauge("A proved bound on the demand that any plan could serve, in Mbit/s.")
def demand_upper_bound_mbps(figures: PlanFigures) -> float:
    bound = figures.record.plan.served_upper_bound_mbps
    return sum(figures.asked_mbps.values()) if bound is None else bound


@plan_gauge("Demands that are not served in full.", "cause")
def demands_unserved(figures: PlanFigures) -> Rows:
    counts = Counter(shortfall.cause for shortfall in figures.record.plan.shortfalls.values())
    return ((cause, counts[cause]) for cause in get_args(Shortfall.model_fields["cause"].annotation))


@plan_gauge("The share of planned traffic that has a way around the loss of any one link.")
def demand_protected_ratio(figures: PlanFigures) -> float | None:
    protection = figures.record.plan.protection
    return protection.share if protection else None


@plan_gauge("The ceiling on airtime that the plan keeps.")
def airtime_limit_ratio(figures: PlanFigures) -> float:
    return figures.record.scenario.airtime_limit


@plan_gauge("Planned airtime around the channel's busiest link, other networks included.", "channel")
def channel_airtime_ratio(figures: PlanFigures) -> Rows:
    return figures.channel_airtime.items()


@plan_gauge("Radios that the plan puts on the channel.", "channel")
def channel_radios(figures: PlanFigures) -> Rows:
    return figures.channel_radios.items()


# Measured traffic


@mesh_gauge("Measured: traffic that sources offer to the mesh, in Mbit/s.")
def demand_offered_mbps(now: Snapshot) -> float:
    return sum(each.offered_mbps or 0.0 for each in now.view.traffic)


@mesh_gauge("Measured: traffic that arrives, in Mbit/s, at the nodes whose agents count it.")
def demand_delivered_mbps(now: Snapshot) -> float:
    return sum(each.delivered_mbps or 0.0 for each in now.view.traffic)


@mesh_gauge("Measured: traffic that the node offers, in Mbit/s. Absent if it has no demand.", "node")
def node_demand_offered_mbps(now: Snapshot) -> Rows:
    return _totals((each.source, each.offered_mbps) for each in now.view.traffic)


@mesh_gauge("Measured: the node's traffic that arrives, in Mbit/s. Absent if no agent counts it.", "node")
def node_demand_delivered_mbps(now: Snapshot) -> Rows:
    return _totals((each.source, each.delivered_mbps) for each in now.view.traffic)


@mesh_gauge("Demands that have got under 85% of what is both planned and offered, for 20 s or more.")
def promises_broken(now: Snapshot) -> int:
    return sum(each.promise_broken for each in now.view.traffic)


@mesh_gauge(
    "What measured traffic has taught: pairs of nodes that interfere, and corrected capacities.", "kind"
)
def learned_factors(now: Snapshot) -> Rows:
    capacities = sum(bool(each.band) for each in now.view.learned)
    return ("interference", len(now.view.learned) - capacities), ("capacity", capacities)


@mesh_gauge("Learned: the weight of links at the source on links at the target.", "source", "target")
def interference_weight(now: Snapshot) -> Rows:
    return ((each.source, each.target, each.factor) for each in now.view.learned if not each.band)


# Each node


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


# Each link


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


def _totals(rates: Iterable[tuple[str, float | None]]) -> Rows:
    totals: dict[str, float] = defaultdict(float)
    for node, mbps in rates:
        if mbps is not None:
            totals[node] += mbps
    return totals.items()


def _radios(view: MeshView) -> Iterator[tuple[str, int, RadioView]]:
    """Number the radios, because an agent could make up a new name, and so a new series, in every report."""
    for node in view.nodes:
        for place, radio in enumerate(radio for radio in node.radios if radio.role != "wired"):
            yield node.id, place, radio
