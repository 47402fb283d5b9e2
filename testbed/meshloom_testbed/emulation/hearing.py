"""Which nodes each node hears on the air, and at what level."""

import numpy as np

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.signals import Signals, estimate_signals


def heard_nodes(network: Network, signals: Signals | None = None) -> list[dict[int, float]]:
    """For each node, map the nodes that it hears to dBm: the scenario's signals, or else an estimate."""
    signals = signals or estimate_signals(network.scenario)
    audible = signals.dbm >= signals.heard_dbm
    for a, b in network.arcs:
        audible[a, b] |= is_radio_link(network, a, b)
    return [
        {int(sender): round(float(signals.dbm[sender, node]), 1) for sender in np.flatnonzero(column)}
        for node, column in enumerate(audible.T)
    ]


def is_radio_link(network: Network, a: int, b: int) -> bool:
    return (a, b) in network.arcs and not network.arcs[a, b].wired
