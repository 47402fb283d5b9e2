"""Which of two solutions is better."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from meshloom_controller.planning.model.airtime import airtime_around, hop_loads, own_airtime
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.model.utility import THROUGHPUT_WEIGHT

NEGLIGIBLE_MBPS = 1e-4
"""A demand that lacks no more than this, nor a thousandth of itself, is served in full."""
CLEAR_SERVED = 0.02
"""The share of a priority's demand that a fresh plan must add to be worth retuning for."""
CLEAR_COST = 0.1
"""The share of the channels, or of the load, that it must save if it serves the same."""


class Rank(NamedTuple):
    """Lower is better, field by field."""

    unserved: tuple[float, ...]
    """What each priority lacks, highest first: Mbit/s, or their worth under fair sharing."""
    cost: float
    """By the objective: channels used, peak airtime, or the root of the sum of squared loads."""
    change: int
    airtime: float


def rank(network: Network, solution: Solution, previous: Solution | None = None) -> Rank:
    return Rank(
        unserved_by_priority(network, solution.flows),
        cost_of(network, solution),
        _radios_moved(previous, solution) if previous else 0,
        round(sum(own_airtime(network, hop_loads(solution.flows)).values()), 6),
    )


def cost_of(network: Network, solution: Solution) -> float:
    if network.scenario.objective == "channels":
        return len(channels_of(solution))
    loads = airtime_around(network, hop_loads(solution.flows)).values()
    return round(
        max(loads, default=0.0) if network.scenario.objective == "headroom" else math.hypot(*loads), 4
    )


def clear_gain(network: Network, fresh: Rank, running: Rank) -> bool:
    """Say whether a fresh solution is so much better than the running one that it is worth the change."""
    if fresh.unserved > running.unserved:
        return False
    for stake, new, old in zip(stakes(network).values(), fresh.unserved, running.unserved, strict=True):
        if new < old and (not new or old - new >= CLEAR_SERVED * stake):
            return True
    return fresh.cost < running.cost and fresh.cost <= (1 - CLEAR_COST) * running.cost


def stakes(network: Network) -> dict[int, float]:
    """For each priority, highest first, return what a change in all its rates by some share is a share of."""
    totals: dict[int, float] = defaultdict(float)
    for demand in sorted(network.scenario.demands, key=lambda demand: -demand.priority):
        worth = (1 + THROUGHPUT_WEIGHT) * bool(demand.mbps)
        totals[demand.priority] += worth if network.utility.fair else demand.mbps
    return totals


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
    utility = network.utility
    for number, (demand, mbps) in enumerate(
        zip(network.scenario.demands, lacking(network, flows), strict=True)
    ):
        lost = utility.of(number, demand.mbps) - utility.of(number, demand.mbps - mbps)
        totals[demand.priority] += lost if utility.fair else mbps
    # Rounded, so that a solver's numerical noise never outranks a channel.
    return tuple(round(totals[priority], 4) for priority in sorted(totals, reverse=True))


def channels_of(solution: Solution) -> frozenset[int]:
    return frozenset[int]().union(*solution.tuned)


def _radios_moved(before: Solution, after: Solution) -> int:
    return sum(
        max(len(old - new), len(new - old)) for old, new in zip(before.tuned, after.tuned, strict=True)
    )
