"""The demo's output, and its scripted link failure."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from itertools import pairwise

import networkx as nx

from meshloom_controller.control.controller import Controller
from meshloom_controller.effects import Event
from meshloom_controller.state.links import Ends, ends_of
from meshloom_controller.state.records import PlanRecord
from meshloom_controller.text import printable
from meshloom_testbed.demo.link_control import LinkControl
from meshloom_testbed.simulated.mesh import SimulatedMesh

LOOK_EVERY_S = 0.25
MOST_SHOWN = 3


class ProgressPrinter:
    def __init__(self, mesh: SimulatedMesh) -> None:
        self._mesh = mesh
        self._began = time.monotonic()
        self._learning = True
        self._announced = 0

    def say(self, text: str) -> None:
        print(f"{time.monotonic() - self._began:6.1f} s  {printable(text)}", flush=True)

    def on_event(self, event: Event) -> None:
        # While the mesh is first learnt, one summary line replaces the events for each node and link.
        if event.kind in ("rollout_step", "mode_changed") or (
            self._learning and event.kind in ("node_online", "link_up")
        ):
            return
        self.say(f"  controller: {event.text}")

    async def until_in_sync(
        self, core: Controller, wanted: Callable[[PlanRecord], bool] = lambda _: True
    ) -> PlanRecord:
        """Wait until every agent runs a new plan that is `wanted`, and say so."""
        total = len(self._mesh.routers)
        while True:
            view, running = core.view(time.monotonic()), core.running
            if self._learning and (view.solving or running):
                self._learning = False
                self.say(f"The controller has learnt {len(view.nodes)} nodes and {len(view.links)} links.")
            in_sync = sum(node.in_sync for node in view.nodes)
            if running and running.summary.id > self._announced and in_sync == total and wanted(running):
                self._announced = running.summary.id
                self._describe(running)
                return running
            await asyncio.sleep(LOOK_EVERY_S + total / 500)

    async def fail_and_heal(self, core: Controller, links: LinkControl, running: PlanRecord) -> None:
        link = _busiest_link(running)
        if link is None:
            self.say("No route uses a link, so there is none worth cutting.")
            return
        crossing = (route for route in running.plan.routes if link in map(_ends, pairwise(route.nodes)))
        hit = list(dict.fromkeys((route.nodes[0], route.nodes[-1]) for route in crossing))[:MOST_SHOWN]
        self._show_paths(hit)
        links.set_cut(*link, True)
        self._show_paths(hit)
        await self.until_in_sync(core, lambda record: not _has_link(record, link))
        self._show_paths(hit)
        links.set_cut(*link, False)
        await self.until_in_sync(core, lambda record: _has_link(record, link))

    def _describe(self, record: PlanRecord) -> None:
        plan, total = record.plan, len(self._mesh.routers)
        channels = sorted({channel for held in plan.radios.values() for channel in held if channel})
        pairs = {(route.nodes[0], route.nodes[-1]) for route in plan.routes}
        fates = Counter(walk.fate for pair in pairs for walk in self._mesh.walks(*pair))
        self.say(f"All {total} agents are in sync with plan {record.summary.id}.")
        self.say(
            f"  Channels: {', '.join(map(str, channels)) or 'none'}. Planned in {plan.solve_seconds:.2f} s."
        )
        self.say(
            f"  One packet down each route in their tables: {fates['delivered']} of {fates.total()} arrive."
        )

    def _show_paths(self, pairs: list[tuple[str, str]]) -> None:
        for source, target in pairs:
            for walk in self._mesh.walks(source, target):
                hops = zip(walk.channels, walk.nodes[1:], strict=True)
                path = "".join(f" -{channel or 'cable'}- {node}" for channel, node in hops)
                self.say(f"  {source} to {target}: {source}{path} ({walk.fate.replace('_', ' ')})")


def _ends(hop: tuple[str, str]) -> Ends:
    return ends_of(*hop)


def _has_link(record: PlanRecord, link: Ends) -> bool:
    return any(ends_of(each.source, each.target) == link for each in record.scenario.links)


def _busiest_link(record: PlanRecord) -> Ends | None:
    """Prefer one that the mesh can route around."""
    graph: nx.Graph[str] = nx.Graph((link.source, link.target) for link in record.scenario.links)
    bridges = {ends_of(*bridge) for bridge in nx.bridges(graph)}
    load: dict[Ends, float] = {}
    for route in record.plan.routes:
        for link in map(_ends, pairwise(route.nodes)):
            load[link] = load.get(link, 0.0) + route.mbps
    return max(load, key=lambda link: (link not in bridges, load[link]), default=None)
