"""The channels that a plan may draw on, and those that its flows need."""

from collections.abc import Iterable

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow, Tuning


def channel_pool(network: Network, spare: int, running: Tuning = ()) -> list[int]:
    """Return the channels allowed. If unlimited: those listed or running, and `spare` clean ones."""
    scenario = network.scenario
    if scenario.channels is not None:
        return list(scenario.channels)
    listed = {channel for radios in network.radios for radio in radios or () for channel in radio or ()}
    listed.update(*running)
    taken = listed.union(*(node.foreign_airtime or () for node in scenario.nodes))
    clean = [channel for channel in range(1, spare + len(taken) + 1) if channel not in taken]
    return sorted(listed.union(clean[:spare]))


def busy_channels(network: Network, flows: Iterable[PathFlow]) -> list[frozenset[int]]:
    busy = [frozenset[int]()] * len(network.names)
    for a, b, channel in {hop for flow in flows for hop in flow.hops}:
        if channel is not None:
            busy[a] |= {channel}
            busy[b] |= {channel}
    return busy
