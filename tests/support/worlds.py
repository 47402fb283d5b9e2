"""Small simulated meshes for tests of the controller's and the agent's logic."""

from itertools import pairwise, permutations

from meshloom_controller.commands import PinRadio
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.faults.invariants import why_not_converged
from meshloom_testbed.faults.world import World


def mesh(*chains, demands=(), radios=2, channels=(36, 40, 44, 48), mbps=20, **rules):
    """Build a scenario from chains of one-letter nodes, such as "abc", and demands such as ("ac", 5)."""
    counts = radios if isinstance(radios, dict) else {}
    usual = 2 if counts else radios
    return Scenario.model_validate(
        {
            # Under these rules a test can work its rates out by hand.
            "model": "shared",
            "sharing": "most",
            "objective": "channels",
            "channels": channels,
            "nodes": [
                {"id": name, "radios": counts.get(name, usual)} for name in sorted(set("".join(chains)))
            ],
            "links": [
                {"source": a, "target": b, "mbps": mbps} for chain in chains for a, b in pairwise(chain)
            ],
            "demands": [
                {"id": ends, "source": ends[0], "target": ends[1], "mbps": rate} for ends, rate in demands
            ],
            **rules,
        }
    )


def settle(world, seconds=300):
    """Run until the mesh has been converged for a while."""
    deadline = world.now + seconds
    while True:
        world.run_until(lambda: not why_not_converged(world), deadline - world.now)
        rollouts = len(said(world, "rollout_started"))
        world.run(10)
        if not why_not_converged(world) and rollouts == len(said(world, "rollout_started")):
            return world
        assert world.now < deadline, "\n".join([str(why_not_converged(world)), *world.log[-40:]])


def converged(scenario, **options):
    return settle(World(scenario, **options))


def said(world, kind):
    return [event.text for event in world.events if event.kind == kind]


def retunes(world):
    return sum(port.retunes for port in world.mesh.air.by_mac.values())


def channels(world):
    return {node: [port.mhz for port in ports] for node, ports in world.mesh.air.ports.items()}


def port(world, node, name):
    return world.mesh.routers[node].radios.ports[name]


def pin(world, *pins):
    """Pin radios, each given as (node, interface, channel)."""
    for node, name, channel in pins:
        world.controller.command(PinRadio(node, name, channel), world.now)


def delivers(world, source, target):
    return all(walk.fate == "delivered" for walk in world.mesh.walks(source, target))


def run_lossless(world, seconds, pairs=None):
    """Run, and check at every tick that packets between these pairs (by default, all) arrive."""
    deadline = world.now + seconds
    while world.now < deadline:
        world.tick()
        for source, target in pairs or permutations(world.mesh.routers, 2):
            assert delivers(world, source, target), "\n".join([f"{source} to {target}", *world.log[-20:]])


def node_view(world, name):
    return next(node for node in world.controller.view(world.now).nodes if node.id == name)
