"""The best rates for routes that are already chosen: a linear program. The kernel sets rates greedily."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linprog
from scipy.sparse import block_array, csr_array

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.airtime import Hop, rivals
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow

Vector = NDArray[np.float64]

_MOST_PRIORITIES = 8
_NOISE = 1e-7


class _Links(NamedTuple):
    """A row for each link and channel that carries load, and a column for each flow."""

    own: Any
    """Airtime for each Mbit/s; on a cable, the share of its capacity."""
    around: Any
    """The same, with the link's rivals."""
    room: Vector
    wireless: Vector


def best_rates(network: Network, flows: Sequence[PathFlow], limit: float, budget: Budget) -> Vector:
    """Return a rate for each flow: most served by priority, then lowest peak if asked, then least airtime.

    The flows must keep to the airtime limit. No priority loses anything, even if time runs out.
    """
    rates = np.array([flow.mbps for flow in flows])
    if not flows or budget.spent():
        return rates
    demands, count = network.scenario.demands, len(flows)
    links = _links(network, flows, limit)
    owner = np.array([flow.demand for flow in flows])
    level = np.unique([-demands[flow.demand].priority for flow in flows], return_inverse=True)[1]
    asked = np.array([demand.mbps for demand in demands])
    by_demand = _matrix(owner, np.arange(count), np.ones(count), (len(demands), count))
    by_level = _matrix(level, np.arange(count), np.ones(count), (level.max() + 1, count))
    # One more variable, the last, is the airtime left spare around every wireless link.
    rows: Any = block_array(
        [[links.around, csr_array(links.wireless[:, None])], [by_demand, None], [-by_level, None]]
    )
    short = np.unique(level[(asked - by_demand @ rates)[owner] > _NOISE])[:_MOST_PRIORITIES]
    goals = [np.append(-1.0 * (level == each), 0) for each in short]
    if network.scenario.objective == "headroom":
        goals.append(np.append(np.zeros(count), -1))
    goals.append(np.append(links.wireless @ links.own, 0))
    bounds: Any = np.array([*[(0, np.inf)] * count, (0, 1)])
    for goal in goals:
        most = np.concatenate([links.room, asked, -(by_level @ rates)])
        if budget.spent():
            break
        result = linprog(goal, rows, most, bounds=bounds, options={"time_limit": budget.remaining()})
        if result.x is None or not result.success:
            break
        rates = result.x[:-1]
        if goal[-1]:
            bounds[-1, 0] = result.x[-1]
    return np.where(rates > _NOISE * asked[owner].clip(max=1), rates, 0.0)


def _links(network: Network, flows: Sequence[PathFlow], limit: float) -> _Links:
    row: dict[Hop, int] = {}
    rows, columns, shares = [], [], []
    for column, flow in enumerate(flows):
        for (a, b), channel in zip(pairwise(flow.nodes), flow.channels, strict=True):
            rows.append(row.setdefault((a, b, channel), len(row)))
            columns.append(column)
            shares.append(1 / network.arcs[a, b].capacity(channel))
    own = _matrix(rows, columns, shares, (len(row), len(flows)))
    room, wireless = np.ones(len(row)), np.zeros(len(row))
    victims = [number for (_, _, channel), number in row.items() if channel is None]
    causes = victims.copy()
    for hop, around in rivals(network, [(a, b, channel) for a, b, channel in row if channel is not None]):
        room[row[hop]], wireless[row[hop]] = limit - network.foreign_airtime(*hop), 1
        victims += [row[hop]] * len(around)
        causes += map(row.__getitem__, around)
    interfering = _matrix(victims, causes, np.ones(len(causes)), (len(row), len(row)))
    return _Links(own, interfering @ own, room, wireless)


def _matrix(rows: ArrayLike, columns: ArrayLike, values: ArrayLike, shape: tuple[int, int]) -> Any:
    return csr_array((np.asarray(values), (np.asarray(rows), np.asarray(columns))), shape=shape)
