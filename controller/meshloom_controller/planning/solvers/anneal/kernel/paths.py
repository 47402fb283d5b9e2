"""A* over the marked nodes, choosing each hop's channel as it goes.

A path costs its airtime, far more where the air is crowded, plus a charge for each radio that it takes
and for the part of the wanted rate that it cannot carry. The weights differ from one search to the next.
In the priced search it costs its airtime and radios, and the penalty that it adds at the wanted rate.
"""

import math
from typing import NamedTuple

from meshloom_controller.planning.solvers.anneal.kernel.basics import (
    below,
    inlined,
    lowest,
    merged,
    pop,
    push,
    uniform,
)
from meshloom_controller.planning.solvers.anneal.kernel.interference import (
    hop_penalty,
    survey,
    weights_between,
)
from meshloom_controller.planning.solvers.anneal.kernel.layout import NONE, Mesh, State, Table
from meshloom_controller.planning.solvers.anneal.kernel.radios import open_channels

# The largest weights, in typical hops. Each search draws its own from zero up to these.
_CROWDING = 5.2
_RADIO = 0.8
_NARROWNESS = 2.2
_NOISE = 0.3

_STRETCH = 2.2
_NODES_PER_HOP = 7
_FRESH_CHANNELS = 6
"""How many channels to compare on a link whose ends both need a new radio."""
_WILD = 0.03
"""The share of searches that are mostly noise and never give up early, so that no path is ruled out."""


class _Weights(NamedTuple):
    crowding: float
    radio: float
    narrowness: float
    """For each Mbit/s lost."""
    noise: float
    greed: float
    """What a typical hop still to come is expected to cost."""


@merged
def find_path(mesh: Mesh, state: State, demand: int, wanted: float, least: float) -> int:
    """Return the last label of a path that can carry `least`, or NONE.

    A label enters the heap with no channel and a guess at its cost, and again once its channel is chosen.
    """
    run, spec = state.run, mesh.demands[demand]
    wild = uniform(run) < _WILD
    weights = _draw_weights(run, (spec.distance + 1) / wanted, wild)
    if mesh.rules.priced:
        weights = _priced_weights(run, weights)
    thorough = wild or state.routers[spec.source].guide != NONE
    longest = math.inf if thorough or mesh.rules.priced else _STRETCH * weights.greed * (spec.distance + 2)
    patience = len(mesh.nodes) if thorough else _NODES_PER_HOP * (spec.hops + 2)
    root = state.labels[0]
    root.node, root.cost, root.mbps = spec.source, 0.0, wanted
    root.channel = root.channels = root.hops = 0
    run.labelled, size = 1, push(state.heap, 0, 0.0, 0)
    while size and patience:
        number = state.heap[0].item
        size = pop(state.heap, size)
        label = state.labels[number]
        router = state.routers[label.node]
        if router.visit != run.visit:
            continue
        if label.channel == NONE:
            if _choose_channel(mesh, state, label, least, weights):
                cost = label.cost + weights.greed * router.distance
                if cost < longest:
                    size = push(state.heap, size, cost + weights.narrowness * (wanted - label.mbps), number)
        elif label.node == spec.target:
            return int(number)
        else:
            router.visit = NONE
            patience -= 1
            cost = label.cost + weights.narrowness * (wanted - label.mbps)
            size = _expand(mesh, state, number, size, cost, weights.greed)
    return NONE


@inlined
def _draw_weights(run: Table, hops_per_mbps: float, wild: bool) -> _Weights:
    crowding, noise = _CROWDING * uniform(run), (20 if wild else 1) * _NOISE * uniform(run)
    narrowness = _NARROWNESS * uniform(run) * hops_per_mbps
    return _Weights(crowding, _RADIO * uniform(run), narrowness, noise, 1.05 + 0.3 * noise + 0.75 * crowding)


@inlined
def _priced_weights(run: Table, drawn: _Weights) -> _Weights:
    """Crowding is charged as the penalty that a hop adds, measured against that of a typical cell."""
    crowding, noise = 0.15 + 0.4 * drawn.crowding, 3 * drawn.noise
    scale = crowding * (run.cells + 1) / (run.penalty + 0.01 * run.load_price)
    radio = 0.7 * drawn.radio + scale * run.radio_price
    return _Weights(scale, radio, 0.0, noise, 1.05 + 0.1 * noise + 1.1 * crowding)


@inlined
def _expand(mesh: Mesh, state: State, number: int, size: int, cost: float, greed: float) -> int:
    """Label the arcs that lead on from a node, and return the heap's new size."""
    run, label = state.run, state.labels[number]
    router, spec = state.routers[label.node], mesh.nodes[label.node]
    if label.hops == state.hops.shape[1]:
        return size
    label.open = open_channels(mesh, state, label.node, router.used | 1 << label.channel)
    first, end = (spec.first_arc, spec.end_arc) if router.guide == NONE else (router.guide, router.guide + 1)
    for step in range(first, end):
        arc = mesh.arcs[step]
        ahead = state.routers[arc.target]
        if ahead.visit == run.visit and label.open & ahead.open & arc.channels:
            child = state.labels[run.labelled]
            child.node, child.arc, child.channel = arc.target, step, NONE
            child.parent, child.hops = number, label.hops + 1
            size = push(state.heap, size, cost + greed * (arc.cost + ahead.distance), run.labelled)
            run.labelled += 1
    return size


@inlined
def _choose_channel(mesh: Mesh, state: State, label: Table, least: float, weights: _Weights) -> bool:
    """Complete a label with the cheapest channel for its hop. Return False if none has room."""
    run, parent, arc = state.run, state.labels[label.parent], mesh.arcs[label.arc]
    source, target = state.routers[arc.source], state.routers[arc.target]
    here, there = source.used | source.running | 1 << parent.channel, target.used | target.running
    channels = parent.open & target.open & arc.channels & run.allowed
    channels &= ~run.banned_channels if label.arc == run.banned_arc else -1
    best, fresh, turn = math.inf, 0, below(run, len(mesh.channels))
    while channels and fresh < _FRESH_CHANNELS:
        # Channels that take no new radio come first: they are cheap, and so spare the others a survey.
        group = channels & here & there or channels & (here | there) or channels
        channel = lowest(group >> turn << turn or group)
        channels &= ~(1 << channel)
        share = arc.share[mesh.channels[channel].band]
        airtime = share * mesh.rules.unit_cost if channel else arc.cost
        new_radios = 2 - (here >> channel & 1) - (there >> channel & 1)
        cost = airtime * (1 + weights.noise * uniform(run)) + weights.radio * new_radios
        if cost >= best:
            continue
        if mesh.rules.priced:
            fresh += new_radios == 2
            charge, own_slack = hop_penalty(mesh, state, parent, arc.edge, channel, share)
            cost += weights.crowding * charge
            if cost < best:
                best = cost
                label.cost, label.mbps, label.slack = parent.cost + cost, parent.mbps, own_slack
                label.channel, label.channels = channel, parent.channels | 1 << channel
            continue
        around, slack, tightest = survey(mesh, state, arc.edge, channel)
        own_slack = state.cells[channel, arc.edge].ceiling - around
        if min(slack, own_slack) < least * share:
            continue
        fresh += new_radios == 2
        mbps, load = _rate(mesh, state, parent, arc.edge, channel, share, slack, tightest)
        mbps = min(mbps, own_slack / load)
        full = max(0.0, 1 - (own_slack - mbps * (load - share)) / run.limit)
        cost += airtime * weights.crowding * full * (1 + full)
        total = cost + weights.narrowness * (parent.mbps - mbps)
        if mbps >= least and total < best:
            best = total
            label.cost, label.mbps, label.slack, label.load = parent.cost + cost, mbps, own_slack, load
            label.channel, label.channels = channel, parent.channels | 1 << channel
    return bool(label.channel != NONE)


@inlined
def _rate(
    mesh: Mesh,
    state: State,
    parent: Table,
    edge: int,
    channel: int,
    share: float,
    slack: float,
    tightest: int,
) -> tuple[float, float]:
    """Estimate the rate through one more hop, and the airtime around it for each Mbit/s of the path."""
    mbps, load, load_on_tightest = parent.mbps, share, share
    while parent.channels >> channel & 1:
        if parent.channel == channel:
            earlier = mesh.arcs[parent.arc]
            earlier_share = earlier.share[mesh.channels[channel].band]
            if weights_between(mesh, earlier.edge, edge)[0]:
                load += earlier_share
                mbps = min(mbps, parent.slack / (parent.load + load - earlier_share))
            if tightest != NONE and weights_between(mesh, earlier.edge, tightest)[0]:
                load_on_tightest += earlier_share
        parent = state.labels[parent.parent]
    return min(mbps, slack / load_on_tightest), load
