"""Channels that keep a mesh connected, within what each node's radios can hold.

The problem is NP-hard under channel lists. A greedy pass solves the usual cases. Where it leaves
islands, a local search forces a link across each cut and rebuilds the rest around it.
"""

import random
from collections import Counter
from collections.abc import Sequence

from meshloom_controller.planning.graph.components import Components
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool
from meshloom_controller.planning.model.solution import Tuning, Unplannable

Join = tuple[int, int, int]
"""Two nodes and the channel that they share."""

_LINK_VISITS = 400_000
_QUICK_ROUNDS, _LEAST_ROUNDS, _MOST_ROUNDS = 4, 20, 600
_NODES_NAMED = 8


def backbone(
    network: Network, *, running: Tuning | None = None, held: Tuning | None = None, quick: bool = False
) -> tuple[frozenset[int], ...]:
    """Return each node's channels, such that nodes joined by links stay joined.

    The result includes `held`, which must fit the radios, and prefers `running` for what it adds.
    Raises Unplannable, naming the nodes left out, if it finds no such channels. If `quick`, it soon gives up.
    """
    nothing = [frozenset[int]()] * len(network.names)
    return _Builder(network, running or nothing, held or nothing).build(quick)


class _Builder:
    def __init__(self, network: Network, running: Tuning, held: Tuning) -> None:
        self.network, self.running, self.held = network, running, held
        self.cables = [pair for pair, arc in network.arcs.items() if arc.wired]
        self.fewest_islands = Components(len(network.names), network.arcs).count
        self.options = self._list_options()
        self.ranked = self._rank_channels()
        self._clear()

    def build(self, quick: bool) -> tuple[frozenset[int], ...]:
        possible = (pair for pair, channels in self.options.items() if channels)
        best_case = Components(len(self.held), [*self.cables, *possible])
        if best_case.count > self.fewest_islands:
            raise self._failure(best_case, "no allowed channel fits the radios on any link to")
        self._rebuild(self._running_joins())
        chance = random.Random(0)
        forced: list[Join] = []
        closest = self.islands
        rounds = min(_MOST_ROUNDS, max(_LEAST_ROUNDS, _LINK_VISITS // (len(self.options) + 1)))
        for _ in range(_QUICK_ROUNDS if quick else rounds):
            if self.islands.count == self.fewest_islands:
                break
            forced = self._force_cuts(forced, chance)
            self._rebuild([*forced, *self.joins], chance)
            closest = min(closest, self.islands, key=lambda islands: islands.count)
        if self.islands.count > self.fewest_islands:
            raise self._failure(closest, "found no channels that fit the radios and reach")
        return tuple(self.tuned)

    def _list_options(self) -> dict[tuple[int, int], frozenset[int]]:
        """For each wireless link, the channels on which it exists and that both ends can hold."""
        network, kind = self.network, self.network.kind
        pool = channel_pool(network, spare=1, running=[*self.running, *self.held])
        able: dict[tuple[int, frozenset[int]], frozenset[int]] = {}
        for node, held in enumerate(self.held):
            if (kind[node], held) not in able:
                able[kind[node], held] = frozenset(c for c in pool if self.network.fits(node, held | {c}))
        options = {}
        for (a, b), arc in network.arcs.items():
            if a < b and not arc.wired:
                here, there = able[kind[a], self.held[a]], able[kind[b], self.held[b]]
                shared, back = here if here is there else here & there, network.arcs[b, a]
                if arc.varies or back.varies:
                    shared = frozenset(c for c in shared if arc.capacity(c) or back.capacity(c))
                options[a, b] = shared
        return options

    def _rank_channels(self) -> list[int]:
        """Put channels in use first, then those that serve most links, then the quietest."""
        reach: Counter[int] = Counter()
        for channels, links in Counter(self.options.values()).items():
            reach.update(dict.fromkeys(channels, links))
        holders = Counter(channel for channels in (*self.held, *self.running) for channel in channels)
        noise = dict.fromkeys(reach, 0.0)
        for node in self.network.scenario.nodes:
            for channel, share in (node.foreign_airtime or {}).items():
                noise[channel] = noise.get(channel, 0.0) + share
        return sorted(reach, key=lambda c: (not holders[c], -reach[c], -holders[c], noise[c], c))

    def _running_joins(self) -> list[Join]:
        """List the joins that retune nothing: first those already held, then those that are running."""
        either = [held | running for held, running in zip(self.held, self.running, strict=True)]
        joins = [(a, b, c) for (a, b), able in self.options.items() for c in able & either[a] & either[b]]
        rank = {channel: place for place, channel in enumerate(self.ranked)}
        return sorted(joins, key=lambda j: (sum(j[2] not in self.held[end] for end in j[:2]), rank[j[2]]))

    def _clear(self) -> None:
        self.tuned = list(self.held)
        self.islands = Components(len(self.held), self.cables)
        self.joins: list[Join] = []

    def _rebuild(self, preferred: Sequence[Join], chance: random.Random | None = None) -> None:
        self._clear()
        for join in preferred:
            self._try(*join)
        channels = chance.sample(self.ranked, len(self.ranked)) if chance else self.ranked
        cut = list(self.options)
        # Retuning one end disturbs less than retuning both.
        for a, b in cut:
            for channel in sorted(self.options[a, b] & (self.running[a] | self.running[b])):
                self._try(a, b, channel)
        for channel in channels:
            cut = [(a, b) for a, b in cut if self.islands.of(a) != self.islands.of(b)]
            for a, b in cut:
                if channel in self.options[a, b]:
                    self._try(a, b, channel)

    def _try(self, a: int, b: int, channel: int) -> None:
        if self.islands.of(a) == self.islands.of(b):
            return
        at_a, at_b = self.tuned[a] | {channel}, self.tuned[b] | {channel}
        if self.network.fits(a, at_a) and self.network.fits(b, at_b):
            self.tuned[a], self.tuned[b] = at_a, at_b
            self.islands.join(a, b)
            self.joins.append((a, b, channel))

    def _force_cuts(self, last: Sequence[Join], chance: random.Random) -> list[Join]:
        """Choose a join out of each island. It seldom undoes the last round, so a cut travels onward."""
        recent = {end: channel for a, b, channel in last for end in (a, b)}
        chosen: dict[int, tuple[float, Join]] = {}
        for (a, b), channels in self.options.items():
            sides = {self.islands.of(a), self.islands.of(b)}
            for channel in sorted(channels) if len(sides) == 2 else ():
                undoes = sum(recent.get(end, channel) != channel for end in (a, b))
                retunes = sum(channel not in self.tuned[end] for end in (a, b))
                offer = (chance.expovariate(1) * (1 + 8 * undoes) * (1 + retunes), (a, b, channel))
                for side in sides:
                    chosen[side] = min(offer, chosen.get(side, offer))
        return [join for _, join in sorted(chosen.values())]

    def _failure(self, islands: Components, cause: str) -> Unplannable:
        names = self.network.names
        whole = Components(len(names), self.network.arcs)
        sizes = Counter(map(islands.of, range(len(names))))
        mainland = {whole.of(island): island for island, _ in reversed(sizes.most_common())}
        lost = [name for node, name in enumerate(names) if islands.of(node) != mainland[whole.of(node)]]
        shown = ", ".join(map(repr, lost[:_NODES_NAMED]))
        more = f" and {len(lost) - _NODES_NAMED} more" if len(lost) > _NODES_NAMED else ""
        nodes = f"{'nodes' if len(lost) > 1 else 'node'} {shown}{more}"
        return Unplannable(f"keep_connected: {cause} {nodes}{self.network.note_on_weak_links}")
