"""Whether a plan can be run at all. It may overload the air: finding that out is the simulation's job."""

from collections import defaultdict
from itertools import pairwise

from meshloom_schemas.channels import band_of
from meshloom_schemas.errors import InputError
from meshloom_schemas.plan import Plan, Route
from meshloom_schemas.scenario import Demand, Link, Scenario
from meshloom_testbed.ns3.propagation import capacity, directed_links


def refuse_misfit(scenario: Scenario, plan: Plan) -> None:
    links, demands = directed_links(scenario), {demand.id: demand for demand in scenario.demands}
    tuned: dict[str, set[int]] = defaultdict(set)
    for place, route in enumerate(plan.routes):
        if fault := _fault(route, demands.get(route.demand), links):
            raise InputError(f"the plan does not fit the scenario: routes[{place}] {fault}")
        for ends, channel in zip(pairwise(route.nodes), route.channels, strict=True):
            for node in ends:
                tuned[node].update((channel,) if channel else ())
    for each in scenario.nodes:
        radios = len(each.radios) if isinstance(each.radios, tuple) else each.radios
        if radios is not None and len(tuned[each.id]) > radios:
            raise InputError(
                f"the plan does not fit the scenario: node {each.id!r} has too few radios "
                f"for channels {sorted(tuned[each.id])}"
            )


def _fault(route: Route, demand: Demand | None, links: dict[tuple[str, str], Link]) -> str | None:
    if demand is None:
        return f"is for an unknown demand, {route.demand!r}"
    if (route.nodes[0], route.nodes[-1]) != (demand.source, demand.target):
        return f"does not lead from {demand.source!r} to {demand.target!r}"
    if len(route.channels) != len(route.nodes) - 1:
        return "needs one channel for each hop"
    for (a, b), channel in zip(pairwise(route.nodes), route.channels, strict=True):
        link = links.get((a, b))
        if link is None:
            return f"goes from {a!r} to {b!r}, which no link joins"
        if bool(link.wired) != (channel is None):
            return (
                f"gives {'a channel to the cable' if link.wired else 'no channel to the link'} {a!r} to {b!r}"
            )
        if channel and not capacity(link, band_of(channel)):
            return f"uses channel {channel} from {a!r} to {b!r}, in a band where they have no link"
    return None
