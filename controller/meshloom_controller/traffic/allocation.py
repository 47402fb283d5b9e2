"""Shares the air among the pairs that want it, on the routes and channels in place.

What the plan promised comes first, by priority. The rest is shared max-min fairly.

The contention model charges a hidden sender several times its airtime, so that next to nothing is lost. That
can be a third of what the air carries. So it is charged only around traffic that has a promise or is losing
packets. Elsewhere links are taken to share the air in turns.
"""

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from meshloom_controller.planning.model.airtime import allowance, capacity
from meshloom_controller.planning.model.solution import Hop
from meshloom_controller.traffic.meter import Pair
from meshloom_controller.traffic.paths import Paths

Rates = NDArray[np.float64]

IN_TURNS_WEIGHT = 1.1
"""A link's airtime with the tunnel's headers and acknowledgements. With less, packets queue at relays."""
_FULL = 1e-9


@dataclass(frozen=True, slots=True)
class Want:
    mbps: float
    """Infinite for traffic that would take all that it is given."""
    promised_mbps: float = 0.0
    priority: int = 0
    is_lossy: bool = False

    @property
    def avoids_collisions(self) -> bool:
        return self.is_lossy or min(self.mbps, self.promised_mbps) > 0


def allocate(paths: Paths, wants: Mapping[Pair, Want]) -> dict[Pair, float]:
    """Return the limit of each pair that has a path.

    A pair that wants little is not held to that. It may grow at once to its promise, or to the share
    that it would get if every pair wanted more, and the next round makes room for it.
    """
    shares = {pair: hops for pair in wants if (hops := paths.shares(pair))}
    if not shares:
        return {}
    guarded = {hop for pair, hops in shares.items() if wants[pair].avoids_collisions for hop in hops}
    load, allowed = _constraints(paths, list(shares.values()), guarded)
    asked = [wants[pair] for pair in shares]
    limits = _limits(load, allowed, asked)
    if paths.cuts:
        # What a cut frees is not handed to others, or the loss would just move to their links.
        uncut = len(allowed) - len(paths.cuts)
        limits = np.minimum(limits, _limits(load[:uncut], allowed[:uncut], asked))
    return dict(zip(shares, limits.tolist(), strict=True))


def _limits(load: "csr_array[np.float64]", allowed: Rates, asked: Sequence[Want]) -> Rates:
    wanted = np.array([want.mbps for want in asked])
    as_wanted = _share_out(load, allowed, asked, wanted)
    if_all_grow = _share_out(load, allowed, asked, np.full(len(asked), math.inf))
    return np.where(np.isinf(wanted), as_wanted, np.maximum(as_wanted, if_all_grow))


def _constraints(
    paths: Paths, shares: Sequence[Mapping[Hop, float]], guarded: Container[Hop]
) -> tuple["csr_array[np.float64]", Rates]:
    """Return the load that 1 Mbit/s of each pair puts around each hop, and the load that each hop allows.

    The cuts are the last rows.
    """
    network = paths.network
    rows: dict[Hop, int] = defaultdict(lambda: len(rows))
    cells = [
        (share / capacity(network, hop), rows[hop], pair)
        for pair, hops in enumerate(shares)
        for hop, share in hops.items()
    ]
    weights = paths.weights(tuple(rows)).copy()
    in_turns = np.repeat([hop not in guarded for hop in rows], np.diff(weights.indptr))
    if network.weighted:
        weights.data[in_turns & (weights.data >= 1)] = IN_TURNS_WEIGHT
    cuts = [
        (cost * capacity(network, hop), number, rows[hop])
        for number, cut in enumerate(paths.cuts)
        for (a, b, channel), cost in cut.items()
        if (hop := (network.index.get(a, -1), network.index.get(b, -1), channel)) in rows
    ]
    allowed = np.maximum([allowance(network, hop) for hop in rows] + [1.0] * len(paths.cuts), 0.0)
    around = csr_array(vstack([weights, _matrix(cuts, len(paths.cuts), len(rows))]))
    return around @ _matrix(cells, len(rows), len(shares)), allowed


def _matrix(cells: Sequence[tuple[float, int, int]], height: int, width: int) -> "csr_array[np.float64]":
    values, rows, columns = np.array(cells).reshape(-1, 3).T
    return csr_array((values, (rows.astype(int), columns.astype(int))), shape=(height, width))


def _share_out(load: "csr_array[np.float64]", allowed: Rates, asked: Sequence[Want], wanted: Rates) -> Rates:
    promised = np.minimum([want.promised_mbps for want in asked], wanted)
    priorities = np.array([want.priority for want in asked])
    rates = np.zeros(len(asked))
    for priority in sorted(set(priorities[promised > 0]), reverse=True):
        rates = _raise(load, allowed, rates, promised, speeds=np.where(priorities == priority, promised, 0.0))
    return _raise(load, allowed, rates, wanted, speeds=np.ones(len(asked)))


def _raise(
    load: "csr_array[np.float64]", allowed: Rates, rates: Rates, ceilings: Rates, speeds: Rates
) -> Rates:
    """Raise all rates together. Each stops at its ceiling, or when a hop that it loads is full."""
    while True:
        free = allowed - load @ rates
        is_blocked = (free <= _FULL).astype(float) @ load > 0
        speeds = np.where(is_blocked | (rates >= ceilings - _FULL), 0.0, speeds)
        if not speeds.any():
            return rates
        growth = np.asarray(load @ speeds)
        step = (free[growth > 0] / growth[growth > 0]).min()
        rates = np.minimum(rates + step * speeds, np.maximum(ceilings, rates))
