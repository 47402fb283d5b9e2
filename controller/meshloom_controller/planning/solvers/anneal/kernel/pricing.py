"""The priced search's objective: the worth of all rates, less a penalty on the load around each active cell.

The airtime limit is soft here. The penalty rises steeply near it, and a linear program sets exact rates
afterwards. So a new flow can enter full air, and the flows around it then give way.
"""

from meshloom_controller.planning.model import utility
from meshloom_controller.planning.solvers.anneal.kernel.basics import inlined
from meshloom_controller.planning.solvers.anneal.kernel.layout import Mesh, State, Table

_PROTECTION = 30.0
"""How much more the worth of a higher priority counts."""
_NEWTON_STEPS = 6
_CLOSE_ENOUGH, _CORNER = 0.03, 1e-6
"""As shares of the rate."""

_worth, _marginal_worth = inlined(utility.worth), inlined(utility.marginal_worth)


@inlined
def penalty(run: Table, channel: int, slack: float) -> float:
    """Load is a share of the limit. A cable is charged only for overload."""
    load = 1 - slack * run.per_limit if channel else 1 - slack
    excess = max(0.0, load - run.knee)
    return float((run.load_price * load * load if channel else 0.0) + run.overload_price * excess * excess)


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
    """Return the best change in the rate of a flow whose effect has been spread, by Newton's method."""
    spec, served = mesh.demands[demand], state.services[demand].mbps
    factor = _PROTECTION if spec.level < state.run.first_level else 1.0
    change = most if least > 0 else 0.0
    for _ in range(_NEWTON_STEPS):
        price, steepness = _price(state, touched, change)
        mbps = max(0.0, served + change)
        # Worth has a corner at the floor, so its slope is taken on the side that the rate would move to.
        gain = factor * _marginal_worth(mbps * (1 + _CORNER), spec.floor, mesh.rules.per_mbps)
        if gain > price:
            least = change
        else:
            gain = factor * _marginal_worth(mbps * (1 - _CORNER), spec.floor, mesh.rules.per_mbps)
            most = change
            if gain >= price:
                break
        step = (gain - price) / (steepness + gain / (mbps + spec.sliver))
        if (mbps * (1 + _CORNER) < spec.floor < mbps + step) or (
            mbps + step < spec.floor < mbps * (1 - _CORNER)
        ):
            step = spec.floor - mbps
        step = min(max(change + step, least), most) - change
        change += step
        if abs(step) < _CLOSE_ENOUGH * mbps:
            break
    return change


@inlined
def _price(state: State, touched: int, change: float) -> tuple[float, float]:
    """Return the first and second derivatives of the penalty by the flow's rate."""
    run, price, steepness = state.run, 0.0, 0.0
    for entry in range(touched):
        channel = state.scratch[entry] & 63
        cell = state.cells[channel, state.scratch[entry] >> 6]
        scale, load_price = (run.per_limit, run.load_price) if channel else (1.0, 0.0)
        added = cell.added * scale
        load = 1 - cell.slack * scale + change * added
        overload_price = run.overload_price if load > run.knee else 0.0
        price += added * (load_price * load + overload_price * (load - run.knee))
        steepness += added * added * (load_price + overload_price)
    return 2 * price, 2 * steepness
