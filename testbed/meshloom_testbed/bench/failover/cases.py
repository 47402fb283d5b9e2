"""The experiments. Each brings a mesh up, breaks it, and returns its findings by row of the table."""

import random
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.babel.contenders import babeld, meshloom, wait_for_rest
from meshloom_testbed.bench.failover.adoption import adopt_and_leave
from meshloom_testbed.bench.failover.outages import Outage, loaded, loaded_links
from meshloom_testbed.emulation.options import Control
from meshloom_testbed.emulation.testbed import Testbed
from meshloom_testbed.emulation.traffic import Flow, received_mbps, streams

REPAIR_S = 5.0
"""Long enough for the controller to hear of a cut and to roll its repair out."""
CUTS_IN_A_ROW = 3
GATEWAYS = 3
LOSS = 0.2
FLOOD_MBPS, FLOOD_S = 20.0, 30.0


@dataclass(frozen=True, slots=True)
class Settings:
    cuts: int
    loss_s: float
    seed: int
    logs: Path | None = None


@dataclass(slots=True)
class Findings:
    outages: dict[str, list[Outage]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)

    def add(self, row: str, outage: Outage | None) -> None:
        if outage:
            self.outages[row].append(outage)
            print(f"  {row}: {outage}", file=sys.stderr, flush=True)
        else:
            self.notes.append(f"nothing that carried traffic had a way around it for the row '{row}'")


def under_meshloom(scenario: Scenario, settings: Settings, control: Control) -> Findings:
    found, scenario = Findings(), _with_gateways(scenario, settings.seed)
    with (
        meshloom(scenario, control=control, logs=settings.logs) as testbed,
        loaded(testbed, scenario, settings.seed, internet=True) as mesh,
    ):
        links = [("link", mesh.cut_link)] * settings.cuts + [("large frames", mesh.drop_large_frames)]
        routers = [("relay", mesh.kill_relay), ("gateway", mesh.kill_gateway)]
        # A router that is switched off stays off, so the controller must plan without it before the next.
        rounds = [("dead", links), *(("alive", [each]) for each in links + routers)]
        for controller, failures in rounds + [("dead", [each]) for each in routers]:
            testbed.start_service("controller")
            wait_for_rest(testbed)
            if controller == "dead":
                testbed.kill_service("controller")
            mesh.watch_s = REPAIR_S if controller == "alive" else 0.0
            for name, fail in failures:
                found.add(f"{name}, {control}, controller {controller}", fail())
        found.notes.append(f"{len(mesh.unprotected)} loaded links had no way around, and were not cut")
    return found


def beside_babeld(scenario: Scenario, settings: Settings) -> Findings:
    """Each cut is on the way that the traffic took after the one before, and none is mended."""
    found = Findings()
    with (
        meshloom(scenario, beside_babeld=True, logs=settings.logs) as testbed,
        loaded(testbed, scenario, settings.seed) as mesh,
    ):
        wait_for_rest(testbed)
        testbed.kill_service("controller")
        for count in range(1, max(CUTS_IN_A_ROW, settings.cuts) + 1):
            outage = mesh.cut_link(restore=False)
            found.add(f"cut {count} in a row, beside babeld, controller dead", outage)
            if outage and outage.seconds is None:
                break
    return found


def under_babeld(scenario: Scenario, settings: Settings) -> Findings:
    found = Findings()
    with babeld(scenario, spread=True) as testbed, loaded(testbed, scenario, settings.seed) as mesh:
        for _ in range(settings.cuts):
            found.add("link, babeld alone", mesh.cut_link())
        found.add("relay, babeld alone", mesh.kill_relay())
    return found


def adoption(scenario: Scenario, settings: Settings) -> Findings:
    return Findings(notes=list(adopt_and_leave(scenario, settings.seed, settings.logs)))


def under_loss(scenario: Scenario, settings: Settings) -> Findings:
    with meshloom(scenario, logs=settings.logs) as testbed, loaded(testbed, scenario, settings.seed):
        wait_for_rest(testbed)
        links = set(map(frozenset, loaded_links(testbed)))

        def counts() -> tuple[int, int]:
            return testbed.service_log("controller").count("rolling out"), _detours_taken(testbed, scenario)

        before = counts()
        for link in links:
            testbed.degrade(*link, loss=LOSS)
        time.sleep(settings.loss_s)
        rollouts, detours = (now - then for now, then in zip(counts(), before, strict=True))
    cause = f"{settings.loss_s:g} s with {LOSS:.0%} of frames lost on all {len(links)} loaded links"
    return Findings(notes=[f"{cause}: {rollouts} rollouts, {detours} detours taken"])


def saturated(scenario: Scenario, settings: Settings) -> Findings:
    """Without the controller, which would limit the sources and move the routes."""
    found = Findings()
    with meshloom(scenario, logs=settings.logs) as testbed:
        wait_for_rest(testbed)
        testbed.kill_service("controller")
        before = _detours_taken(testbed, scenario)
        floods = [Flow(each.source, each.target, FLOOD_MBPS) for each in scenario.demands if each.mbps]
        with streams(testbed, floods) as running:
            share = sum(received_mbps(running, FLOOD_S)) / (FLOOD_MBPS * max(len(floods), 1))
        detours = _detours_taken(testbed, scenario) - before
        found.notes.append(f"{FLOOD_S:g} s of floods, of which {share:.0%} arrived: {detours} detours taken")
        with loaded(testbed, scenario, settings.seed) as mesh:
            found.add("half of all frames lost, controller dead", mesh.add_heavy_loss())
    return found


def _detours_taken(testbed: Testbed, scenario: Scenario) -> int:
    return sum(testbed.log(node.id).count("avoiding") for node in scenario.nodes)


def _with_gateways(scenario: Scenario, seed: int) -> Scenario:
    """Draw gateways, unless the scenario has some."""
    if any(node.gateway for node in scenario.nodes):
        return scenario
    drawn = random.Random(seed).sample(scenario.nodes[1:], min(GATEWAYS, len(scenario.nodes) // 4))
    nodes = tuple(node.model_copy(update={"gateway": node in drawn}) for node in scenario.nodes)
    return scenario.model_copy(update={"nodes": nodes})


CASES: dict[str, Callable[[Scenario, Settings], Findings]] = {
    "management": partial(under_meshloom, control="management"),
    "in-band": partial(under_meshloom, control="in-band"),
    "beside-babeld": beside_babeld,
    "babeld": under_babeld,
    "adoption": adoption,
    "saturation": saturated,
    "loss": under_loss,
}
