"""A network as the exclusive solvers see it. A set of channels is a bit mask over the pool."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.cliques import Link
from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool

Rates = dict[Path, float]
"""One demand's Mbit/s on each of its paths."""

TINY_MBPS = 1e-9
_UNLIMITED_CHANNELS = 2048
_SMALL_MESH = 30
_FEW_PATHS = 20


class ExclusiveProblem:
    def __init__(self, network: Network) -> None:
        scenario = network.scenario
        self.network = network
        self.pool = channel_pool(network, _UNLIMITED_CHANNELS)
        self.all_channels = (1 << len(self.pool)) - 1
        self.asked = [demand.mbps for demand in scenario.demands]
        self.demands = [demand for demand, mbps in enumerate(self.asked) if mbps]
        self.channels_differ = bool(
            scenario.min_spacing_mhz
            or any(node.foreign_airtime for node in scenario.nodes)
            or any(arc.varies for arc in network.arcs.values())
            or any(radio for radios in network.radios for radio in radios or ())
        )
        self._bits = {channel: 1 << place for place, channel in enumerate(self.pool)}
        self.listed = self.mask(c for radios in network.radios for radio in radios or () for c in radio or ())
        """The channels that any radio names."""
        self.cables = {link for link, arc in network.arcs.items() if arc.wired}
        self.finder = PathFinder(network)
        self._paths: dict[int, list[Path]] = {}
        self._addable: dict[tuple[int, int], int] = {}

    def paths(self, demand: int) -> list[Path]:
        """Return the demand's given paths, or else its shortest."""
        if demand not in self._paths:
            self._paths[demand] = self.finder.shortest(
                demand, min(8, max(3, self.network.scenario.max_paths))
            )
        return self._paths[demand]

    def add_path(self, demand: int, path: Path) -> None:
        if path not in self.paths(demand):
            self._paths[demand].append(path)

    def list_every_path(self, budget: Budget) -> list[int]:
        """Give each demand all its paths where they are few. Return the demands that have others too."""
        scenario = self.network.scenario
        roaming = []
        for demand in self.demands:
            if scenario.demands[demand].paths is None:
                small = len(scenario.nodes) <= _SMALL_MESH
                if budget.spent():
                    roaming.append(demand)
                elif small or self.finder.every_path(demand, _FEW_PATHS) is not None:
                    self._paths[demand] = self.finder.shortest(demand, _FEW_PATHS + 1)
                    roaming += [demand] * (len(self._paths[demand]) > _FEW_PATHS)
                else:
                    roaming.append(demand)
        return roaming

    def by_priority(self) -> list[list[int]]:
        """Group the demands that ask for anything, highest priority first."""
        levels: dict[int, list[int]] = {}
        for demand in self.demands:
            levels.setdefault(self.network.scenario.demands[demand].priority, []).append(demand)
        return [levels[priority] for priority in sorted(levels, reverse=True)]

    def capacity(self, link: Link, channel: int, limit: float) -> float:
        """Return the Mbit/s that a link can carry on a channel of its own, under an airtime limit."""
        free = limit - self.network.foreign_airtime(*link, channel) if self.channels_differ else limit
        return max(0.0, free) * self.network.arcs[link].capacity(channel)

    def mask(self, channels: Iterable[int]) -> int:
        return sum({self._bits.get(channel, 0) for channel in channels})

    def channels(self, mask: int) -> Iterator[int]:
        return (self.pool[bit.bit_length() - 1] for bit in bits(mask))

    def addable(self, node: int, tuned: int) -> int:
        """Return the channels that a node can hold along with those that it has."""
        radios = self.network.radios[node]
        if not self.channels_differ:
            return self.all_channels if radios is None or tuned.bit_count() < len(radios) else tuned
        key = (self.network.kind[node], tuned)
        if key not in self._addable:
            self._addable[key] = tuned | self._find_addable(node, tuned)
        return self._addable[key]

    def _find_addable(self, node: int, tuned: int) -> int:
        held = set(self.channels(tuned))
        special = self.all_channels if self.network.scenario.min_spacing_mhz else self.listed
        # Channels that no radio lists are all alike, so one answers for the rest.
        groups = [*bits(special & ~tuned), self.all_channels & ~special & ~tuned]
        return sum(
            group
            for group in groups
            if group and self.network.assign_radios(node, held | {next(self.channels(group))}) is not None
        )


def bits(mask: int) -> Iterator[int]:
    """Yield each set bit, lowest first."""
    while mask:
        yield mask & -mask
        mask &= mask - 1


def link_loads(rates: Iterable[tuple[Path, float]]) -> dict[Link, float]:
    loads: dict[Link, float] = {}
    for path, mbps in rates:
        for link in pairwise(path):
            loads[link] = loads.get(link, 0.0) + mbps
    return loads
