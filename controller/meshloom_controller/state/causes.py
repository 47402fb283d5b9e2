"""How one scenario differs from another, in words: the causes of a plan."""

from collections.abc import Iterator, Mapping

from meshloom_controller.text import counted
from meshloom_schemas.scenario import Link, Rules, Scenario

MOST_LINES = 20


def describe_causes(before: Scenario | None, after: Scenario) -> list[str]:
    if before is None:
        return [f"first plan for {counted(len(after.nodes), 'node')}"]
    names = names_in(before) | names_in(after)
    return [
        *_nodes(before, after, names),
        *_links(before, after, names),
        *_demands(before, after),
        *_signals(before, after, names),
        *_interferers(before, after, names),
        *_rules(before, after, names),
    ]


def names_in(scenario: Scenario) -> dict[str, str]:
    return {node.id: node.label or node.id for node in scenario.nodes}


def abridged(lines: list[str]) -> tuple[str, ...]:
    """Keep a history entry short, however large the mesh."""
    if len(lines) <= MOST_LINES:
        return tuple(lines)
    return (*lines[: MOST_LINES - 1], f"and {len(lines) - MOST_LINES + 1} more")


def _nodes(before: Scenario, after: Scenario, names: Mapping[str, str]) -> Iterator[str]:
    old, new = ({node.id: node for node in scenario.nodes} for scenario in (before, after))
    yield from (f"node {names[each]} left" for each in old if each not in new)
    for node in new.values():
        was, name = old.get(node.id), names[node.id]
        if was is None:
            yield f"node {name} joined"
            continue
        if node.drained != was.drained:
            yield f"node {name} is {'drained' if node.drained else 'back in service'}"
        if (node.radios, node.outdoors) != (was.radios, was.outdoors):
            yield f"the channels open to node {name} changed"
        if node.power_offsets_db != was.power_offsets_db:
            yield f"the power limits at node {name} changed"
        if node.foreign_airtime != was.foreign_airtime:
            yield f"other networks' airtime at node {name} changed"
        if (node.x, node.y) != (was.x, was.y):
            yield f"node {name} moved"
        if node.gateway != was.gateway:
            yield f"node {name} is {'now' if node.gateway else 'no longer'} a gateway"


def _directed(scenario: Scenario) -> dict[tuple[str, str], Link]:
    listed = {(link.source, link.target): link for link in scenario.links}
    return listed | {(b, a): link for (a, b), link in listed.items() if (b, a) not in listed}


def _links(before: Scenario, after: Scenario, names: Mapping[str, str]) -> Iterator[str]:
    stayed = {node.id for node in before.nodes} & {node.id for node in after.nodes}
    old, new = _directed(before), _directed(after)
    for a, b in sorted(pair for pair in old.keys() | new.keys() if stayed.issuperset(pair)):
        was, link = old.get((a, b)), new.get((a, b))
        if was and link and was.mbps != link.mbps:
            yield f"link {names[a]} -> {names[b]} went from {was.mbps:g} to {link.mbps:g} Mbit/s"
        elif was and link and (was.bands, was.wired) != (link.bands, link.wired):
            yield f"the bands of link {names[a]} -> {names[b]} changed"
        elif a < b and was and link and was.margin_db != link.margin_db:
            yield f"the widths at which link {names[a]} - {names[b]} works changed"
        elif a < b and not (was and link):
            yield f"link {names[a]} - {names[b]} {'came up' if link else 'was lost'}"


def _demands(before: Scenario, after: Scenario) -> Iterator[str]:
    old, new = ({demand.id: demand for demand in scenario.demands} for scenario in (before, after))
    yield from (f"demand {name} ended" for name in old if name not in new)
    for name, demand in new.items():
        if name not in old:
            yield f"new demand {name} of {demand.mbps:g} Mbit/s"
        elif demand.mbps != old[name].mbps:
            yield f"demand {name} went from {old[name].mbps:g} to {demand.mbps:g} Mbit/s"
        elif demand != old[name]:
            yield f"demand {name} changed"


def _signals(before: Scenario, after: Scenario, names: Mapping[str, str]) -> Iterator[str]:
    stayed = {node.id for node in before.nodes}
    old = {(each.source, each.target): each.dbm for each in before.signals or ()}
    for signal in after.signals or ():
        was = old.get((signal.source, signal.target))
        if was != signal.dbm and signal.source in stayed and signal.target in stayed:
            change = "" if was is None else f", not {was:g}"
            yield f"node {names[signal.target]} hears {names[signal.source]} at {signal.dbm:g} dBm{change}"


def _interferers(before: Scenario, after: Scenario, names: Mapping[str, str]) -> Iterator[str]:
    old, new = ({(i.source, i.target): i.weight for i in each.interferers or ()} for each in (before, after))
    for a, b in sorted(pair for pair in old.keys() | new.keys() if old.get(pair) != new.get(pair)):
        verb = "were seen to" if (a, b) in new else "are no longer taken to"
        yield f"links at {names[a]} {verb} disturb links at {names[b]}"


def _rules(before: Scenario, after: Scenario, names: Mapping[str, str]) -> Iterator[str]:
    for name in Rules.model_fields:
        old, new = getattr(before, name), getattr(after, name)
        if name == "interference" and (old.hops, old.range_m) == (new.hops, new.range_m):
            linked = _directed(before).keys() | _directed(after).keys()
            for a, b in sorted(set(new.heard or ()).difference(old.heard or (), linked)):
                yield f"nodes {names[a]} and {names[b]} hear each other"
        elif old != new:
            yield f"{name} changed"
