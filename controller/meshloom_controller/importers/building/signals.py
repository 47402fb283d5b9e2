"""Choose the signal levels that go into the scenario."""

import numpy as np

from meshloom_controller.importers.building.nodes import Nodes
from meshloom_controller.importers.building.pairs import Mask, Pairs
from meshloom_controller.importers.topology import Topology

_PLAUSIBLE_DBM = (-120, -1)
"""Drivers report 0 or a positive level when they have no reading, and some tables give a percentage."""


def choose_signals(topology: Topology, nodes: Nodes, kept: Mask) -> Pairs:
    """Keep the strongest level of each direction, also where no usable link joins the two nodes."""
    given = topology.signals
    heard = Pairs(nodes.indices(given.source), nodes.indices(given.target), np.array(given.dbm, np.float64))
    known = (heard.source >= 0) & (heard.target >= 0) & (heard.source != heard.target)
    heard = heard[known & kept[heard.source] & kept[heard.target]]
    low, high = _PLAUSIBLE_DBM
    plausible = (heard.value >= low) & (heard.value <= high)
    odd = heard[~plausible]
    examples = map("{} at {:g}".format, map(nodes.describe_pair, odd.source, odd.target), odd.value)
    topology.summary.dropped(len(odd), "signal level", f"outside {low} to {high} dBm", examples)
    return heard[plausible].best().without_equal_reverses()
