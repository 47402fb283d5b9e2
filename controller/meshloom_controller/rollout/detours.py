"""The first answer to a lost link or node: the running plan without it, with no solve and no retune.

Flows that lose all their routes use the fallback tree until the repair, which may take seconds.
"""

from collections.abc import Collection
from itertools import pairwise

from meshloom_controller.effects import LayOut
from meshloom_controller.rollout.driver import RolloutDriver
from meshloom_controller.rollout.fit import lost_links, obstacle, off_channel, unbridged
from meshloom_controller.rollout.history import Deployment
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.links import Ends, ends_of
from meshloom_controller.state.mesh import Mesh


class Detours:
    def __init__(self, mesh: Mesh, driver: RolloutDriver) -> None:
        self._mesh = mesh
        self._driver = driver
        self._must_check = False
        self._tried: object = None
        self._was_added = False
        """The last detour went into another rollout, which may end before it is used."""
        self._base: Deployment | None = None
        """The plan for which a detour is being laid out."""

    @property
    def is_laying_out(self) -> bool:
        return self._base is not None

    @property
    def is_due(self) -> bool:
        # While sources are steered, it is about to change which plan runs.
        return self._must_check and not self.is_laying_out and self._driver.phase != "steer"

    def check(self) -> None:
        """Have the running plan checked for losses at the next chance."""
        self._must_check = True

    def request(self, present: Collection[str], now: float) -> LayOut | None:
        running, self._must_check = self._driver.running, False
        if running is None:
            return None
        if self._was_added and self._driver.is_free:
            self._was_added, self._tried = False, None
        layout = running.layout
        present = self._counted_as_present(layout, present)
        lost = lost_links(self._mesh, layout, now)
        lost.update(
            pair.nodes for pair in layout.port_pairs.values() if not all(end in present for end in pair.nodes)
        )
        if not lost or self._tried == (running.record.summary.id, lost) or _is_futile(layout, lost):
            return None
        self._tried, self._base = (running.record.summary.id, lost), running
        return _without(layout, lost, present)

    def on_layout(self, layout: Layout, present: Collection[str] | None, now: float) -> None:
        """`present` is None if the controller may no longer change the mesh."""
        base, self._base, driver = self._base, None, self._driver
        if base is None:
            return
        if (
            present is None
            or base is not driver.running
            or driver.phase == "steer"
            or obstacle(self._mesh, layout, self._counted_as_present(layout, present), now)
        ):
            self._must_check, self._tried = True, None
        elif not driver.is_free or not any(off_channel(self._mesh, *each) for each in layout.radios.items()):
            self._was_added = not driver.is_free
            driver.reroute(Deployment(base.record, layout, is_detour=True), now)

    def _counted_as_present(self, layout: Layout, present: Collection[str]) -> Collection[str]:
        """During a rollout, all nodes that get its orders count, since a retune can silence them briefly."""
        if self._driver.is_free:
            return present
        return (layout.radios.keys() & self._mesh.nodes.keys()).intersection(self._driver.ordered_nodes)


def _is_futile(layout: Layout, lost: Collection[Ends]) -> bool:
    """Say whether there is no way around the loss, so that a detour would only hold up the retune."""
    has_other_gateway = sum(bool(node.gateway) for node in layout.scenario.nodes) > 1
    return len(lost) == 1 and not has_other_gateway and bool(unbridged(layout, lost))


def _without(layout: Layout, lost: Collection[Ends], present: Collection[str]) -> LayOut:
    scenario = layout.scenario
    nodes = tuple(node for node in scenario.nodes if node.id in present)
    links = tuple(
        link
        for link in scenario.links
        if link.source in present and link.target in present and ends_of(link.source, link.target) not in lost
    )
    demands = tuple(each for each in scenario.demands if each.source in present and each.target in present)
    heard = tuple(pair for pair in scenario.interference.heard or () if all(end in present for end in pair))
    interference = scenario.interference.model_copy(update={"heard": heard})
    signals = tuple(
        each for each in scenario.signals or () if each.source in present and each.target in present
    )
    rest = {
        "nodes": nodes,
        "links": links,
        "demands": demands,
        "interference": interference,
        "signals": signals,
        "interferers": tuple(
            each for each in scenario.interferers or () if each.source in present and each.target in present
        ),
    }
    routes = tuple(
        route
        for route in layout.plan.routes
        if not any(ends_of(*hop) in lost for hop in pairwise(route.nodes))
    )
    return LayOut(
        scenario.model_copy(update=rest), layout.plan.model_copy(update={"routes": routes}), layout.wiring
    )
