"""Run a plan in ns-3, and turn the counters into results."""

from collections import defaultdict
from itertools import pairwise, permutations

from meshloom_schemas.channels import band_of
from meshloom_schemas.plan import Plan, Route
from meshloom_schemas.rates import at_width
from meshloom_schemas.scenario import Demand, Scenario
from meshloom_testbed.ns3.causes import explained
from meshloom_testbed.ns3.channels import Channels
from meshloom_testbed.ns3.process import Progress, quiet
from meshloom_testbed.ns3.propagation import capacity, directed_links
from meshloom_testbed.ns3.results import DemandResult, LinkResult, RadioResult, Simulation
from meshloom_testbed.ns3.routes import refuse_misfit
from meshloom_testbed.ns3.script import Counters, Script
from meshloom_testbed.ns3.settings import Settings

Hop = tuple[str, str, int | None]

_FOREIGN_DBM = -60.0
_FOREIGN = "another network"


def simulate(
    scenario: Scenario, plan: Plan, settings: Settings, progress: Progress = quiet, *, remember: bool = False
) -> Simulation:
    """With `remember`, a run that was made before is read from disk."""
    refuse_misfit(scenario, plan)
    experiment = _Experiment(scenario, plan, settings, progress)
    counters = experiment.script.run(
        "Simulating", settings.settling_s, settings.seconds, settings.seed, progress, remember=remember
    )
    return experiment.results(counters)


class _Experiment:
    """Sets a plan up as a script, and keeps the numbers that the script gave its radios, hops and flows."""

    def __init__(self, scenario: Scenario, plan: Plan, settings: Settings, progress: Progress) -> None:
        self._scenario, self._settings = scenario, settings
        self._links = directed_links(scenario)
        self._index = {node.id: number for number, node in enumerate(scenario.nodes)}
        self._channels = Channels(scenario, plan, settings, progress)
        self.script = Script(self._channels.phy, settings.rate_control)
        self._radios: dict[tuple[str, int], int] = {}
        self._hops: dict[Hop, int] = {}
        self._routes: dict[str, list[Route]] = defaultdict(list)
        self._flows: dict[str, list[tuple[int, float]]] = defaultdict(list)
        for route in plan.routes:
            self._routes[route.demand].append(route)
        for demand in scenario.demands:
            self._add_flows(demand)
        self._add_levels()
        self._add_foreign_networks()

    def _add_flows(self, demand: Demand) -> None:
        promised = sum(route.mbps for route in self._routes[demand.id])
        for route in self._routes[demand.id]:
            hops = [
                (a, b, channel) for (a, b), channel in zip(pairwise(route.nodes), route.channels, strict=True)
            ]
            flood = 1.2 * min(
                self._channels.curve(c).mbps[-1] if c else self._links[a, b].mbps for a, b, c in hops
            )
            mbps = {"planned": route.mbps, "asked": demand.mbps * route.mbps / promised, "unlimited": flood}[
                self._settings.offer
            ]
            if mbps:
                there = [self._hop(*hop) for hop in hops]
                back = [self._hop(b, a, c) for a, b, c in reversed(hops) if self._settings.traffic == "tcp"]
                # Far beyond that, a source only overflows its own queue, at a cost in time.
                sent = min(mbps, 4 * flood)
                self._flows[demand.id].append((self.script.flow(sent, there, back), sent))

    def _hop(self, a: str, b: str, channel: int | None) -> int:
        if (a, b, channel) not in self._hops:
            self._hops[a, b, channel] = (
                self.script.hop(self._radio(a, channel), self._radio(b, channel))
                if channel
                else self.script.cable(self._links[a, b].mbps)
            )
        return self._hops[a, b, channel]

    def _radio(self, node: str, channel: int) -> int:
        """Only radios that carry a route exist: others would send nothing, and cost time to listen."""
        if (node, channel) not in self._radios:
            self._radios[node, channel] = self.script.radio(channel, self._channels.phy_on(channel))
        return self._radios[node, channel]

    def _add_levels(self) -> None:
        tuned: dict[int, list[str]] = defaultdict(list)
        for node, channel in self._radios:
            tuned[channel].append(node)
        for channel, nodes in tuned.items():
            for a, b in permutations(nodes, 2):
                self.script.level(
                    self._radios[a, channel], self._radios[b, channel], self._channels.dbm(a, b, channel)
                )

    def _add_foreign_networks(self) -> None:
        """Give each radio with foreign airtime a busy pair of neighbours that it alone hears."""
        for (node, channel), radio in self._radios.items():
            if share := (self._scenario.nodes[self._index[node]].foreign_airtime or {}).get(channel):
                mbps = share * self._channels.curve(channel).mbps_at(_FOREIGN_DBM)
                for other in self.script.lone_link(
                    channel, _FOREIGN_DBM, mbps, self._channels.phy_on(channel)
                ):
                    self.script.level(other, radio, _FOREIGN_DBM)
                    self.script.level(radio, other, _FOREIGN_DBM)

    def results(self, counters: Counters) -> Simulation:
        settings, phy = self._settings, self._channels.phy
        demands = tuple(self._demand_result(demand, counters) for demand in self._scenario.demands)
        chosen = {"standard": phy.standard, "width_mhz": phy.width_mhz, "streams": phy.streams}
        widths = {str(channel): mhz for channel, mhz in sorted(self._channels.widths_mhz.items())}
        return Simulation(
            settings=settings.to_data() | chosen | {"warm_up_s": settings.settling_s, "widths_mhz": widths},
            promised_mbps=round(sum(demand.promised_mbps for demand in demands), 4),
            delivered_mbps=round(sum(demand.delivered_mbps for demand in demands), 4),
            demands=demands,
            links=tuple(self._link_result(hop, counters) for hop in self._hops),
            radios=tuple(
                RadioResult(
                    node, channel, self._share(counters.sending_s[n]), self._share(counters.busy_s[n])
                )
                for (node, channel), n in self._radios.items()
            ),
            notes=tuple(self._channels.notes()) if self._radios else (),
        )

    def _demand_result(self, demand: Demand, counters: Counters) -> DemandResult:
        flows = [(counters.flows[number], mbps) for number, mbps in self._flows[demand.id]]
        # Scaled to what was sent in the same time, so that a packet more or less does not show as loss.
        # A queue that drains can deliver more than that for a while, which is no lasting rate.
        delivered = sum(mbps * min(flow.received_bytes / max(flow.sent_bytes, 1), 1) for flow, mbps in flows)
        packets = sum(flow.packets for flow, _ in flows)
        return DemandResult(
            id=demand.id,
            asked_mbps=demand.mbps,
            promised_mbps=round(sum(route.mbps for route in self._routes[demand.id]), 4),
            offered_mbps=round(sum(mbps for _, mbps in flows), 4),
            delivered_mbps=round(delivered, 4),
            delay_ms=round(sum(f.delay_ms * f.packets for f, _ in flows) / packets, 2) if packets else None,
            delay_p95_ms=round(max(flow.delay_p95_ms for flow, _ in flows), 2) if packets else None,
        )

    def _link_result(self, hop: Hop, counters: Counters) -> LinkResult:
        source, target, channel = hop
        counted = counters.hops[self._hops[hop]]
        names = [node for node, _ in self._radios]
        collisions: dict[str, int] = defaultdict(int)
        for radio, count in counted.collisions.items():
            collisions[names[radio] if radio < len(names) else _FOREIGN] += count
        dbm = self._channels.dbm(source, target, channel) if channel else None
        link = LinkResult(
            source,
            target,
            channel,
            signal_dbm=None if dbm is None else round(dbm, 1),
            offered_mbps=round(counted.offered_bytes * 8e-6 / self._settings.seconds, 4),
            delivered_mbps=round(counted.arrived_bytes * 8e-6 / self._settings.seconds, 4),
            loss=round(
                max(counted.offered_bytes - counted.arrived_bytes, 0) / max(counted.offered_bytes, 1), 4
            ),
            attempts=int(counted.attempts),
            failures=int(counted.failures),
            queue_drops=int(counted.queue_drops),
            retry_drops=int(counted.retry_drops),
            airtime=self._share(counted.air_s),
            collisions=dict(collisions),
        )
        if channel is None or dbm is None:
            mbps = self._links[source, target].mbps
            return explained(link, mbps, mbps, 0.0, lambda _: 0.0)
        stated_mbps = capacity(self._links[source, target], band_of(channel))
        return explained(
            link,
            at_width(stated_mbps, dbm, self._channels.widths_mhz.get(channel, 20)),
            self._channels.curve(channel).mbps_at(dbm),
            self._share(counters.busy_s[self._radios[source, channel]]),
            lambda node: self._channels.dbm(node, source, channel) if node in self._index else float("-inf"),
        )

    def _share(self, seconds: float) -> float:
        return round(min(seconds / self._settings.seconds, 1), 4)
