"""Which channels a node's radios can hold. This is `Network.assign_radios` on bit masks."""

from meshloom_controller.planning.solvers.anneal.kernel.basics import compiled, count_bits, inlined, lowest
from meshloom_controller.planning.solvers.anneal.kernel.layout import (
    CABLE,
    MOST_CHANNELS,
    NONE,
    Mesh,
    State,
    Table,
)

_OFFERS = MOST_CHANNELS + 1


@inlined
def open_channels(mesh: Mesh, state: State, node: int, held: int) -> int:
    """Return the channels in `held`, which fit, and each one that would fit beside them."""
    spec = mesh.nodes[node]
    if count_bits(held) > spec.radios:
        return held
    addable: int = spec.able
    if spec.first_list != NONE:
        addable = _addable(mesh.radio_lists[spec.first_list :], spec.radios, held, state.matching)
    rest = held & ~CABLE if mesh.rules.spaced else 0
    while rest:
        addable &= ~mesh.channels[lowest(rest)].too_close
        rest &= rest - 1
    return held | addable


@compiled
def _addable(lists: Table, radios: int, held: int, matching: Table) -> int:
    """Match the held channels by augmenting paths, and return the channels that a further path reaches.

    `matching` holds the radio that offers each channel, and from `_OFFERS` on each radio's channel.
    """
    for radio in range(radios):
        matching[_OFFERS + radio] = NONE
    waiting = held & ~CABLE
    while True:
        offered, before = 0, NONE
        while offered != before:
            before = offered
            for radio in range(radios):
                held_here = matching[_OFFERS + radio]
                fresh = lists[radio] & ~offered if held_here == NONE or offered >> held_here & 1 else 0
                offered |= fresh
                fresh &= held
                while fresh:
                    matching[lowest(fresh)] = radio
                    fresh &= fresh - 1
        if not waiting:
            return offered
        channel = lowest(waiting)
        waiting &= waiting - 1
        while channel != NONE:
            place = _OFFERS + matching[channel]
            matching[place], channel = channel, matching[place]


@compiled
def take_radio(mesh: Mesh, state: State, node: int, channel: int) -> None:
    state.users[node, channel] += 1
    router = state.routers[node]
    if not router.used >> channel & 1:
        router.used |= 1 << channel
        router.open = open_channels(mesh, state, node, router.used)
        state.run.radios += 1 - (router.running >> channel & 1)


@compiled
def release_radio(mesh: Mesh, state: State, node: int, channel: int) -> None:
    state.users[node, channel] -= 1
    if channel and not state.users[node, channel]:
        router = state.routers[node]
        router.used &= ~(1 << channel)
        router.open = open_channels(mesh, state, node, router.used)
        state.run.radios -= 1 - (router.running >> channel & 1)
