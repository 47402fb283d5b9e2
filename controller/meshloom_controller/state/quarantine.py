"""Channels and nodes that are left out of plans for a while, so that a failed rollout is not repeated."""

from collections import defaultdict

from meshloom_controller.state.hold_down import HoldDown

CHANNEL_PERIODS = 20
"""A channel is avoided for this many hold-down periods: each new try disturbs traffic."""
CHANNELS_BEFORE_FREEZING = 2
"""A radio that fails on this many channels is faulty itself, and is left where it is."""


class Quarantine:
    def __init__(self) -> None:
        self._channels: dict[str, dict[int, HoldDown]] = defaultdict(dict)
        self._nodes: dict[str, HoldDown] = {}
        self._avoiding = 0
        self.node_faults: dict[str, str] = {}

    def avoid_channel(self, mac: str, mhz: int, hold_down_s: float, now: float) -> float:
        return (
            self._channels[mac].setdefault(mhz, HoldDown()).count_failure(CHANNEL_PERIODS * hold_down_s, now)
        )

    def avoided(self, mac: str, now: float) -> set[int]:
        return {mhz for mhz, hold_down in self._channels.get(mac, {}).items() if hold_down.holds(now)}

    def is_frozen(self, mac: str, now: float) -> bool:
        return len(self.avoided(mac, now)) >= CHANNELS_BEFORE_FREEZING

    def leave_out(self, node: str, fault: str, hold_down_s: float, now: float) -> None:
        """Plan without a node that does not apply its states, so that it cannot block every change."""
        if self._nodes.setdefault(node, HoldDown()).count_failure(hold_down_s, now, tolerated=1):
            self.node_faults[node] = fault

    def shorten_wait(self, node: str, until: float) -> None:
        """Shorten a node's wait. It is not ended, or an agent that keeps crashing would never be left out."""
        if hold_down := self._nodes.get(node):
            hold_down.until = min(hold_down.until, until)

    def forget(self, node: str) -> None:
        self._nodes.pop(node, None)
        self.node_faults.pop(node, None)

    def expire(self, hold_down_s: float, now: float) -> bool:
        """Return whether a node or a channel gets another chance."""
        back = [node for node in self.node_faults if not self._nodes[node].holds(now)]
        for node in back:
            del self.node_faults[node]
        for mac, channels in list(self._channels.items()):
            if all(
                hold_down.is_forgiven(CHANNEL_PERIODS * hold_down_s, now) for hold_down in channels.values()
            ):
                del self._channels[mac]
        before, self._avoiding = self._avoiding, sum(len(self.avoided(mac, now)) for mac in self._channels)
        return bool(back) or self._avoiding != before
