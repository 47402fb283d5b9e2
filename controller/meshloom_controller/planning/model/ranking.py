"""Which of two solutions is better."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from meshloom_controller.planning.model.airtime import hop_loads, own_airtime, peak_airtime
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow, Solution

NEGLIGIBLE_MBPS = 1e-4
"""A demand that lacks no more than this, nor a thousandth of itself, is served in full."""
CLEAR_SERVED = 0.02
"""The share of a priority's demand that a fresh plan must add to be worth retuning for."""
CLEAR_COST = 0.1
"""The share of the channels, or of peak airtime, that it must save if it serves the same."""


class Rank(NamedTuple):
    """Lower is better, field by field."""

    unserved: tuple[float, ...]
    """The Mbit/s lacking at each priority, highest first."""
    cost: float
    """Channels used, or peak airtime under the `headroom` objective."""
    change: int
    airtime: float


def rank(network: Network, solution: Solution, previous: Solution | None = None) -> Rank:
    headroom = network.scenario.objective == "headroom"
    return Rank(
        unserved_by_priority(network, solution.flows),
        round(peak_airtime(network, solution.flows), 4) if headroom else len(channels_of(solution)),
        _radios_moved(previous, solution) if previous else 0,
        round(sum(own_airtime(network, hop_loads(solution.flows)).values()), 6),
    )


def clear_gain(network: Network, fresh: Rank, running: Rank) -> bool:
    """Say whether a fresh solution is so much better than the running one that it is worth the change."""
    if fresh.unserved > running.unserved:
        return False
    for asked, new, old in zip(
        unserved_by_priority(network, ()), fresh.unserved, running.unserved, strict=True
    ):
        if new < old and (not new or old - new >= CLEAR_SERVED * asked):
            return True
    return fresh.cost < running.cost and fresh.cost <= (1 - CLEAR_COST) * running.cost


def lacking(network: Network, flows: Iterable[PathFlow]) -> list[float]:
    """Return the Mbit/s that each demand lacks; exactly zero where it is served."""
    demands = network.scenario.demands
    missing = [demand.mbps for demand in demands]
    for flow in flows:
        missing[flow.demand] -= flow.mbps
    return [
        mbps if mbps > min(NEGLIGIBLE_MBPS, demand.mbps / 1000) else 0.0
        for demand, mbps in zip(demands, missing, strict=True)
    ]


def unserved_by_priority(network: Network, flows: Iterable[PathFlow]) -> tuple[float, ...]:
    totals: dict[int, float] = defaultdict(float)
    for demand, mbps in zip(network.scenario.demands, lacking(network, flows), strict=True):
        totals[demand.priority] += mbps
    # Rounded, so that a solver's numerical noise never outranks a channel.
    return tuple(round(totals[priority], 4) for priority in sorted(totals, reverse=True))


def channels_of(solution: Solution) -> frozenset[int]:
    return frozenset[int]().union(*solution.tuned)


def _radios_moved(before: Solution, after: Solution) -> int:
    return sum(
        max(len(old - new), len(new - old)) for old, new in zip(before.tuned, after.tuned, strict=True)
    )
