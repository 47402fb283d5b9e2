"""The two experiments: a priority stream under a flood, and TCP that nobody declared."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from statistics import fmean, median, quantiles

from meshloom_schemas.scenario import Demand, Scenario
from meshloom_testbed.bench.babel.contenders import PATIENCE_S, babeld
from meshloom_testbed.bench.shaping.measuring import Pings, Retunes, Transfers, serving
from meshloom_testbed.emulation.testbed import Testbed
from meshloom_testbed.emulation.traffic import Flow, received_mbps, streams

Figures = dict[str, float]

SHAPED, UNSHAPED, BABELD = "shaped", "unshaped", "babeld"
STREAM_MBPS = 2.0
FLOOD_MBPS = 20.0
FIRST_S = 15.0


@contextmanager
def _meshloom(scenario: Scenario, contender: str) -> Iterator[Testbed]:
    with Testbed.up(scenario, controller={"forwarding": {"shaping": contender == SHAPED}}) as testbed:
        testbed.wait_until_in_sync(PATIENCE_S)
        yield testbed


def flood(scenario: Scenario, contender: str, seconds: float) -> Figures:
    """The first demand is the stream. The others declare as much as it, and send far more.

    The controller is paused, so that the routes stay and only the limits answer the flood.
    """
    demands = [
        Demand(id=each.id, source=each.source, target=each.target, mbps=STREAM_MBPS, priority=int(not place))
        for place, each in enumerate(scenario.demands)
    ]
    stream, *others = demands
    floods = [Flow(each.source, each.target, FLOOD_MBPS, connections=4) for each in others]
    with _meshloom(scenario.model_copy(update={"demands": tuple(demands)}), contender) as testbed:
        testbed.api("/api/commands/pause", "POST", {})
        time.sleep(2)
        with ExitStack() as stack:
            pings = Pings(testbed, [(stream.source, stream.target)], stack)
            (running,) = stack.enter_context(
                streams(testbed, [Flow(stream.source, stream.target, STREAM_MBPS)])
            )
            stack.enter_context(serving(pings))
            flooding = stack.enter_context(streams(testbed, floods))
            began = time.monotonic()
            stream_mbps, *flood_mbps = received_mbps([running, *flooding], seconds)
            delays = pings.milliseconds(began)
    return {
        "Stream delivered, %": 100 * stream_mbps / STREAM_MBPS,
        "Its ping, median ms": _median(delays),
        "Its ping, 95th percentile ms": quantiles(delays, n=20)[-1] if len(delays) > 1 else _median(delays),
        "Floods delivered, Mbit/s": sum(flood_mbps),
    }


def undeclared(scenario: Scenario, contender: str, seconds: float) -> Figures:
    """Run one TCP transfer for each demand, of which the mesh is told nothing, and measure its end."""
    pairs = [(each.source, each.target) for each in scenario.demands]
    idle = scenario.model_copy(update={"demands": ()})
    with ExitStack() as stack:
        is_babeld = contender == BABELD
        testbed = stack.enter_context(
            babeld(scenario, spread=True) if is_babeld else _meshloom(idle, contender)
        )
        transfers, pings = Transfers(testbed, pairs, stack), Pings(testbed, pairs, stack)
        retunes = Retunes(testbed)
        stack.enter_context(serving(transfers, pings, retunes))
        first = transfers.mbps_over(FIRST_S)
        # babeld's routes do not depend on the load, so it has nothing to wait for.
        time.sleep(0 if is_babeld else max(seconds - FIRST_S, 0))
        began = time.monotonic()
        last = transfers.mbps_over(FIRST_S)
        return {
            "First 15 s, Mbit/s": sum(first),
            "Last 15 s, Mbit/s": sum(last),
            "Slowest transfer, Mbit/s": min(last),
            "Ping, mean ms": fmean(pings.milliseconds(began) or [float("inf")]),
            "Rounds of retunes": retunes.rounds,
            "Radios retuned": retunes.radios,
        }


def _median(values: Sequence[float]) -> float:
    return median(values) if values else float("inf")
