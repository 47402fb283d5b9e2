"""Colour a graph with a given number of colours: a greedy start, then tabu search."""

import random

import numpy as np
from numpy.typing import NDArray

from meshloom_controller.planning.budget import Budget

Colours = NDArray[np.intp]

_BARRED = 1 << 14


def greedy(adjacent: NDArray[np.bool_]) -> Colours:
    """Always colour the vertex that sees most colours (Brélaz's DSATUR)."""
    size = len(adjacent)
    degree = adjacent.sum(axis=1)
    colours = np.zeros(size, np.intp)
    sees = np.zeros((int(degree.max(initial=0)) + 1, size), np.bool_)
    urgency = degree / (size + 1)
    for _ in range(size):
        vertex = urgency.argmax()
        colours[vertex] = colour = sees[:, vertex].argmin()
        urgency += adjacent[vertex] & ~sees[colour]
        urgency[vertex] = -np.inf
        sees[colour] |= adjacent[vertex]
    return colours


def tabu(
    adjacent: NDArray[np.bool_], start: Colours, count: int, steps: int, budget: Budget, chance: random.Random
) -> Colours | None:
    """Move clashing vertices among `count` colours until none clashes (Hertz and de Werra's Tabucol)."""
    rows = adjacent.astype(np.int32)
    vertices = np.arange(len(rows))
    colours = start.copy()
    clashes = np.zeros((count, len(rows)), np.int32)
    for vertex in np.argsort(colours, kind="stable"):
        if colours[vertex] >= count:
            colours[vertex] = clashes[:, vertex].argmin()
        clashes[colours[vertex]] += rows[vertex]
    barred_until = np.zeros_like(clashes)
    for step in range(steps):
        own = clashes[colours, vertices]
        clashing = own.nonzero()[0]
        if not clashing.size:
            return colours
        if step % 64 == 0 and budget.spent():
            break
        change = clashes[:, clashing] - own[clashing] + _BARRED * (barred_until[:, clashing] > step)
        change[colours[clashing], vertices[: clashing.size]] = 2 * _BARRED
        best = (change.ravel() == change.min()).nonzero()[0]
        colour, place = divmod(int(best[chance.randrange(best.size)]), clashing.size)
        vertex = clashing[place]
        barred_until[colours[vertex], vertex] = step + 2 + chance.randrange(10) + clashing.size
        clashes[colours[vertex]] -= rows[vertex]
        clashes[colour] += rows[vertex]
        colours[vertex] = colour
    return None
