"""The agent's logic. Sockets and clocks stay outside: inputs come with the time, and outputs go back."""

import math
from random import Random

from meshloom_agent.backends import Echoes, Forwarder, Radios, Shaper
from meshloom_agent.logic.follower import Follower
from meshloom_agent.logic.link_meter import LinkMeter
from meshloom_agent.logic.link_watch import LinkWatch
from meshloom_agent.logic.neighbours import Neighbour, Neighbours
from meshloom_agent.logic.parents import Parents
from meshloom_agent.logic.recovery import Recovery
from meshloom_agent.logic.report import describe_ports
from meshloom_agent.logic.traffic import TrafficControl
from meshloom_agent.logic.tuner import Tuner
from meshloom_agent.outputs import Log, Output, Parent, Remember, SendHello, SendReport
from meshloom_agent.settings import Settings
from meshloom_schemas import codec
from meshloom_schemas.wire import Desired, Directory, Hello, Limits, Report, Running, Uplink

LEAST_REPORT_GAP_S = 0.15
PROBES_PER_DISCOVERY = 2


class Agent:
    """One node's probing, reporting, retuning and recovery."""

    def __init__(
        self,
        settings: Settings,
        radios: Radios,
        forwarder: Forwarder,
        *,
        boot: str,
        now: float,
        snapshot: bytes | None = None,
        echoes: Echoes | None = None,
        shaper: Shaper | None = None,
    ) -> None:
        timing = settings.timing
        self.settings = settings
        self._work_at = now
        """When there is next more to do than to send echoes."""
        self._boot = boot
        self._neighbours = Neighbours(timing.dead_after_s)
        self._parents = Parents(boot[:8], 2 * timing.dead_after_s)
        self._tuner = Tuner(radios, self._neighbours, settings.home_mhz, timing.revert_after_s)
        self._follower = Follower(self._tuner, forwarder, timing)
        self._recovery = Recovery(self._tuner, self._follower, self._neighbours, timing, Random(boot), now)
        self._links = LinkWatch(self._neighbours, echoes, timing, needs_agents=bool(settings.routing_daemon))
        self._traffic = TrafficControl(self._follower, forwarder, shaper, timing.probe_s)
        self._link_meter = LinkMeter()
        self._outputs: list[Output] = []
        self._connected = False
        self._beat = self._sequence = 0
        self._probe_at = self._read_at = self._sample_at = self._sampled_at = now
        # Until the neighbours have answered, a report would call every link dead.
        self._may_report_at = now + timing.dead_after_s
        self._report_due = True
        self._last_status: tuple[Running, int, bool] | None = None
        self._tuner.read()
        if snapshot:
            self._resume(snapshot, now)

    @property
    def wake_at(self) -> float:
        """When `step` must next be called. Inputs may bring it forward."""
        return min(self._work_at, self._links.wake_at)

    @property
    def parent(self) -> Parent | None:
        return self._parents.parent

    @property
    def port_names(self) -> list[str]:
        return [port.name for port in self._tuner.ports.values()]

    def on_desired(self, state: Desired, now: float) -> None:
        if self._follower.on_desired(state, now):
            self._work_at = now

    def on_directory(self, directory: Directory, now: float) -> None:
        if self._follower.on_directory(directory):
            self._work_at = now

    def on_limits(self, limits: Limits, now: float) -> None:
        self._traffic.on_limits(limits, now)
        self._sample_at = min(self._sample_at, self._sampled_at + self._interval_s(now))
        self._work_at = now

    def on_broker(self, connected: bool, now: float) -> None:
        self._connected = self._report_due = connected
        self._work_at = now

    def on_removal(self, now: float) -> None:
        """Something that forwarding needs may have been taken out of the kernel."""
        self._follower.repair_soon(now)
        self._work_at = min(self._work_at, self._follower.wake_at)

    def on_hello(self, port_name: str, hello: Hello, now: float) -> None:
        if hello.mac in self._tuner.ports:
            return
        if hello.uplink and self.settings.in_band:
            self._parents.hear(hello.uplink, now)
            if self.parent is None:
                self._work_at = now
        if sender := self._neighbours.hear(port_name, hello, now):
            self._probe([sender], now)
            self._work_at = now

    def step(self, now: float) -> list[Output]:
        if self._links.wake_at <= now < self._work_at:
            self._watch_links(now)
        else:
            self._work(now)
        outputs, self._outputs = self._outputs, []
        return outputs

    def _work(self, now: float) -> None:
        if (stalled_s := now - self._probe_at) > self.settings.timing.probe_s:
            self._neighbours.excuse(stalled_s, now)
        self._neighbours.expire(now)
        self._follower.step(now)
        self._track_parent(now)
        self._update_radios(now)
        self._links.follow(self._follower.tables, self._tuner.ports, now)
        if now >= self._probe_at:
            self._links.read_load()
        self._watch_links(now)
        self._outputs += self._links.check_block_ack(now)
        self._follower.install(now)
        if now >= self._probe_at:
            self._probe_all(now)
        self._outputs += self._traffic.step(now)
        self._report_due |= self._traffic.take_news(now)
        if now >= self._sample_at:
            self._sample(now)
        self._report(now)
        if self._follower.unsaved:
            self._follower.unsaved = False
            self._outputs.append(Remember(self._follower.snapshot()))
        report_at = self._may_report_at if self._report_due and self._connected else math.inf
        self._work_at = min(self._probe_at, self._sample_at, self._follower.wake_at, report_at)

    def _watch_links(self, now: float) -> None:
        faults = self._links.faults
        self._outputs += self._links.step(now)
        self._follower.set_down(self._links.down, now)
        self._report_due |= faults != self._links.faults

    def _resume(self, snapshot: bytes, now: float) -> None:
        try:
            self._follower.resume(snapshot, now)
        except codec.WireError as error:
            self._outputs.append(Log("warning", f"ignoring the saved state, which is damaged: {error}"))

    def _track_parent(self, now: float) -> None:
        if self.settings.in_band:
            before = self._parents.offer
            steady = [port.name for port in self._tuner.ports.values() if port.role != "radio"]
            self._parents.choose(self._neighbours, steady, now)
            after = self._parents.offer
            if (before and before.path) != (after and after.path):
                # Nodes that relay through this one need the new path at once.
                self._probe([each for each in self._neighbours if each.alive], now)
        cut_off = self.settings.in_band and self.parent is None
        if log := self._recovery.cut_off(now) if cut_off else self._recovery.in_contact(self.parent, now):
            self._outputs.append(log)

    def _update_radios(self, now: float) -> None:
        timing = self.settings.timing
        # A new neighbour's capacity should be in the report that announces it.
        if self._neighbours.changed:
            self._read_at = min(self._read_at, self._may_report_at)
        if now >= min(self._read_at, self._sample_at):
            self._read(now)
        if self._tuner.enforce(now):
            self._read(now)
            self._tuner.enforce(now)
            self._discover()
        if self._tuner.settling:
            self._read_at = min(self._read_at, now + timing.probe_s / 2)

    def _read(self, now: float) -> None:
        self._tuner.read()
        self._read_at = math.inf
        for port in self._tuner.ports.values():
            for mac in sorted(port.stations.keys() - self._tuner.ports.keys()):
                # A probe to a station that has not peered would be dropped before it is sent.
                if port.stations[mac].peered:
                    self._neighbours.note(port.name, mac, now)

    def _interval_s(self, now: float) -> float:
        return self.settings.timing.report_s * self._traffic.interval_share(now)

    def _sample(self, now: float) -> None:
        self._sampled_at, self._sample_at = now, now + self._interval_s(now)
        self._report_due = True
        self._traffic.end_interval(now)
        self._link_meter.update(self._tuner.ports.values())

    @property
    def _forwards(self) -> bool:
        return self._follower.tables is not None

    def _offer(self) -> Uplink | None:
        if self.settings.in_band:
            return self._parents.offer
        return Uplink((self._boot[:8],), self._beat, self._connected)

    def _probe_all(self, now: float) -> None:
        self._probe_at = now + self.settings.timing.probe_s
        self._beat += 1
        self._probe(list(self._neighbours), now)
        if self._beat % PROBES_PER_DISCOVERY == 1:
            self._discover()

    def _probe(self, neighbours: list[Neighbour], now: float) -> None:
        macs = {port.name: mac for mac, port in self._tuner.ports.items()}
        offer = self._offer()
        for neighbour in neighbours:
            if mac := macs.get(neighbour.port):
                hello = Hello(mac, True, self._neighbours.hears(neighbour, now), offer, self._forwards)
                self._outputs.append(SendHello(neighbour.port, neighbour.mac, hello))

    def _discover(self) -> None:
        offer = self._offer()
        for mac, port in self._tuner.ports.items():
            self._outputs.append(
                SendHello(port.name, None, Hello(mac, uplink=offer, forwards=self._forwards))
            )

    def _report(self, now: float) -> None:
        running = self._follower.running()
        status = (running, self._tuner.moves, self._tuner.visit is None)
        if running.error and (self._last_status is None or self._last_status[0].error != running.error):
            self._outputs.append(Log("warning", running.error))
        self._report_due |= status != self._last_status or self._neighbours.changed
        self._last_status = status
        if now < self._may_report_at:
            return
        self._neighbours.changed = False
        if not (self._report_due and self._connected):
            return
        self._report_due, self._may_report_at = False, now + LEAST_REPORT_GAP_S
        self._sequence += 1
        report = Report(
            boot=self._boot,
            sequence=self._sequence,
            interval_s=self.settings.timing.report_s,
            ports=describe_ports(self._tuner, self._neighbours, self._links.faults, self._link_meter),
            running=running,
            traffic=self._traffic.meter.traffic(self.settings.demands, self._follower.directory),
            prefixes=self.settings.prefixes,
            position=self.settings.position,
            in_band=self.settings.in_band,
            label=self.settings.label,
            outdoors=self.settings.outdoors,
            arrivals=self._traffic.meter.arrivals(self._follower.directory),
            shaping=self._traffic.shaping,
        )
        self._outputs.append(SendReport(report))
