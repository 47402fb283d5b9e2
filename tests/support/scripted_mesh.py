"""The controller's picture of a mesh, fed with reports that a test dictates. No agent runs."""

from itertools import count, pairwise

from meshloom_controller.rollout.driver import RolloutDriver
from meshloom_controller.rollout.history import History
from meshloom_controller.rollout.layout import lay_out
from meshloom_controller.rollout.outbox import Outbox
from meshloom_controller.state.links import ends_of
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.presence import present
from meshloom_controller.state.records import Intent, Memory
from meshloom_controller.state.scenario import build_scenario
from meshloom_schemas.config import ControllerConfig, OperatorDemand
from meshloom_schemas.plan import Plan, Route
from meshloom_schemas.wire import Peer, Port, Report, Running

FREQUENCIES = (5180, 5200, 5220)


def mac(node):
    return f"02:00:00:00:00:{ord(node):02x}"


class ScriptedMesh:
    """One-letter nodes with one radio each, joined in chains such as "abc". All start on channel 36."""

    def __init__(self, *chains, in_band="", **config):
        self.now = 100.0
        self.events = []
        self.mesh = Mesh(ControllerConfig(**config), Memory(controller="store"), self.events.append, self.now)
        self.links = {ends_of(*hop) for chain in chains for hop in pairwise(chain)}
        self.mhz = dict.fromkeys(sorted(set("".join(chains))), 5180)
        self.running = dict.fromkeys(self.mhz, Running())
        self._in_band = in_band
        self._sequence = count(1)
        self.report()
        self.mesh.take_events()

    def report(self, nodes=None, *, mbps=20.0, **fields):
        for node in nodes or self.mhz:
            heard = (other for other in self.mhz if ends_of(node, other) in self.links)
            peers = tuple(
                Peer(mac(other), True, mbps) for other in heard if self.mhz[other] == self.mhz[node]
            )
            radio = Port(mac(node), "mesh0", "radio", self.mhz[node], 5180, FREQUENCIES, peers=peers)
            usual = {"boot": "boot", "interval_s": 5.0, "ports": (radio,), "running": self.running[node]}
            report = Report(sequence=next(self._sequence), in_band=node in self._in_band, **usual | fields)
            assert self.mesh.on_report(node, report, self.now)

    def cut(self, ends, *, seen_by=None):
        self.links.remove(ends_of(*ends))
        self.report(ends if seen_by is None else seen_by)

    def restore(self, ends):
        self.links.add(ends_of(*ends))
        self.report(ends)

    def link(self, ends):
        return self.mesh.links.find(ends_of(*ends), 5180)

    def said(self, kind):
        return [event.text for event in self.events if event.kind == kind]

    def layout(self, path, channel=36):
        """Lay out a plan with every radio on one channel, and one demand on this path."""
        demand = OperatorDemand(id="d", source=path[0], target=path[-1], mbps=2)
        scenario, wiring = build_scenario(self.mesh, self.mhz, Intent(demands=(demand,)), self.now)
        route = Route(demand="d", mbps=2, nodes=tuple(path), channels=(channel,) * (len(path) - 1))
        plan = Plan(channels_used=1, radios=dict.fromkeys(self.mhz, (channel,)), routes=(route,))
        return lay_out(scenario, plan, wiring)


class ScriptedRollouts(ScriptedMesh):
    """Adds the rollout driver, with a first plan that runs on `path`."""

    def __init__(self, *chains, path, **options):
        super().__init__(*chains, **options)
        self.outbox = Outbox(Memory(controller="store"))
        self.history = History(0, self.events.append)
        self.first = self.history.add(self.layout(path), ["a test"], None)
        self.driver = RolloutDriver(self.mesh, self.outbox, self.history, self.first, self.events.append)

    def begin(self, path, channel=36):
        target = self.history.add(self.layout(path, channel), ["a test"], self.driver.running.record)
        self.driver.begin(target, self.now)
        return target

    def answer(self, nodes=None, status="applied", **fields):
        """Let nodes report on their latest state, and return the phase that the rollout is in then."""
        self.outbox.flush(self.now)
        for node in nodes or self.mhz:
            state = self.outbox.states[node]
            self.running[node] = Running(state.epoch, state.version, state.digest, status, **fields)
            if status == "applied":
                self.mhz[node] = state.radios[0].mhz
        self.report(nodes)
        return self.wait(0)

    def wait(self, seconds):
        self.now += seconds
        self.driver.advance(present(self.mesh), self.now)
        return self.driver.phase

    def reach(self, phase):
        for _ in range(4):
            if self.driver.phase != phase:
                self.answer()
        assert self.driver.phase == phase

    def outcome(self, target):
        summary = self.history.take_unsaved()[target.record.summary.id].summary
        return summary.outcome, summary.note

    def ordered_mhz(self):
        return {state.radios[0].mhz for state in self.outbox.states.values()}

    def first_hop(self, node):
        """Return the node to which a source is told to send its flow."""
        hop = self.outbox.states[node].tables.flows[0].paths[0].hops[0]
        return next(name for name in self.mhz if mac(name) == hop.to)

    def relays(self):
        return "".join(node for node, state in sorted(self.outbox.states.items()) if state.tables.relays)

    def avoided(self):
        found = {node: self.mesh.quarantine.avoided(mac(node), self.now) for node in self.mhz}
        return {node: each for node, each in found.items() if each}
