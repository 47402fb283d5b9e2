"""The manual's steps to adopt Meshloom on a mesh that runs babeld, and to leave it again, under traffic."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.babel.contenders import PATIENCE_S, fixed_channels, under_babeld, wait_for_rest
from meshloom_testbed.bench.failover.outages import IN_FLIGHT_S, LoadedMesh, loaded
from meshloom_testbed.emulation.deployment import CONTROLLER_CONFIG, agent_config_of
from meshloom_testbed.emulation.errors import TestbedError
from meshloom_testbed.emulation.inventory import Inventory
from meshloom_testbed.emulation.options import Options
from meshloom_testbed.emulation.testbed import Testbed

BEFORE_CLEANING_S = 10.0
"""What the manual gives a router's neighbours to send around it."""


def adopt_and_leave(scenario: Scenario, seed: int, logs: Path | None) -> Iterator[str]:
    """Say for each step what it cost the traffic."""
    agent, controller = {"routing_daemon": "babeld"}, {"observe_only": True}
    with Testbed.up(scenario, agent=agent, controller=controller, logs=logs) as testbed:
        for node in scenario.nodes:
            testbed.kill_agent(node.id)
        with under_babeld(testbed, scenario, spread=True), loaded(testbed, scenario, seed) as mesh:
            mesh.wait_until_steady()
            began = time.monotonic()
            for step in _steps(mesh, scenario):
                mesh.wait_until_steady()
                ended = time.monotonic() - IN_FLIGHT_S
                yield f"{step}: {_cost(mesh, began, ended)}"
                began = ended


def _steps(mesh: LoadedMesh, scenario: Scenario) -> Iterator[str]:
    """Carry each step out, and then yield its name."""
    testbed, nodes = mesh.testbed, [node.id for node in scenario.nodes]
    for node in nodes:
        testbed.start(node)
    _proposal(testbed, len(nodes))
    yield "starting the agents"

    testbed.api("/api/commands/approve", "POST", {"plan_id": _proposal(testbed, len(nodes))})
    mesh.run(nodes[0], "sed", "-i", 's/"observe_only":true/"observe_only":false/', str(CONTROLLER_CONFIG))
    wait_for_rest(testbed)
    yield "approving the plan"

    testbed.kill_service("controller")
    testbed.start_service("controller")
    wait_for_rest(testbed)
    yield "ending observe-only mode"

    testbed.api("/api/commands/pause", "POST", {})
    for node, radios in fixed_channels(scenario, spread=True).items():
        for radio, channel in radios.items():
            testbed.api("/api/commands/pin", "POST", {"node": node, "radio": radio, "channel": channel})
    testbed.api("/api/commands/resume", "POST", {})
    wait_for_rest(testbed)
    yield "pinning the radios"

    testbed.kill_service("controller")
    for site in Inventory(scenario, Options()).sites:
        testbed.kill_agent(site.id)
        time.sleep(BEFORE_CLEANING_S)
        mesh.run(
            site.id, sys.executable, "-Pm", "meshloom_agent", "--config", str(agent_config_of(site)), "clean"
        )
    yield "stopping and cleaning each router"


def _proposal(testbed: Testbed, nodes: int) -> int:
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        time.sleep(1)
        status = testbed.api("/api/status")
        is_final = status["proposed_plan_id"] and not status["solving"]
        if is_final and len(testbed.plan().radios) == nodes:
            return int(status["proposed_plan_id"])
    raise TestbedError(f"the controller proposed no plan for all nodes in {PATIENCE_S} s")


def _cost(mesh: LoadedMesh, began: float, ended: float) -> str:
    lost = sum(len(stream.losses(began, ended)) for stream in mesh.streams)
    gap = f", and a flow stopped for {mesh.longest_gap_s(began, ended):.2f} s" if lost else ""
    return f"{lost} packets lost in {ended - began:.0f} s{gap}"
