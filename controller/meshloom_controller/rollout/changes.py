"""How one plan differs from another, in words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from meshloom_controller.state.causes import names_in
from meshloom_controller.state.records import PlanRecord
from meshloom_schemas.channels import channel_of
from meshloom_schemas.plan import Route


def describe_changes(before: PlanRecord | None, after: PlanRecord) -> list[str]:
    return [*_retunes(before, after), *_reroutes(before, after)]


def _channels(record: PlanRecord | None) -> dict[str, tuple[str, str, bool]]:
    """Map each radio's MAC to its name, its channel with the block's width, and whether the plan needs it."""
    if record is None:
        return {}
    found, widths = {}, record.plan.widths_mhz
    for node in record.scenario.nodes:
        if isinstance(node.radios, tuple):
            assigned = zip(
                node.radios, record.wiring.radios[node.id], record.plan.radios[node.id], strict=True
            )
            for radio, (mac, rest_mhz), planned in assigned:
                channel = planned or channel_of(rest_mhz)
                place = f"{channel} ({widths[channel]} MHz)" if channel in widths else str(channel)
                found[mac] = f"{node.label or node.id} {radio.name}", place, planned is not None
    return found


def _retunes(before: PlanRecord | None, after: PlanRecord) -> Iterator[str]:
    old = _channels(before)
    for mac, (name, channel, needed) in _channels(after).items():
        if mac not in old:
            if needed:
                yield f"radio {name}: channel {channel}"
        elif old[mac][1] != channel:
            yield f"radio {name}: channel {old[mac][1]} -> {channel}{'' if needed else ' (idle)'}"


def _routes(record: PlanRecord | None) -> dict[str, list[str]]:
    by_demand = defaultdict(list)
    names = names_in(record.scenario) if record else {}
    for route in record.plan.routes if record else ():
        by_demand[route.demand].append(_route(route, names))
    return {demand: sorted(routes) for demand, routes in by_demand.items()}


def _route(route: Route, names: Mapping[str, str]) -> str:
    steps = (
        f"-{channel or 'cable'}- {names[node]}"
        for channel, node in zip(route.channels, route.nodes[1:], strict=True)
    )
    return f"{names[route.nodes[0]]} {' '.join(steps)} ({route.mbps:.3g} Mbit/s)"


def _reroutes(before: PlanRecord | None, after: PlanRecord) -> Iterator[str]:
    old, new = _routes(before), _routes(after)
    for demand in sorted(old.keys() | new.keys()):
        if old.get(demand) != new.get(demand):
            yield f"demand {demand}: {'; '.join(new.get(demand, ['no route']))}"
