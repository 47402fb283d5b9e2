"""A scenario as a set of simulated routers, each running the real agent logic."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from ipaddress import IPv4Address

from meshloom_agent.logic.core import Agent
from meshloom_agent.outputs import Log, Remember, SendHello, SendReport
from meshloom_agent.settings import Settings, Timing
from meshloom_controller.text import printable
from meshloom_schemas.channels import band_of, mhz_of
from meshloom_schemas.config import ControllerConfig, OperatorDemand, PlanningConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_NODE_ID_LENGTH, MAX_PORTS
from meshloom_schemas.scenario import Demand, Node, Radio, Rules, Scenario
from meshloom_testbed.simulated.air import Air, SimulatedPort, SimulatedRadios
from meshloom_testbed.simulated.forwarding import SimulatedForwarder, Walk, walks
from meshloom_testbed.simulated.load import Hop
from meshloom_testbed.simulated.shaping import SimulatedShaper

USUAL_CHANNELS = (36, 40, 44, 48, 149, 153, 157, 161, 165)
USUAL_RADIOS = 3
"""For a scenario that leaves channels or radios unlimited, as no real mesh does."""
FIRST_ADDRESS = IPv4Address("10.77.0.1")


@dataclass(slots=True)
class Router:
    settings: Settings
    radios: SimulatedRadios
    forwarder: SimulatedForwarder = field(default_factory=SimulatedForwarder)
    shaper: SimulatedShaper = field(default_factory=SimulatedShaper)
    offers: dict[str, float] = field(default_factory=dict)
    """The Mbit/s that it sends to each node."""
    offered_until: float = 0.0
    agent: Agent | None = None
    snapshot: bytes | None = None
    starts: int = 0


class SimulatedMesh:
    def __init__(
        self,
        scenario: Scenario,
        clock: Callable[[], float],
        timing: Timing,
        *,
        in_band: Collection[str] = (),
        peering_s: float = 0.0,
    ) -> None:
        self.scenario = scenario
        self.air = Air(scenario, clock, peering_s=peering_s)
        self._clock = clock
        for index, node in enumerate(scenario.nodes):
            self._equip(index, node)
        declared: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for demand in filter(_is_declared, scenario.demands):
            declared[demand.source][demand.target] += demand.mbps
        homes = self._homes()
        self.routers = {
            node.id: Router(
                Settings(
                    node=node.id,
                    label=printable(node.label or "")[:MAX_NODE_ID_LENGTH],
                    in_band=node.id in in_band,
                    home_mhz=homes,
                    prefixes=(f"{FIRST_ADDRESS + index}/32",),
                    position=None if node.x is None or node.y is None else (node.x, node.y),
                    demands=dict(declared[node.id]),
                    outdoors=bool(node.outdoors),
                    timing=timing,
                ),
                SimulatedRadios(self.air, node.id),
            )
            for index, node in enumerate(scenario.nodes)
        }

    def start_agent(self, node: str, boot: str) -> Agent:
        router = self.routers[node]
        self.air.off.discard(node)
        router.starts += 1
        # A real forwarder starts with the agent, and its first pass undoes the last one's detours.
        router.forwarder.set_down(frozenset())
        router.agent = Agent(
            router.settings,
            router.radios,
            router.forwarder,
            boot=boot,
            now=self._clock(),
            snapshot=router.snapshot,
            shaper=router.shaper,
        )
        return router.agent

    def power_off(self, node: str) -> None:
        """Lose everything: channels, tables and the agent's saved state."""
        router = self.routers[node]
        router.agent, router.snapshot, router.forwarder = None, None, SimulatedForwarder()
        router.shaper = SimulatedShaper()
        self.air.off.add(node)
        for port in self.air.ports[node]:
            port.mhz = port.shown_mhz = None

    def step(self, node: str) -> list[SendReport | Log]:
        """Run an agent if it is due, and carry its hellos. Return what is left for the caller."""
        router, now = self.routers[node], self._clock()
        if router.agent is None or now < router.agent.wake_at:
            return []
        self._carry_traffic(node, now)
        rest: list[SendReport | Log] = []
        for output in router.agent.step(now):
            if isinstance(output, SendHello):
                for port in self.air.listeners(router.radios.ports[output.port], output.to):
                    if listener := self.routers[port.node].agent:
                        listener.on_hello(port.name, output.hello, now)
            elif isinstance(output, Remember):
                router.snapshot = output.snapshot
            else:
                rest.append(output)
        return rest

    def walks(self, source: str, target: str) -> list[Walk]:
        return walks(
            self.air, {name: router.forwarder for name, router in self.routers.items()}, source, target
        )

    def _carry_traffic(self, node: str, now: float) -> None:
        router = self.routers[node]
        seconds, router.offered_until = now - router.offered_until, now
        if not seconds:
            return
        numbers, tables = router.forwarder.numbers if router.offers else {}, router.forwarder.tables
        flows: dict[tuple[Hop, ...], float] = defaultdict(float)
        for target in sorted(router.offers.keys() & numbers.keys()):
            offered, sent = router.shaper.send(numbers[target], router.offers[target], seconds)
            router.forwarder.offered[numbers[target]] += offered
            taken = self.walks(node, target)
            mbps = sent / seconds / 125_000 / sum(walk.weight for walk in taken)
            for walk in (walk for walk in taken if walk.fate == "delivered"):
                flows[tuple(zip(walk.nodes, walk.nodes[1:], walk.channels, strict=False))] += (
                    walk.weight * mbps
                )
        for hops, share in zip(flows, self.air.load.carry(node, flows, seconds, now), strict=True):
            arrived = self.routers[hops[-1][1]].shaper.arrived
            arrived[tables.number if tables else 0] += round(flows[hops] * share * seconds * 125_000)

    def _equip(self, index: int, node: Node) -> None:
        channels = self.scenario.channels or USUAL_CHANNELS
        indoor, model = self.scenario.indoor_channels or (), self.air.model
        channels = tuple(each for each in channels if not (node.outdoors and each in indoor))
        count = USUAL_RADIOS if node.radios is None else node.radios
        radios = count if isinstance(count, tuple) else (Radio(),) * count
        cabled = (
            link for link in self.scenario.links if link.wired and node.id in (link.source, link.target)
        )
        peers = sorted({end for link in cabled for end in (link.source, link.target)} - {node.id})
        if len(radios) + len(peers) > MAX_PORTS:
            raise InputError(f"node {node.id!r}: a live node has at most {MAX_PORTS} radios and cables")
        if len(node.id) > MAX_NODE_ID_LENGTH:
            raise InputError(
                f"node {node.id!r}: a live node's id has at most {MAX_NODE_ID_LENGTH} characters"
            )
        macs = (bytes([2, 0x4D, *index.to_bytes(3), place]).hex(":") for place in range(MAX_PORTS))
        for place, radio in enumerate(radios):
            own = tuple(each for each in radio.channels or channels if each in channels)
            port = SimulatedPort(node.id, f"mesh{place}", next(macs), frequencies=tuple(map(_mhz, own)))
            port.widths_mhz, port.power_limits = (
                model.widths_mhz(index, place),
                model.power_limits(index, own),
            )
            port.indoor_frequencies = tuple(_mhz(each) for each in own if each in indoor)
            self.air.add(port)
        for place, peer in enumerate(peers):
            self.air.add(SimulatedPort(node.id, f"eth{place}", next(macs), "wired", cable_to=peer))

    def _homes(self) -> tuple[int, ...]:
        """Choose, in each band, the channel that the most radios can hold."""
        able = Counter(mhz for port in self.air.by_mac.values() for mhz in port.frequencies)
        channels = sorted(self.scenario.channels or USUAL_CHANNELS, key=lambda channel: -able[_mhz(channel)])
        homes = {band_of(channel): _mhz(channel) for channel in reversed(channels)}
        return tuple(sorted(homes.values(), key=lambda mhz: -able[mhz]))


def controller_config(scenario: Scenario) -> ControllerConfig:
    """Return a config with the rules that the scenario states. Nodes and links are learnt from reports."""
    rules = {name: getattr(scenario, name) for name in Rules.model_fields.keys() & scenario.model_fields_set}
    if scenario.model == "exclusive":
        del rules["model"]
    if "widths_mhz" in rules:
        rules["widths_mhz"] = sorted({20, *scenario.widths_mhz})
    ranked = (demand for demand in scenario.demands if demand.mbps and not _is_declared(demand))
    return ControllerConfig(
        planning=PlanningConfig(**rules | {"keep_connected": True}),
        demands=tuple(
            OperatorDemand(**demand.model_dump(exclude={"id", "paths"}), id=demand.id.replace("->", "-"))
            for demand in ranked
        ),
    )


def _is_declared(demand: Demand) -> bool:
    """Only the operator gives priorities, so such demands go into the controller's config."""
    return demand.priority == 0


def _mhz(channel: int) -> int:
    mhz = mhz_of(channel)
    if mhz is None:
        raise InputError(f"channels: {channel} is no Wi-Fi channel, so no radio can hold it")
    return mhz
