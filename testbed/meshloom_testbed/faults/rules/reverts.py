"""An in-band node that a retune cuts off goes back to its earlier channels and tables in time."""

import math
from collections import Counter
from dataclasses import dataclass

from meshloom_schemas.wire import Desired, Tables
from meshloom_testbed.faults.rules.rule import Rule
from meshloom_testbed.faults.world import TICK_S, World
from meshloom_testbed.simulated.mesh import Router

CHANNELS_BACK = "a node that a retune cut off is back on its channels"
TABLES_BACK = "a node that a retune cut off is back on its tables"

LATENESS_S = 4 * TICK_S
WATCHED_PERIODS = 7
"""An agent blames a retune for a lost contact for eight revert periods. The last is left as a margin."""


@dataclass(slots=True)
class Retune:
    """A change of channels that the controller has not confirmed yet."""

    state: Desired
    due_at: float
    channels_before: dict[str, int | None]
    tables_before: list[Tables | None]
    """When the retune was first ordered: those installed, and those ordered last, which may not be yet."""
    contact_at: float
    has_moved: bool = False


class Reverts(Rule):
    def __init__(self, world: World, judged: Counter[str]) -> None:
        super().__init__(world, judged)
        self._newest: dict[str, Desired] = {}
        self._retunes: dict[str, Retune] = {}
        self._misread_at: dict[str, float] = {}
        """When each radio last showed a channel that it was not on."""

    def on_desired(self, node: str, state: Desired) -> None:
        router, last, now = self._world.mesh.routers[node], self._newest.get(node), self._world.now
        if not router.settings.in_band or (
            last and (state.epoch, state.version) <= (last.epoch, last.version)
        ):
            return
        self._newest[node] = state
        earlier, shown = self._retunes.pop(node, None), _shown(router)
        is_repeat = earlier is not None and earlier.state.radios == state.radios
        if earlier and is_repeat and now >= earlier.due_at:
            # Only a state without a timer confirms the retune.
            if state.retune_after_s:
                self._retunes[node] = earlier
            return
        # Putting a radio back where it was told to be long ago is a repair, not a change.
        changes = set(state.radios).difference(last.radios if last and not is_repeat else ())
        if any(shown[each.mac] != each.mhz for each in changes):
            due_at = min(now + state.retune_after_s, earlier.due_at if earlier and is_repeat else math.inf)
            tables = [router.forwarder.tables, last.tables if last else None]
            if earlier and is_repeat:
                tables = earlier.tables_before
            self._retunes[node] = Retune(state, due_at, shown, tables, due_at)

    def check(self) -> None:
        world = self._world
        for node, router in world.mesh.routers.items():
            if router.snapshot is None:
                self._newest.pop(node, None)
                self._retunes.pop(node, None)
            for port in router.radios.ports.values():
                if port.shown_mhz != port.mhz:
                    self._misread_at[port.mac] = world.now
            if node in self._retunes and self._is_over(node, router, self._retunes[node]):
                del self._retunes[node]

    def _is_over(self, node: str, router: Router, retune: Retune) -> bool:
        now, period_s = self._world.now, router.settings.timing.revert_after_s
        is_back = self._is_back(router, retune)
        retune.has_moved |= not is_back
        was_cut_off_s = now - retune.contact_at
        if router.agent is None or router.agent.parent:
            retune.contact_at = max(now, retune.contact_at)
        has_gone_back = retune.has_moved and is_back and was_cut_off_s >= period_s - LATENESS_S
        if not has_gone_back and now - retune.contact_at <= period_s + LATENESS_S:
            return now > retune.due_at + WATCHED_PERIODS * period_s
        self._judge(CHANNELS_BACK, is_back, f"node {node} was cut off by a retune and did not go back")
        could_install = not router.forwarder.fault and retune.tables_before[0] is not None
        if could_install and retune.state.tables not in retune.tables_before:
            holds = router.forwarder.tables in retune.tables_before
            self._judge(TABLES_BACK, holds, f"node {node} went back to its channels, but not to its tables")
        return True

    def _is_back(self, router: Router, retune: Retune) -> bool:
        """A radio counts as back if it cannot return, or if it had lied about where it was."""
        read_since = retune.due_at - retune.state.retune_after_s - router.settings.timing.report_s
        return all(
            port.shown_mhz == (before := retune.channels_before[port.mac])
            or before in (None, *port.refuses, *port.ignores)
            or read_since <= self._misread_at.get(port.mac, -math.inf) <= retune.due_at
            for port in router.radios.ports.values()
        )


def _shown(router: Router) -> dict[str, int | None]:
    return {port.mac: port.shown_mhz for port in router.radios.ports.values()}
