"""What the controller makes of a link that passes hellos and little else."""

from meshloom_agent.logic.link_watch import LinkWatch
from meshloom_schemas.wire import LinkFault
from tests.support.worlds import converged, mesh, settle


def test_a_link_that_drops_large_frames_loses_its_routes_and_is_named(monkeypatch):
    world = converged(mesh("abca", demands=[("ab", 3)]))
    step, at_b = LinkWatch.step, {port.mac for port in world.mesh.air.ports["b"]}

    def find_fault(watch, now):
        logs = step(watch, now)
        if watch is world.mesh.routers["a"].agent._links:
            watch.faults = {link: LinkFault.DROPS_LARGE for link in watch._links if link[1] in at_b}
        return logs

    monkeypatch.setattr(LinkWatch, "step", find_fault)
    world.run(20)
    settle(world)
    assert {walk.nodes for walk in world.mesh.walks("a", "b")} == {("a", "c", "b")}
    (warning,) = world.controller.view(world.now).warnings
    assert warning.text.startswith("link a - b is avoided: it drops full-size frames")
