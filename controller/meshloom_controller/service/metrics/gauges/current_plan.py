"""Gauges of the plan as a whole, and of each channel in it."""

from collections import Counter
from typing import get_args

from meshloom_controller.service.metrics.figures import PlanFigures
from meshloom_controller.service.metrics.gauges.registry import Rows, Snapshot, mesh_gauge, plan_gauge
from meshloom_schemas.plan import Shortfall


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
