"""The compiled functions that Python calls."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from meshloom_controller.planning.solvers.anneal.kernel import annealing, layout, surroundings

ENTRIES: tuple[Any, ...] = (
    annealing.anneal,
    annealing.restore,
    surroundings.find_corridor,
    surroundings.list_interferers,
    surroundings.pack_weights,
)


class Kernel(NamedTuple):
    anneal: Callable[..., int]
    restore: Callable[..., bool]
    find_corridor: Callable[..., int]
    list_interferers: Callable[..., int]
    pack_weights: Callable[..., None]


@cache
def kernel() -> Kernel:
    """Load or compile, once in a process."""
    mesh, state = layout.empty_mesh(), layout.empty_state()
    numbers, demand, marks = np.zeros(0, np.int64), np.zeros(1, layout.DEMAND)[0], np.zeros(0, layout.MARK)
    row = np.zeros(0, np.int32), np.zeros(0, np.float32)
    return Kernel(
        _load(annealing.anneal, mesh, state, numbers, 0, 0.0, True),
        _load(annealing.restore, mesh, state, 0),
        _load(
            surroundings.find_corridor,
            mesh.nodes,
            mesh.arcs,
            demand,
            marks,
            state.heap,
            mesh.corridors,
        ),
        _load(surroundings.list_interferers, numbers, mesh.words, 0, 0, mesh.words, numbers),
        _load(
            surroundings.pack_weights, numbers, row, row, mesh.pairs, numbers, mesh.words, mesh.pairs, numbers
        ),
    )


def _load(function: Any, *examples: object) -> Any:
    """Return the machine code for arguments like these. Dispatching on the types at each call is too slow."""
    return function.compile(tuple(map(numba.typeof, examples)))
