"""Seeded meshes whose link rates are those that ns-3 gives at their signal levels."""

import random
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import networkx as nx
import numpy as np

from meshloom_schemas.rates import width_loss_db
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.generator import CHANNELS, any_pairs, scatter
from meshloom_testbed.ns3.calibration import calibrate
from meshloom_testbed.ns3.propagation import by_distance, shadowing
from meshloom_testbed.ns3.settings import HEARD_DBM, Phy, RateControl

Air = Literal["plain", "shadowing", "aggregation", "fast"]

_NODES_AND_FIELD_M = {"sparse": (20, 700), "dense": (25, 250)}
_DEMANDS = 10
_DEMAND_MBPS = (2, 6)
"""On 802.11a. Faster radios get more, in proportion."""
_SHADOWING_DB = 4.0
_LEAST_LINK_MBPS = 4.0


@dataclass(frozen=True, slots=True)
class Recipe:
    """The seed also chooses the kind of mesh, so that any eight seeds in a row cover every kind."""

    seed: int
    air: Air = "plain"

    @property
    def density(self) -> str:
        return ("sparse", "dense")[self.seed % 2]

    @property
    def channels(self) -> int:
        return (4, 9)[self.seed // 2 % 2]

    @property
    def rate_control(self) -> RateControl:
        # Four seeds in a row already have each value of each property twice.
        return "minstrel" if (self.seed % 8).bit_count() % 2 and self.air != "fast" else "ideal"

    @property
    def times(self) -> dict[str, float]:
        """Fast links are costly to simulate, so their runs are short, and too short for Minstrel."""
        return {"warm_up_s": 0.5, "seconds": 0.75} if self.air == "fast" else {}

    @property
    def phy(self) -> Phy:
        return {"aggregation": Phy("n"), "fast": Phy("ac", 80, 2)}.get(self.air, Phy("a"))


@dataclass(frozen=True, slots=True)
class Mesh:
    reported: Scenario
    """What routers would report: links, and the signals that they hear. It has no positions and no rules."""
    true: Scenario
    """With the level of every pair, heard or not. Only the simulator gets this."""


def make_mesh(recipe: Recipe) -> Mesh:
    rng = random.Random(recipe.seed)
    curve = calibrate(recipe.phy, recipe.rate_control)
    nodes, field_m = _NODES_AND_FIELD_M[recipe.density]
    pairs = list(combinations(range(nodes), 2))
    scale = recipe.phy.top_mbps / Phy("a").top_mbps
    # Wide radios get more power, so that each pair has the same signal per 20 MHz as narrow ones have.
    gain_db = width_loss_db(recipe.phy.width_mhz)
    while True:
        dbm = by_distance(np.array(scatter(nodes, rng, field_m)))
        dbm += shadowing(nodes, _SHADOWING_DB * (recipe.air == "shadowing"), rng.getrandbits(32))
        links = {
            pair: mbps for pair in pairs if (mbps := curve.mbps_at(dbm[pair] + gain_db)) >= _LEAST_LINK_MBPS
        }
        graph = nx.Graph(list(links))
        if len(graph) == nodes and nx.is_connected(graph):
            break
    data = {
        "channels": CHANNELS[: recipe.channels],
        "nodes": [{"id": f"n{node}", "radios": 2} for node in range(nodes)],
        "links": [_between(pair, mbps=mbps) for pair, mbps in links.items()],
        "demands": [
            _between(pair, id=f"d{number}", mbps=round(rng.uniform(*_DEMAND_MBPS) * scale, 2))
            for number, pair in enumerate(any_pairs(nodes, _DEMANDS, rng))
        ],
    }
    signals = [_between(pair, dbm=round(float(dbm[pair]), 2)) for pair in pairs]
    heard = [signal | {"dbm": round(signal["dbm"])} for signal in signals if signal["dbm"] >= HEARD_DBM]
    true = [signal | {"dbm": round(signal["dbm"] + gain_db, 2)} for signal in signals]
    return Mesh(*(Scenario.model_validate(data | {"signals": each}) for each in (heard, true)))


def _between(pair: tuple[int, int], **fields: object) -> dict[str, Any]:
    return {"source": f"n{pair[0]}", "target": f"n{pair[1]}", **fields}
