"""The search loop: ruin, recreate, then keep or undo. Also saving the best solution, and going back to it."""

import math

from meshloom_controller.planning.solvers.anneal.kernel.basics import (
    below,
    compiled,
    entry,
    inlined,
    merged,
    uniform,
)
from meshloom_controller.planning.solvers.anneal.kernel.connectivity import follow_flows, reconnect, retune
from meshloom_controller.planning.solvers.anneal.kernel.flows import (
    commit,
    lift,
    missing,
    new_flow,
    place,
    undo,
)
from meshloom_controller.planning.solvers.anneal.kernel.layout import Mesh, State, Table
from meshloom_controller.planning.solvers.anneal.kernel.pricing import value
from meshloom_controller.planning.solvers.anneal.kernel.radios import open_channels
from meshloom_controller.planning.solvers.anneal.kernel.recolour import recolour
from meshloom_controller.planning.solvers.anneal.kernel.reference import refer_to
from meshloom_controller.planning.solvers.anneal.kernel.routing import serve
from meshloom_controller.planning.solvers.anneal.kernel.ruin import ruin
from meshloom_controller.planning.solvers.anneal.kernel.sharing import (
    adjust_rates,
    restore_rates,
    route_listed,
)

_NO_CHANGE = 1e-7
_RECOLOUR = 0.45
_AROUND_SHORT = 0.5
"""The share of moves that are made for a demand that lacks something."""


@entry
def anneal(
    tables: Mesh, own: State, demands: Table, moves: int, temperature: float, until_served: bool
) -> int:
    """Make moves around the given demands, and return how many. The temperature is in Mbit/s, or in worth."""
    mesh, state, run = refer_to(tables), refer_to(own), own.run
    for made in range(moves):
        if until_served and not run.short:
            return made
        run.move += 1
        run.listed = run.rerated = 0
        leeway = -temperature * math.log(1.0 - uniform(run))
        most_cost, least_value = _cost(run) + leeway, value(run) - leeway
        demand = _pick_demand(mesh, state, demands)
        if mesh.rules.priced and uniform(run) < _RECOLOUR:
            keep = recolour(mesh, state, demand)
        else:
            ruin(mesh, state, demand)
            _sort_listed(mesh, state)
            keep = (
                route_listed(mesh, state, least_value)
                if mesh.rules.priced
                else _recreate(mesh, state, most_cost)
            )
        if keep and mesh.rules.priced:
            keep = adjust_rates(mesh, state, least_value)
        if keep and mesh.rules.keep_connected:
            follow_flows(mesh, state)
            keep = reconnect(mesh, state)
        if keep:
            commit(state)
        else:
            undo(mesh, state)
            restore_rates(mesh, state)
        # Saving takes time in proportion to the flows, so a large mesh does it less often.
        if run.move - run.saved_in > run.end_flow // 64 or not run.short or made == moves - 1:
            lead = value(run) - run.saved_value - _NO_CHANGE if mesh.rules.priced else _lead(state)
            if lead > 0 or (lead == 0 and run.airtime < run.saved_airtime - _NO_CHANGE):
                _save(state)
    return moves


@entry
def restore(tables: Mesh, own: State, heir: int) -> bool:
    """Go back to the saved solution, less what no longer fits, and save that.

    Nodes that hold a closed channel to stay connected take `heir` in its place if they can.
    Returns False if the mesh cannot be kept connected.
    """
    mesh, state, run = refer_to(tables), refer_to(own), own.run
    run.move += 1
    for flow in range(run.end_flow):
        if state.flows[flow].placed:
            lift(mesh, state, flow)
    commit(state)
    run.short, run.worth, run.penalty = 0, 0.0, 0.0
    for demand in range(len(mesh.demands)):
        run.short += missing(mesh, state, demand) > 0
    for saved in range(run.saved_flows):
        record = state.saved_flows[saved]
        if not missing(mesh, state, record.demand):
            continue
        flow = new_flow(state, record.demand, record.hops)
        for step in range(record.hops):
            state.hops[flow, step] = state.saved_hops[saved, step]
        least = (
            0.0 if mesh.rules.priced else min(record.mbps / 2, mesh.demands[record.demand].sliver * run.limit)
        )
        place(mesh, state, flow, min(record.mbps, missing(mesh, state, record.demand)), least)
    commit(state)
    for node in range(len(mesh.nodes)):
        state.routers[node].tuned = state.saved_tuned[node]
    for node in range(len(mesh.nodes) if mesh.rules.keep_connected else 0):
        tuned = state.routers[node].tuned
        if tuned & ~run.allowed:
            tuned &= run.allowed
            retune(mesh, state, node, tuned | open_channels(mesh, state, node, tuned) & 1 << heir)
    connected = reconnect(mesh, state)
    _save(state)
    return connected


@inlined
def _pick_demand(mesh: Mesh, state: State, demands: Table) -> int:
    run = state.run
    demand = demands[below(run, len(demands))]
    for _ in range(len(demands) if run.short and uniform(run) < _AROUND_SHORT else 0):
        if missing(mesh, state, demand):
            break
        demand = demands[below(run, len(demands))]
    return int(demand)


@inlined
def _cost(run: Table) -> float:
    """What the solution ties up, in Mbit/s. It steers the search where served demand alone is flat."""
    return float(run.airtime_price * run.airtime + run.radio_price * run.radios)


@compiled
def _sort_listed(mesh: Mesh, state: State) -> None:
    """By priority. Within one, at random, but leaning to short paths and to demands that were served."""
    run = state.run
    head_start = 1.0 if uniform(run) < 0.45 else 0.0
    short_paths_first = 5 * uniform(run)
    for end in range(run.listed):
        demand = state.listed[end]
        spec, service = mesh.demands[demand], state.services[demand]
        service.order = (
            100 * spec.level + uniform(run) + short_paths_first * spec.distance / (spec.distance + 4)
        )
        service.order += 0.9 * (service.before < spec.mbps / 2) if end else -head_start
        while end and state.services[state.listed[end - 1]].order > service.order:
            state.listed[end] = state.listed[end - 1]
            end -= 1
        state.listed[end] = demand


@merged
def _recreate(mesh: Mesh, state: State, most_cost: float) -> bool:
    """Serve the listed demands, and say whether to keep the move. The highest priority to change decides.

    `hope` is the most that a priority can still gain, so a move that is lost ends early.
    """
    run = state.run
    first, gain = 0, 0.0
    while first < run.listed:
        level = mesh.demands[state.listed[first]].level
        end, hope = first, 0.0
        while end < run.listed and mesh.demands[state.listed[end]].level == level:
            hope += mesh.demands[state.listed[end]].mbps - state.services[state.listed[end]].before
            end += 1
        for turn in range(first, end):
            demand = state.listed[turn]
            serve(mesh, state, demand)
            hope -= mesh.demands[demand].mbps - state.services[demand].mbps
            if not gain and hope < -_NO_CHANGE and (level < run.first_level or _cost(run) - hope > most_cost):
                return False
        if not gain and abs(hope) > _NO_CHANGE:
            gain = math.inf if level < run.first_level else hope
        first = end
    return _cost(run) - gain <= most_cost or (gain > 0 and _lead(state) > 0)


@compiled
def _lead(state: State) -> float:
    """Return the Mbit/s served beyond the saved solution, at the highest priority that differs."""
    for level in range(len(state.served)):
        if abs(state.served[level] - state.saved_served[level]) > _NO_CHANGE:
            return float(state.served[level] - state.saved_served[level])
    return 0.0


@compiled
def _save(state: State) -> None:
    run = state.run
    run.saved_flows, run.saved_airtime, run.saved_in = 0, run.airtime, run.move
    run.saved_value = value(run)
    for flow in range(run.end_flow):
        if state.flows[flow].placed:
            state.saved_flows[run.saved_flows] = state.flows[flow]
            for step in range(state.flows[flow].hops):
                state.saved_hops[run.saved_flows, step] = state.hops[flow, step]
            run.saved_flows += 1
    for node in range(len(state.routers)):
        state.saved_tuned[node] = state.routers[node].tuned
    for level in range(len(state.served)):
        state.saved_served[level] = state.served[level]
