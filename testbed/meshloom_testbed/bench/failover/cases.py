"""The experiments. Each brings a mesh up, breaks it, and returns its findings by row of the table."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from meshloom_schemas.config import TimingConfig
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.babel.contenders import babeld, meshloom
from meshloom_testbed.bench.failover.outages import LoadedMesh, Outage, loaded
from meshloom_testbed.emulation.options import Control

REPAIR_S = 5.0
"""Long enough for the controller to hear of a cut and to roll its repair out."""
CUTS_IN_A_ROW = 3
LOSS = 0.2


@dataclass(frozen=True, slots=True)
class Settings:
    cuts: int
    loss_s: float
    seed: int


@dataclass(slots=True)
class Findings:
    outages: dict[str, list[Outage]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)


def under_meshloom(scenario: Scenario, settings: Settings, control: Control) -> Findings:
    found = Findings()
    with meshloom(scenario, control=control) as testbed, loaded(testbed, scenario, settings.seed) as mesh:
        for _ in range(settings.cuts):
            if link := mesh.protected_link():
                found.outages[f"link, {control}, controller alive"].append(mesh.cut(link, REPAIR_S))
                testbed.restore(*link)
                _wait_for_rest(mesh)
        testbed.kill_service("controller")
        _cut_and_restore(mesh, settings.cuts, found.outages[f"link, {control}, controller dead"])
        if relay := mesh.protected_relay():
            found.outages[f"relay, {control}, controller dead"].append(mesh.kill(relay))
        found.notes.append(f"{len(mesh.unprotected)} loaded links had no way around, and were not cut")
    return found


def beside_babeld(scenario: Scenario, settings: Settings) -> Findings:
    """Each cut is on the way that the traffic took after the one before, and none is mended."""
    found = Findings()
    with meshloom(scenario, beside_babeld=True) as testbed, loaded(testbed, scenario, settings.seed) as mesh:
        testbed.kill_service("controller")
        for count in range(1, CUTS_IN_A_ROW + 1):
            if link := mesh.protected_link():
                found.outages[f"cut {count} in a row, beside babeld, controller dead"].append(mesh.cut(link))
    return found


def under_babeld(scenario: Scenario, settings: Settings) -> Findings:
    found = Findings()
    with babeld(scenario, spread=True) as testbed, loaded(testbed, scenario, settings.seed) as mesh:
        _cut_and_restore(mesh, settings.cuts, found.outages["link, babeld alone"])
    return found


def under_loss(scenario: Scenario, settings: Settings) -> Findings:
    with meshloom(scenario) as testbed, loaded(testbed, scenario, settings.seed) as mesh:
        _wait_for_rest(mesh)
        links = set(map(frozenset, mesh.loaded_links()))

        def counts() -> tuple[int, int]:
            logs = (testbed.log(node.id) for node in scenario.nodes)
            return testbed.service_log("controller").count("rolling out"), sum(
                log.count("avoiding") for log in logs
            )

        before = counts()
        for link in links:
            testbed.degrade(*link, loss=LOSS)
        time.sleep(settings.loss_s)
        rollouts, detours = (now - then for now, then in zip(counts(), before, strict=True))
    cause = f"{settings.loss_s:g} s with {LOSS:.0%} of frames lost on all {len(links)} loaded links"
    return Findings(notes=[f"{cause}: {rollouts} rollouts, {detours} detours taken"])


def _cut_and_restore(mesh: LoadedMesh, cuts: int, outages: list[Outage]) -> None:
    for _ in range(cuts):
        if link := mesh.protected_link():
            outages.append(mesh.cut(link))
            mesh.testbed.restore(*link)
            time.sleep(1)


def _wait_for_rest(mesh: LoadedMesh) -> None:
    """A link that returns is planned with once nothing has changed for `settle_s`."""
    time.sleep(TimingConfig().settle_s + 1)
    mesh.testbed.wait_until_in_sync()


CASES: dict[str, Callable[[Scenario, Settings], Findings]] = {
    "management": partial(under_meshloom, control="management"),
    "in-band": partial(under_meshloom, control="in-band"),
    "beside-babeld": beside_babeld,
    "babeld": under_babeld,
    "loss": under_loss,
}
