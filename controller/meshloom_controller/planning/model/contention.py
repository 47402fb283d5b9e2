"""The contention model: how much of one link's airtime counts against another on the same channel.

For each loaded link, the sum over all links on its channel of weight times airtime may not exceed
`airtime_limit`. A sender that the link's own sender hears weighs about 1, since they take turns. A hidden
sender weighs more, since each collision wastes a whole frame. One that is far away weighs a fraction.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from meshloom_controller.planning.model.interference import near_nodes
from meshloom_controller.planning.model.signals import Levels, estimate_signals
from meshloom_schemas.channels import Band
from meshloom_schemas.rates import NOISE_DBM
from meshloom_schemas.scenario import Scenario

Ends = tuple[int, int]
Numbers = NDArray[np.intp]

_SAME_SENDER = 1.03
"""The tunnel's header adds this little, since a frame's fixed costs stay the same."""
_IN_TURNS = 0.92
"""Senders that hear each other count their back-offs down at the same time."""
_COLLISION = 1.8
"""A collision costs the frame, its retry at a lower rate, and a longer back-off."""
_MOST_HIDDEN = 4.0
_WAY_BACK = 0.13
"""The airtime of TCP's acknowledgements, as a share of that of the data."""
_HARM_TO_WAY_BACK = 0.7
"""What it counts to disturb a link's way back, against disturbing the link itself."""
_FASTEST_RATE_SNR_DB = 20.0
"""Rate control uses up any signal below this, so only a stronger link has a margin against interference."""
_ACK_SNR_DB = 11.0
_SPARE_DB, _SPARE_FROM_SNR_DB = (0.4, 1.8), (5.0, 9.0)
"""Rates come in steps, so a link has a little signal to spare, but less at the edge of hearing."""
_FATAL_SHARE, _LEAST_FATAL_DB = 0.43, 3.0
"""The rise in noise that ends a link, as a share of the SNR that it uses. Fast links can slow down first."""
_STEPS = 256
"""Weights are multiples of 1/256, so that every solver and the verifier see the very same numbers."""
_FAINTEST_DBM = NOISE_DBM - 8
"""A weaker sender is ignored, which keeps the weights sparse."""
_FAINTEST_HEARD_DBM = NOISE_DBM + 4


@dataclass(frozen=True, slots=True)
class Weights:
    """A sparse matrix over arcs. Row r is `others` and `weights` from `starts[r]` to `starts[r + 1]`."""

    starts: NDArray[np.int64]
    others: NDArray[np.int32]
    weights: NDArray[np.float32]

    def transposed(self) -> "Weights":
        size = len(self.starts) - 1
        # Numpy sorts 16-bit keys by radix, several times quicker.
        order = np.argsort(self.others.astype(np.uint16) if size <= 1 << 16 else self.others, kind="stable")
        rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(self.starts))
        return Weights(_starts(np.bincount(self.others, minlength=size)), rows[order], self.weights[order])


class Contention:
    """The weights between a scenario's directed wireless links, which it calls arcs."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._index = index = {node.id: number for number, node in enumerate(scenario.nodes)}
        listed = {(index[link.source], index[link.target]): link for link in scenario.links if not link.wired}
        directed = {(b, a): link for (a, b), link in listed.items()} | listed
        self.arcs: list[Ends] = sorted(directed)
        self.number = {arc: number for number, arc in enumerate(self.arcs)}
        self._links = [directed[arc] for arc in self.arcs]
        self._has_bands = any(link.bands for link in listed.values())
        self._sources, self._targets = np.array(self.arcs, np.intp).reshape(-1, 2).T
        self._reverse = np.array([self.number[b, a] for a, b in self.arcs], np.intp)
        self._capacities: dict[Band | None, Levels] = {}
        self._tables: dict[Band | None, Weights] = {}

        self.signals = estimate_signals(scenario)
        self._hears = np.ascontiguousarray(self.signals.heard_dbm <= self.signals.dbm.T)
        np.fill_diagonal(self._hears, True)
        self._noise_rise = _noise_rise(self.signals.dbm.T)
        self._snr = self.signals.dbm[self._sources, self._targets] - np.float32(NOISE_DBM)
        self._margin = np.maximum(self._snr - self._fastest_rate_snr(), 0)

    def weakened(self, db: float, working: Sequence[Ends]) -> "Contention":
        """Return the weights where every signal is weaker against the noise: on a wide or low-power channel.

        The ends of the `working` arcs still hear each other there.
        """
        weaker, at_from = copy(self), self.signals.dbm.T - np.float32(db)
        weaker._hears = self._hears & (at_from >= _FAINTEST_HEARD_DBM)
        np.fill_diagonal(weaker._hears, True)
        sources, targets = np.array(working, np.intp).reshape(-1, 2).T
        weaker._hears[targets, sources] = self._hears[targets, sources]
        weaker._noise_rise = _noise_rise(at_from)
        weaker._snr, weaker._margin = self._snr - np.float32(db), np.maximum(self._margin - np.float32(db), 0)
        weaker._tables = {}
        return weaker

    @cached_property
    def near(self) -> list[frozenset[int]]:
        """For each node, itself and those in reach. Two arcs weigh nothing unless an end of each is near."""
        return [frozenset(np.flatnonzero(row).tolist()) for row in self._reaches]

    def among(self, arcs: Sequence[Ends], band: Band | None = None) -> NDArray[np.float64]:
        return self.between(arcs, arcs, band)

    def between(
        self, victims: Sequence[Ends], others: Sequence[Ends], band: Band | None = None
    ) -> NDArray[np.float64]:
        """Return the weight of each of `others`, by column, on each of `victims`, by row."""
        rows, columns = (np.array([self.number[arc] for arc in arcs], np.intp) for arcs in (victims, others))
        return self._weights(rows, columns, band).astype(np.float64)

    def table(self, band: Band | None = None) -> Weights:
        """Return the weights among all arcs, with a row for each victim."""
        band = band if self._has_bands else None
        if band not in self._tables:
            self._tables[band] = self._build_table(band)
        return self._tables[band]

    def _build_table(self, band: Band | None) -> Weights:
        """Work through the arcs of one sender at a time, against only the arcs that can reach them."""
        counts, others, weights = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)], [np.zeros(0, np.float32)]
        for victims in np.split(np.arange(len(self.arcs)), np.flatnonzero(np.diff(self._sources)) + 1):
            ends = np.append(self._targets[victims], self._sources[victims[:1]])
            zone = np.logical_or.reduce(self._reaches[ends])
            near = np.flatnonzero(zone[self._sources] | zone[self._targets])
            block = self._weights(victims, near, band)
            counted = block > 0
            counts.append(counted.sum(axis=1))
            others.append(np.broadcast_to(near.astype(np.int32), block.shape)[counted])
            weights.append(block[counted])
        return Weights(_starts(np.concatenate(counts)), np.concatenate(others), np.concatenate(weights))

    def _weights(self, victims: Numbers, others: Numbers, band: Band | None) -> Levels:
        mbps = self._capacity(band)
        back, others_back = self._reverse[victims], self._reverse[others]
        weights = np.maximum(
            self._one_way(victims, others, mbps), _HARM_TO_WAY_BACK * self._one_way(back, others, mbps)
        )
        weights += _WAY_BACK * self._one_way(victims, others_back, mbps)
        if self._stated is not None:
            zone = self._stated[self._sources[victims]] | self._stated[self._targets[victims]]
            weights = np.maximum(weights, zone[:, self._sources[others]] | zone[:, self._targets[others]])
        if self._learned is not None:
            felt = np.maximum(self._learned[self._sources[victims]], self._learned[self._targets[victims]])
            least = np.maximum(felt[:, self._sources[others]], felt[:, self._targets[others]])
            in_turns = self._hears[self._sources[victims]][:, self._sources[others]]
            weights = np.maximum(weights, np.where(in_turns, np.minimum(least, 1), least))
        rounded: Levels = np.rint(weights * _STEPS) / _STEPS
        return rounded

    def _one_way(self, victims: Numbers, others: Numbers, mbps: Levels) -> Levels:
        """Weigh the frames of `others`, and their 802.11 acknowledgements, on the frames of `victims`."""
        sender, receiver = self._sources[victims], self._targets[victims]
        their_sender, their_receiver = self._sources[others], self._targets[others]
        snr, margin = self._snr[victims, None], self._margin[victims, None]
        fatal_db = np.maximum(_FATAL_SHARE * (snr - margin), _LEAST_FATAL_DB)
        spare_db = np.interp(snr, _SPARE_FROM_SNR_DB, _SPARE_DB).astype(np.float32)
        ack_margin = np.maximum(snr - _ACK_SNR_DB, 0)
        drowns_data = np.clip((self._noise_rise[receiver] - spare_db - margin) / fatal_db, 0, 1)
        drowns_ack = np.clip((self._noise_rise[sender] - spare_db - ack_margin) / fatal_db, 0, 1)
        # A receiver that has locked on to another frame misses its own, however strong that is.
        began_first = np.maximum(np.maximum(drowns_data, self._hears[receiver]), 0.5 * drowns_ack)
        begins_later = np.maximum(drowns_data[:, their_sender], drowns_data[:, their_receiver])
        # For equal airtime, a faster link starts more frames during one of the victim's.
        begins_later *= mbps[others] / mbps[victims, None]
        hidden = np.minimum(_COLLISION * (began_first[:, their_sender] + begins_later), _MOST_HIDDEN)
        heard = np.where(sender[:, None] == their_sender, np.float32(_SAME_SENDER), np.float32(_IN_TURNS))
        return np.where(self._hears[sender][:, their_sender], heard, hidden)

    def _capacity(self, band: Band | None) -> Levels:
        if band not in self._capacities:
            rates = [
                link.bands.get(band, link.mbps) if link.bands and band else link.mbps for link in self._links
            ]
            # Relative to the fastest, so that weights do not depend on the unit even in their last bit.
            self._capacities[band] = (np.array(rates) / max(rates, default=1.0)).astype(np.float32)
        return self._capacities[band]

    def _fastest_rate_snr(self) -> float:
        """Radios with denser modulations need more, which shows in the weakest of the fastest links."""
        fastest = self._snr[self._capacity(None) >= 0.9]
        return max(_FASTEST_RATE_SNR_DB, float(fastest.min()) if len(fastest) else 0.0)

    @cached_property
    def _reaches(self) -> NDArray[np.bool_]:
        felt = self._noise_rise > 0
        if self._learned is not None:
            felt |= self._learned > 0
        return felt | felt.T if self._stated is None else felt | felt.T | self._stated

    @cached_property
    def _learned(self) -> Levels | None:
        """The least weight of links at the second node on links at the first."""
        if not self._scenario.interferers:
            return None
        least = np.zeros_like(self._noise_rise)
        for each in self._scenario.interferers:
            at = self._index[each.target], self._index[each.source]
            least[at] = max(least[at], each.weight)
        return least

    @cached_property
    def _stated(self) -> NDArray[np.bool_] | None:
        """The nodes that the operator calls near. One hop, the default, is left to the signals."""
        rule = self._scenario.interference
        if rule.hops <= 1 and rule.range_m is None and not rule.heard:
            return None
        stated = rule.model_copy(update={"hops": rule.hops if rule.hops > 1 else 0})
        near = np.zeros_like(self._hears)
        for node, others in enumerate(
            near_nodes(self._scenario.model_copy(update={"interference": stated}), self._index)
        ):
            near[node, list(others)] = True
        return near


def _noise_rise(at_from: Levels) -> Levels:
    """Return by how many dB the frames of each node, by column, raise the noise at each node, by row."""
    rise: Levels = np.ascontiguousarray(10 * np.log10(1 + 10 ** ((at_from - NOISE_DBM) / 10)))
    rise[at_from < _FAINTEST_DBM] = 0
    np.fill_diagonal(rise, np.inf)
    return rise


def _starts(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.concatenate(([0], np.cumsum(counts))).astype(np.int64)
