"""Two media for the simulated routers, neither of which shares the planner's model."""

from collections import Counter, defaultdict
from itertools import count

from meshloom_controller.planning.model.network import Network
from meshloom_schemas.plan import Plan, Route
from meshloom_schemas.scenario import Demand, Scenario
from meshloom_testbed.emulation.airtime import ETHERNET_HEADER, AirtimeScheduler, Channel, Queue, Sender
from meshloom_testbed.ns3.settings import Settings
from meshloom_testbed.ns3.simulation import simulate
from meshloom_testbed.simulated.load import ON_AIR, PACKET_BYTES, Flows, Hop, Outcome, Radio

TICK_S, TICKS = 0.002, 500
_PADDING = bytes(round(PACKET_BYTES * ON_AIR) + ETHERNET_HEADER - 3)


def in_turns(true: Scenario, flows: Flows) -> Outcome:
    """Run the namespace testbed's scheduler for a second, with frames that hold their path and hop."""
    network, scheduler, paths = Network(true), AirtimeScheduler(), list(flows)
    channels: dict[int | None, Channel] = defaultdict(list)
    senders: dict[Radio, Sender] = defaultdict(Sender)
    queues: dict[Hop, Queue] = {}
    for hop in (hop for hops in paths for hop in hops):
        a, b = network.index[hop[0]], network.index[hop[1]]
        queue = queues[hop] = Queue((f"{hop[0]} {hop[2]}", hop[1]), channels[hop[2]], ends=1 << a | 1 << b)
        queue.zone = sum(1 << node for node in network.zone(a, b))
        queue.seconds_per_byte = 8e-6 / network.arcs[a, b].capacity(hop[2])
    offered: Counter[Hop] = Counter()

    def offer(path: int, place: int, now: float) -> None:
        if place < len(paths[path]):
            offered[hop := paths[path][place]] += 1
            scheduler.offer(
                senders[hop[0], hop[2]], queues[hop], path.to_bytes(2) + bytes([place]) + _PADDING, now
            )

    for tick in range(TICKS):
        for path, mbps in enumerate(flows.values()):
            frames = mbps * 125_000 / PACKET_BYTES * TICK_S
            for _ in range(int(frames * (tick + 1)) - int(frames * tick)):
                offer(path, 0, tick * TICK_S)
        for _, arrived in scheduler.finished((tick + 1) * TICK_S):
            for frame in arrived:
                offer(int.from_bytes(frame[:2]), frame[2] + 1, (tick + 1) * TICK_S)
    # A queue that is still growing would overflow later. A few frames always wait.
    lost = {hop: max(offered[hop] - queue.counts.sent - 4, 0) for hop, queue in queues.items()}
    seconds, radios = TICKS * TICK_S, {(end, hop[2]) for hop in queues for end in hop[:2]}
    return Outcome(
        loss={hop: frames / offered[hop] for hop, frames in lost.items() if frames},
        retries={},
        busy={
            (node, c): scheduler.busy_s(channels[c], network.index[node], 2 * seconds) / seconds
            for node, c in radios
        },
        sending={(node, c): scheduler.sending_s[f"{node} {c}"] / seconds for node, c in radios},
    )


class Ns3:
    """Each call is a run of its own. Only what a driver counts is passed on."""

    def __init__(self, true: Scenario, seconds: float, seed: int = 0) -> None:
        self._true, self._seconds, self._seeds = true, seconds, count(seed)

    def __call__(self, flows: Flows) -> Outcome:
        paths = {f"f{number}": hops for number, hops in enumerate(flows) if flows[hops] >= 0.01}
        if not paths:
            return Outcome({}, {}, {}, {})
        demands = [
            Demand(id=name, source=hops[0][0], target=hops[-1][1], mbps=flows[hops])
            for name, hops in paths.items()
        ]
        routes = [
            Route(
                demand=name,
                mbps=flows[hops],
                nodes=(hops[0][0], *(hop[1] for hop in hops)),
                channels=tuple(hop[2] for hop in hops),
            )
            for name, hops in paths.items()
        ]
        result = simulate(
            self._true.model_copy(update={"demands": tuple(demands)}),
            Plan(channels_used=0, routes=tuple(routes)),
            Settings(standard="a", seconds=self._seconds, seed=next(self._seeds)),
        )
        links = {(link.source, link.target, link.channel): link for link in result.links}
        return Outcome(
            loss={hop: link.loss for hop, link in links.items()},
            retries={hop: link.failures / max(link.attempts, 1) for hop, link in links.items()},
            busy={(radio.node, radio.channel): radio.busy for radio in result.radios},
            sending={(radio.node, radio.channel): radio.sending for radio in result.radios},
        )
