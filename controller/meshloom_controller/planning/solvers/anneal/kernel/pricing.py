"""The priced search's objective: the worth of all rates, less a penalty on the load around each active cell.

The airtime limit is soft here. The penalty rises steeply near it, and a linear program sets exact rates
afterwards. So a new flow can enter full air, and the flows around it then give way.
"""

from meshloom_controller.planning.model import utility
from meshloom_controller.planning.solvers.anneal.kernel.basics import inlined
from meshloom_controller.planning.solvers.anneal.kernel.layout import Mesh, State, Table

_PROTECTION = 30.0
"""How much more the worth of a higher priority counts."""
_HALVINGS = 9
_MOST_OVERLOAD = 0.7

_worth, _marginal_worth = inlined(utility.worth), inlined(utility.marginal_worth)


@inlined
def penalty(run: Table, channel: int, slack: float) -> float:
    """Load is a share of the limit. A cable is charged only for overload."""
    load = 1 - slack * run.per_limit if channel else 1 - slack
    excess = max(0.0, load - run.knee)
    return float((run.load_price * load * load if channel else 0.0) + run.overload_price * excess * excess)


@inlined
def _marginal_penalty(run: Table, channel: int, slack: float) -> float:
    scale = run.per_limit if channel else 1.0
    load = 1 - slack * scale
    slope = (run.load_price * load if channel else 0.0) + run.overload_price * max(0.0, load - run.knee)
    return float(2 * scale * slope)


@inlined
def worth(mesh: Mesh, state: State, demand: int, mbps: float) -> float:
    spec = mesh.demands[demand]
    factor = _PROTECTION if spec.level < state.run.first_level else 1.0
    return factor * _worth(max(0.0, mbps), spec.floor, mesh.rules.per_mbps)


@inlined
def value(run: Table) -> float:
    charges = run.airtime_price * run.airtime + run.radio_price * run.radios + run.flow_price * run.flows
    return float(run.worth - run.penalty - charges)


@inlined
def best_change(mesh: Mesh, state: State, demand: int, touched: int, least: float, most: float) -> float:
    """Return the best change in the rate of a flow whose effect has been spread, by bisection."""
    for entry in range(touched):
        cell = state.cells[state.scratch[entry] & 63, state.scratch[entry] >> 6]
        most = min(most, max(least, 0.0, (cell.slack + _MOST_OVERLOAD * state.run.limit) / cell.added))
    if _marginal_value(mesh, state, demand, touched, most) >= 0:
        return most
    low, high = least, most
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if _marginal_value(mesh, state, demand, touched, middle) > 0:
            low = middle
        else:
            high = middle
    return least if low == least else (low + high) / 2


@inlined
def _marginal_value(mesh: Mesh, state: State, demand: int, touched: int, change: float) -> float:
    spec, run = mesh.demands[demand], state.run
    gain = _marginal_worth(max(0.0, state.services[demand].mbps + change), spec.floor, mesh.rules.per_mbps)
    gain *= _PROTECTION if spec.level < run.first_level else 1.0
    for entry in range(touched):
        channel = state.scratch[entry] & 63
        cell = state.cells[channel, state.scratch[entry] >> 6]
        gain -= cell.added * _marginal_penalty(run, channel, cell.slack - change * cell.added)
    return gain
