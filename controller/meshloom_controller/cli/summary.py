"""A plan in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from meshloom_controller.text import counted, listed, printable

if TYPE_CHECKING:
    from meshloom_schemas.plan import Plan, Protection, Route
    from meshloom_schemas.scenario import Scenario

_ROWS_SHOWN = 20
_METHODS = {
    "paper": "the heuristic of Jang and Lee",
    "exact": "the exact method",
    "first_fit": "first fit",
    "search": "search",
    "repair": "repair of the previous plan",
    "kept": "keeping the previous plan",
}


def summary(scenario: Scenario, plan: Plan) -> str:
    lines = [headline(plan), "", *aligned(list(_facts(scenario, plan)))]
    tuned = {name: radios for name, radios in plan.radios.items() if any(radios)}
    tables: dict[str, list[tuple[str, ...]]] = {
        "Not served": [
            _shortfall(plan, name) for name in sorted(plan.unserved, key=lambda n: -plan.unserved[n])
        ],
        "Routes": [(route.demand, f"{figure(route.mbps)} Mbit/s", _way(route)) for route in plan.routes],
        "Radios": [
            (name, " ".join(str(channel or "-") for channel in radios)) for name, radios in tuned.items()
        ],
    }
    for title, rows in tables.items():
        if rows:
            lines += ["", title, *aligned(rows[:_ROWS_SHOWN])]
        if len(rows) > _ROWS_SHOWN:
            lines.append(f"  and {len(rows) - _ROWS_SHOWN} more; --json gives them all")
    return "\n".join(map(printable, lines))


def headline(plan: Plan) -> str:
    asked, served = plan.asked_mbps or 0.0, plan.served_mbps or 0.0
    channels = counted(plan.channels_used, "channel")
    if not asked:
        return f"No demand to serve; {channels} in use."
    if plan.unserved:
        share = min(served / asked, 0.999)
        return f"Serves {figure(served)} of {figure(asked)} Mbit/s ({share:.1%}) on {channels}."
    return f"Serves all {figure(asked)} Mbit/s on {channels}."


def figure(mbps: float) -> str:
    return f"{mbps:.2f}".rstrip("0").rstrip(".") if mbps >= 0.1 else f"{mbps:.2g}"


def protected(protection: Protection) -> str:
    shares = (
        f"{protection.share:.0%} of traffic against a lost link, {protection.relay_share:.0%} against a relay"
    )
    exposed = [*(f"{a} - {b}" for a, b in protection.links), *protection.nodes]
    return f"{shares}; no way around {listed(exposed)}" if exposed else shares


def _facts(scenario: Scenario, plan: Plan) -> Iterator[tuple[str, str]]:
    sizes = {"node": scenario.nodes, "link": scenario.links, "demand": scenario.demands}
    yield (
        "Mesh",
        ", ".join(counted(len(rows), noun) for noun, rows in sizes.items())
        + f"; {scenario.model} model"
        + ", fair sharing" * (scenario.sharing == "fair"),
    )
    if channels := sorted({channel for radios in plan.radios.values() for channel in radios if channel}):
        in_a_row = len(channels) > 4 and channels[-1] - channels[0] == len(channels) - 1
        named = (f"{c} ({plan.widths_mhz.get(c, 20)} MHz)" if plan.widths_mhz else str(c) for c in channels)
        yield "Channels", f"{channels[0]} to {channels[-1]}" if in_a_row else ", ".join(named)
    yield "Gap", _gap(scenario, plan)
    yield "Peak airtime", f"{plan.peak_airtime or 0:.0%}, against a limit of {scenario.airtime_limit:.0%}"
    if plan.protection and plan.routes:
        yield "Protected", protected(plan.protection)
    if plan.radios_retuned is not None:
        yield "Change", f"{counted(plan.radios_retuned, 'radio')} retuned"
    yield "Made by", f"{_METHODS.get(plan.method or '', plan.method)}, in {plan.solve_seconds:.2f} s"


def _gap(scenario: Scenario, plan: Plan) -> str:
    """Say what is proved. A proof is about the scenario's model, and says nothing of the real air."""
    model = f"in the {scenario.model} model"
    if plan.optimal:
        least = {"channels": "on fewer channels", "headroom": "with a lower peak", "spread": "with less load"}
        return f"none: proved optimal {model}, where no plan serves everything {least[scenario.objective]}"
    if plan.unserved:
        most = plan.served_upper_bound_mbps or 0.0
        more = most - (plan.served_mbps or 0.0)
        if more < 0.005:
            return f"none in demand served: it is proved that no plan serves more {model}"
        unfair = ", fair or not," if scenario.sharing == "fair" else ""
        return f"at most {figure(more)} Mbit/s: {model} no plan{unfair} can serve more than {figure(most)}"
    if scenario.objective != "channels":
        cost = "peak airtime" if scenario.objective == "headroom" else "the spread of load"
        return f"none in demand served; {cost} has no proved bound"
    spare = counted(plan.channels_used - plan.lower_bound, "channel")
    return f"at most {spare}: {model} no plan serves everything on fewer than {plan.lower_bound}"


def _shortfall(plan: Plan, name: str) -> tuple[str, ...]:
    reason = plan.shortfalls[name]
    return (
        name,
        f"lacks {figure(plan.unserved[name])} Mbit/s",
        f"{reason.cause.replace('_', ' ')}: {reason.detail}",
    )


def _way(route: Route) -> str:
    hops = zip(route.channels, route.nodes[1:], strict=True)
    return route.nodes[0] + "".join(f" -{channel or 'cable'}-> {node}" for channel, node in hops)


def aligned(rows: Sequence[tuple[str, ...]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
