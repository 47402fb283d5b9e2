"""Whether other channels are worth the interruption, judged by the rates that the rate loop would allow."""

import math
from collections import defaultdict
from collections.abc import Mapping

from meshloom_controller.effects import Review, Solve
from meshloom_controller.planning.model.ranking import CLEAR_SERVED
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.traffic.allocation import Want, allocate
from meshloom_controller.traffic.meter import Pair
from meshloom_controller.traffic.paths import Paths
from meshloom_schemas.channels import channel_of

LEAST_GAIN = 1.2
"""A retune stops a flow for some 5 s. At this gain it has made that up within the 30 s that it has lasted."""
LEAST_EXPECTED_GAIN = 1.5
"""Expected traffic is a guess, so it must gain more."""
_LEAST_MBPS = 0.01
_FAR_BEYOND_CAPACITY = 1e4


def net_gain(job: Solve, review: Review, fresh: Layout) -> float:
    """Return the pairs' gains, less what each interrupted pair must gain, in logarithms. Above 0, it pays."""
    running = review.running
    if job.expected:
        return _gain_for_expected(job, running, fresh)
    # A stated demand is there to stay, so any clear gain for it pays in the end.
    for before, after in zip(_stated_mbps(job, running), _stated_mbps(job, fresh), strict=True):
        if abs(after - before) > CLEAR_SERVED * max(before, after):
            return math.copysign(math.inf, after - before)
    wants: dict[Pair, Want] = defaultdict(lambda: Want(0.0))
    for each in job.scenario.demands:
        want = wants[each.source, each.target]
        wants[each.source, each.target] = Want(
            math.inf if each.id in job.elastic else want.mbps + each.mbps,
            want.promised_mbps + (0.0 if each.id in job.measured else each.mbps),
            max(want.priority, each.priority),
        )
    paths = Paths(running)
    old, new = _rates(paths, wants), _rates(Paths(fresh), wants)
    lasting = {(each.source, each.target) for each in job.scenario.demands if each.id in review.lasting}
    gained = sum(math.log(new[pair] / old[pair]) for pair in lasting)
    moved = _moved(running, fresh)
    interrupted = sum(
        any((end, channel) in moved for *ends, channel in paths.shares(pair) for end in ends)
        for pair in wants
    )
    return gained - math.log(LEAST_GAIN) * max(interrupted, 1)


def _gain_for_expected(job: Solve, running: Layout, fresh: Layout) -> float:
    # Promises that cannot be kept are cut in proportion, so the rates follow the expected ones.
    wants = {(d.source, d.target): Want(math.inf, _FAR_BEYOND_CAPACITY * d.mbps) for d in job.expected}
    old, new = _rates(Paths(running), wants), _rates(Paths(fresh), wants)
    gained = sum(want.promised_mbps * math.log(new[pair] / old[pair]) for pair, want in wants.items())
    return gained / sum(want.promised_mbps for want in wants.values()) - math.log(LEAST_EXPECTED_GAIN)


def _rates(paths: Paths, wants: Mapping[Pair, Want]) -> dict[Pair, float]:
    limits = allocate(paths, wants)
    return {pair: max(min(limits.get(pair, 0.0), want.mbps), _LEAST_MBPS) for pair, want in wants.items()}


def _stated_mbps(job: Solve, layout: Layout) -> list[float]:
    """Return what is served of the stated demands, by priority, highest first."""
    served: dict[int, float] = defaultdict(float)
    for each in job.scenario.demands:
        if each.id not in job.measured:
            served[each.priority] += each.mbps - layout.plan.unserved.get(each.id, 0.0)
    return [served[priority] for priority in sorted(served, reverse=True)]


def _moved(running: Layout, fresh: Layout) -> set[tuple[int, int | None]]:
    """Return the index of the node and the old channel, for each radio that would be retuned."""
    return {
        (index, channel_of(old.mhz))
        for index, node in enumerate(running.scenario.nodes)
        for old, new in zip(running.radios[node.id], fresh.radios[node.id], strict=True)
        if old != new
    }
