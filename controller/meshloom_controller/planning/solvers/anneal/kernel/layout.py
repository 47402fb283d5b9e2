"""The kernel's memory: a `Mesh` that threads share and only read, and one `State` for each thread.

A set of channels is a bit mask. Channel 0 stands for a cable, and every node always holds it.
An *edge* is what airtime is counted on: both directions of a wireless link, or one direction of a cable.
In the contention model each direction of a wireless link is an edge of its own.
A *cell* is an edge on a channel, and is active while a flow crosses it.
"""

from typing import Any, NamedTuple

import numpy as np

Table = Any
"""An array of one of the record types below, whose fields compiled code reads as attributes."""

NONE = -1
CABLE = 1
"""The mask of channel 0."""
MOST_CHANNELS = 62
MOST_BANDS = 8
"""Here a band is a group of channels on which links have the same rates: one band, width and power."""
EPSILON = 1e-9


def _record(**fields: object) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


NODE = _record(
    able="i8",  # channels that some radio can hold
    radios="i8",
    first_list="i8",  # into Mesh.radio_lists; NONE if all radios are alike
    first_arc="i8",
    end_arc="i8",
    first_nearby="i8",  # into Mesh.nearby
    end_nearby="i8",
    relays="?",
)
CHANNEL = _record(band="i8", too_close="i8")
ARC = _record(
    channels="i8",
    joining="i8",  # channels on which the link exists in either direction
    source="i8",
    target="i8",
    back="i8",
    edge="i8",
    cost="f8",  # airtime on the best band, scaled so that a typical hop costs 1
    share=("f8", MOST_BANDS),  # airtime for each Mbit/s, by band
)
EDGE = _record(first_word="i8", end_word="i8", own_weight="f8")
WORD = _record(bits="i8", index="i4", first_pair="i4")
PAIR = _record(suffered="f4", caused="f4")  # the other edge's weight on this one, and this one's on it
DEMAND = _record(
    mbps="f8",
    floor="f8",  # of fair sharing, or zero
    sliver="f8",  # the least rate worth a flow of its own
    widest="f8",  # what the shortest path could carry alone
    distance="f8",
    source="i8",
    target="i8",
    level="i8",  # 0 is the highest priority
    hops="i8",
    first_stop="i8",  # into Mesh.corridors
    end_stop="i8",
    first_path="i8",  # into Mesh.given_paths; an empty range allows any path
    end_path="i8",
)
STOP = _record(node="i8", distance="f8")
PATH = _record(first_arc="i8", end_arc="i8")
RULES = _record(
    max_paths="i8",
    keep_connected="?",
    spaced="?",
    weighted="?",
    priced="?",
    unit_mbps="f8",
    unit_cost="f8",
    per_mbps="f8",
)


class Mesh(NamedTuple):
    rules: Table
    nodes: Table
    radio_lists: Table
    channels: Table
    arcs: Table
    edges: Table
    words: Table
    """For each edge, the non-zero words of the bit set of edges that interfere with it."""
    pairs: Table
    """In the contention model, the weights for each set bit of each word."""
    demands: Table
    corridors: Table
    """For each demand, the nodes that it may cross, by least detour, with their distance to its target."""
    nearby: Table
    """For each node, the demands whose best paths pass by."""
    given_paths: Table
    given_arcs: Table


CELL = _record(
    airtime="f8",  # its own
    slack="f8",  # what may still be added around it; kept only while it is active
    ceiling="f8",  # the limit, less other networks' airtime
    added="f8",  # by each Mbit/s of the flow that is being placed or lifted
    first_hop="i8",
)
ROUTER = _record(
    used="i8",  # channels that flows need
    open="i8",  # those, and any one that could be added
    tuned="i8",  # those in use, and those held to stay connected
    running="i8",  # in a repair, the channels that cost no retune
    tuned_before="i8",
    retuned_in="i8",  # the move
    visit="i8",  # marks the node for the graph search of that number
    distance="f8",  # to the target of that search
    guide="i8",  # the only arc that the search may leave by, or NONE
)
FLOW = _record(
    mbps="f8", path="i8", demand="i8", hops="i8", next="i8", placed="?", mbps_before="f8", rerated_in="i8"
)
HOP = _record(arc="i8", channel="i8", next="i4", previous="i4")
SERVICE = _record(mbps="f8", before="f8", listed_in="i8", order="f8", first_flow="i8", running_path="i8")
LABEL = _record(
    cost="f8",
    mbps="f8",
    slack="f8",  # of this hop's own cell
    load="f8",  # airtime around that cell for each Mbit/s of the path so far
    channels="i8",  # of the path so far
    open="i8",  # for the next hop
    node="i8",
    arc="i8",
    channel="i8",
    parent="i8",
    hops="i8",
)
ENTRY = _record(key="f8", item="i8")
MARK = _record(to_target="f8", from_source="f8", share="f8", hops="i8", order="i8", settled="?")
RUN = _record(
    # Settings
    allowed="i8",  # channels
    limit="f8",  # on airtime
    first_level="i8",  # higher priorities may not lose anything
    end_level="i8",  # lower priorities wait
    airtime_price="f8",
    radio_price="f8",
    # Settings of the priced search
    pinned_level="i8",  # higher priorities keep their flows as they are
    per_limit="f8",
    load_price="f8",
    overload_price="f8",
    knee="f8",  # the share of the limit from which load counts as overload
    flow_price="f8",
    # Totals of the present solution
    airtime="f8",
    radios="i8",  # in use, but for those on a running channel
    flows="i8",  # but for those on a running path
    cells="i8",
    worth="f8",
    penalty="f8",
    short="i8",  # demands that lack something
    # The present move
    banned_arc="i8",
    banned_channels="i8",  # on that arc
    # Counters
    random="u8",
    move="i8",
    visit="i8",
    # How much of each table is in use
    free_flow="i8",
    end_flow="i8",
    journalled="i8",
    listed="i8",
    labelled="i8",
    rerated="i8",
    retuned="i8",
    broken="i8",
    # The best solution
    saved_flows="i8",
    saved_airtime="f8",
    saved_value="f8",
    saved_in="i8",
)


class State(NamedTuple):
    run: Table
    cells: Table
    """By channel and edge."""
    active: Table
    """For each channel, the bit set of active cells."""
    routers: Table
    users: Table
    """By node and channel, the active cells that need the radio."""
    flows: Table
    hops: Table
    """By flow and place on its path. Those that cross one cell form a list."""
    services: Table
    served: Table
    """Mbit/s by priority."""
    journal: Table
    """The flows that the present move placed, and the complement of those that it lifted."""
    listed: Table
    """The demands that the present move will route."""
    rerated: Table
    """The flows whose rates the present move adjusts."""
    labels: Table
    heap: Table
    scratch: Table
    matching: Table
    retuned: Table
    """The nodes that the present move retuned."""
    broken: Table
    """The arcs whose ends it left without a common channel."""
    saved_flows: Table
    saved_hops: Table
    saved_tuned: Table
    saved_served: Table


def empty_mesh() -> Mesh:
    tables = (NODE, "i8", CHANNEL, ARC, EDGE, WORD, PAIR, DEMAND, STOP, "i8", PATH, "i8")
    return Mesh(np.zeros(1, RULES)[0], *(np.zeros(0, kind) for kind in tables))


def empty_state(
    nodes: int = 0,
    arcs: int = 0,
    channels: int = 0,
    edges: int = 0,
    demands: int = 0,
    levels: int = 0,
    flows: int = 0,
    hops: int = 0,
) -> State:
    """Allocate all that a search can need. Pages that it never touches cost no memory."""
    state = State(
        run=np.zeros(1, RUN)[0],
        cells=np.zeros((channels, edges), CELL),
        active=np.zeros((channels, edges // 64 + 1), np.int64),
        routers=np.zeros(nodes, ROUTER),
        users=np.zeros((nodes, channels), np.int32),
        flows=np.zeros(flows, FLOW),
        hops=np.zeros((flows, hops), HOP),
        services=np.zeros(demands, SERVICE),
        served=np.zeros(levels),
        journal=np.zeros(3 * flows, np.int64),
        listed=np.zeros(demands, np.int64),
        rerated=np.zeros(flows, np.int64),
        labels=np.zeros(arcs + 1, LABEL),
        heap=np.zeros(arcs + 2, ENTRY),
        scratch=np.zeros(channels * edges + 2 * nodes + 4, np.int64),
        matching=np.zeros(128, np.int64),
        retuned=np.zeros(nodes, np.int64),
        broken=np.zeros(2 * arcs + 16, np.int64),
        saved_flows=np.zeros(flows, FLOW),
        saved_hops=np.zeros((flows, hops), HOP),
        saved_tuned=np.zeros(nodes, np.int64),
        saved_served=np.zeros(levels),
    )
    state.cells["first_hop"] = state.services["first_flow"] = state.run["free_flow"] = NONE
    state.routers["used"] = CABLE
    return state
