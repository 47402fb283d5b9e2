"""Finds why a link loses packets: which other links' activity predicts the loss, or a wrong capacity.

By the planner's model, a link loses nothing while the weighted airtime around it stays within its allowance.
So a loss below that shows that some weight is too low. The weights are raised until they explain it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from meshloom_controller.planning.model.airtime import allowance, capacity, weight
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.signals import Signals, estimate_signals
from meshloom_controller.planning.model.solution import Hop
from meshloom_controller.state.link_traffic import LinkReading, RadioLink
from meshloom_controller.traffic.allocation import IN_TURNS_WEIGHT
from meshloom_schemas.scenario import Interference

Readings = Mapping[RadioLink, LinkReading]

LOSSY = 0.03
COLLIDING = 0.1
"""From this share of retries on, frames collide. Below it, a lossy link lacks turns on the air."""
FULL = 0.5
"""A radio that is less busy than this has turns to spare."""
CROWDED = 0.15
"""The busy time, beyond a link's own, without which no other link can be taking its turns."""
HEADERS = 1.05
"""Drivers count the tunnel's headers, and plans do not."""
BY_COLLISIONS = (0.3, 0.6, 1.1, 1.5, 2.0, 3.0, 4.0)
"""The weights that can be learned."""
FAINTEST_DBM = -106.0
"""A node that is estimated to be weaker than this is never blamed."""
DB_TO_HALVE = 3.0
"""A node that seems this much weaker than another is taken to be half as likely the cause."""
LEAST_CAPACITY = 0.125
"""As a share of the planned one."""


@dataclass(slots=True)
class Diagnosis:
    interferers: dict[tuple[str, str], float] = field(default_factory=dict)
    """Weights by source and target, as in a scenario."""
    in_turns: set[tuple[str, str]] = field(default_factory=set)
    """Those of them that take turns, rather than collide."""
    capacity_mbps: float | None = None
    """Set if the link carries less than it was planned with."""
    capacity_factor: float | None = None
    """That capacity, divided by the reported one."""
    cut: dict[RadioLink, float] = field(default_factory=dict)
    """What 1 Mbit/s on each link takes of the air around the lossy link. The sum may reach 1."""


def hop_of(network: Network, link: RadioLink) -> Hop | None:
    hop = network.index.get(link[0], -1), network.index.get(link[1], -1), link[2]
    return hop if hop[:2] in network.arcs and capacity(network, hop) else None


@lru_cache(maxsize=1)
def likely_signals(network: Network) -> Signals:
    """Estimate every level, even where the operator has ruled interference out."""
    if network.weighted and network.scenario.interference.hops:
        return network.contention.signals
    return estimate_signals(network.scenario.model_copy(update={"interference": Interference()}))


class Neighbourhood:
    """The weights of the links around one that loses packets, first as the planner has them."""

    def __init__(self, network: Network, victim: RadioLink, found: Diagnosis) -> None:
        self._network, self._victim, self._found = network, victim, found
        self._signals = likely_signals(network)
        self._hop = (network.index[victim[0]], network.index[victim[1]], victim[2])
        self._allowed = max(allowance(network, self._hop), 0.01)
        self._planned: dict[RadioLink, tuple[Hop, float]] = {}

    def explain(self, now: Readings, history: Sequence[Readings], excess: float) -> bool:
        """Extend the diagnosis until the present traffic is `excess` times what the link's air allows.

        Return False if load cannot be the cause of the loss.
        """
        self._add_links([now, *history])
        # A link that passes next to nothing would take no airtime, whatever its capacity.
        own = now[self._victim]
        least_mbps = min(own.offered_mbps, LEAST_CAPACITY * capacity(self._network, self._hop) / 2)
        now = {**now, self._victim: replace(own, sent_mbps=max(own.sent_mbps, least_mbps))}
        found, reading, wanted = self._found, now[self._victim], excess * self._allowed
        if reading.retries < COLLIDING and reading.busy is not None and reading.busy < FULL:
            return False
        if (slowness := self._slowness(now)) > 1.1:
            self._lower_capacity(slowness)
        is_crowded = reading.busy is None or reading.busy - (reading.sending or 0.0) >= CROWDED
        if is_crowded or reading.retries >= COLLIDING:
            while self._load(now) < wanted and (
                best := max(self._suspects(now, history, wanted), default=None)
            ):
                found.interferers[best[1]] = best[2]
                if reading.retries < COLLIDING:
                    found.in_turns.add(best[1])
        if (gap := wanted - self._load(now)) > 0:
            self._lower_capacity(1 + gap / self._load({self._victim: reading}))
        if found.capacity_mbps and reading.reported_mbps:
            found.capacity_factor = found.capacity_mbps / reading.reported_mbps
        found.cut = {link: cost / self._allowed for link in self._planned if (cost := self._cost(link))}
        return self._load(now) > self._allowed

    def _add_links(self, samples: Sequence[Readings]) -> None:
        network, dbm = self._network, self._signals.dbm
        for link in sorted({link for sample in samples for link in sample if link[2] == self._victim[2]}):
            if hop := hop_of(network, link):
                planned = weight(network, self._hop, hop)
                if planned or max(dbm[a, b] for a in hop[:2] for b in self._hop[:2]) >= FAINTEST_DBM:
                    self._planned[link] = hop, planned

    def _mbps(self, link: RadioLink) -> float:
        lowered = self._found.capacity_mbps if link == self._victim else None
        return lowered or capacity(self._network, self._planned[link][0])

    def _cost(self, link: RadioLink, blamed: Mapping[tuple[str, str], float] | None = None) -> float:
        """Return the load that 1 Mbit/s on a link puts on the lossy one."""
        (sender, _, _), planned = self._planned[link]
        blamed = self._found.interferers if blamed is None else blamed
        learned = max((each for (source, _), each in blamed.items() if source in link[:2]), default=0.0)
        if learned > 1 and not (self._network.weighted and self._is_hidden(sender)):
            learned = 1.0
        return max(planned, learned) / self._mbps(link)

    def _load(self, sample: Readings, blamed: Mapping[tuple[str, str], float] | None = None) -> float:
        # No report can claim more than the whole of a link.
        rates = (
            (link, min(sample[link].sent_mbps / HEADERS, self._mbps(link)))
            for link in self._planned.keys() & sample.keys()
        )
        return sum(self._cost(link, blamed) * mbps for link, mbps in sorted(rates))

    def _is_hidden(self, sender: int) -> bool:
        signals = self._signals
        return sender != self._hop[0] and bool(signals.dbm[sender, self._hop[0]] < signals.heard_dbm)

    def _slowness(self, now: Readings) -> float:
        """Return by how much the radio's time spent sending exceeds what its links' capacities explain."""
        reading = now[self._victim]
        airtime = {
            link: now[link].sent_mbps / max(1 - now[link].retries, 0.1) / self._mbps(link)
            for link in self._planned
            if link[0] == self._victim[0] and link in now
        }
        return 1 + ((reading.sending or 0.0) - sum(airtime.values())) / airtime[self._victim]

    def _lower_capacity(self, ratio: float) -> None:
        least = LEAST_CAPACITY * capacity(self._network, self._hop)
        self._found.capacity_mbps = max(self._mbps(self._victim) / ratio, least)

    def _suspects(
        self, now: Readings, history: Sequence[Readings], wanted: float
    ) -> Iterator[tuple[float, tuple[str, str], float]]:
        """Yield a score, the source and target, and a weight, for each node whose links explain more loss."""
        victim, index, dbm = self._victim, self._network.index, self._signals.dbm
        collides = self._network.weighted and now[victim].retries >= COLLIDING
        past = [sample for sample in history if victim in sample]
        lossy = [(each, self._load(each)) for each in (now, *past) if each[victim].loss >= LOSSY]
        # A link that sends little gets its turns even on a full channel, which clears nobody.
        as_busy = (each for each in past if each[victim].sent_mbps >= 0.8 * now[victim].sent_mbps)
        sound = [each for each in as_busy if each[victim].loss < LOSSY / 3 and self._load(each) < wanted]
        active = {end for link in self._planned if link in now for end in link[:2]}
        for source in sorted(active - {*victim[:2]}):
            level, target = max((float(dbm[index[source], index[end]]), end) for end in victim[:2][collides:])
            if level < FAINTEST_DBM:
                continue
            for tried in BY_COLLISIONS if collides else (IN_TURNS_WEIGHT,):
                blamed = self._found.interferers | {(source, target): tried}
                if (load := self._load(now, blamed)) >= wanted:
                    break
            if load <= lossy[0][1] + 0.01:
                continue
            # It predicts the loss if it was active whenever the link lost packets, and not otherwise.
            explained = sum(
                min(self._load(each, blamed), max(wanted, before)) - before for each, before in lossy
            )
            refuted = sum(self._load(each, blamed) > 1.1 * wanted for each in sound)
            score = explained * 2 ** (min(level, -88.0) / DB_TO_HALVE - 2 * refuted)
            yield score, (source, target), tried
