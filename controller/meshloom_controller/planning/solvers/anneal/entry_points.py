"""The compiled functions that Python calls."""

import pickle
from collections.abc import Callable
from functools import cache as once
from typing import Any, NamedTuple

import numba
import numpy as np

from meshloom_controller.planning.solvers.anneal import cache
from meshloom_controller.planning.solvers.anneal.kernel import annealing, layout, surroundings


class Kernel(NamedTuple):
    anneal: Callable[..., int]
    restore: Callable[..., bool]
    find_corridor: Callable[..., int]
    list_rivals: Callable[..., int]


@once
def kernel() -> Kernel:
    """Load or compile, once in a process."""
    mesh, state = layout.empty_mesh(), layout.empty_state()
    numbers, demand, marks = np.zeros(0, np.int64), np.zeros(1, layout.DEMAND)[0], np.zeros(0, layout.MARK)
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
        _load(surroundings.list_rivals, numbers, mesh.words, 0, 0, mesh.words, numbers),
    )


def is_cached() -> bool:
    return cache.functions_stored() >= len(Kernel._fields)


def _load(function: Any, *examples: object) -> Any:
    """Return the machine code for arguments like these. Dispatching on the types at each call is too slow."""
    if folder := cache.folder():
        # The setting is global, and read only here: other users of numba keep their own cache.
        settings: Any = numba.config
        before, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            function.enable_caching()
        finally:
            settings.CACHE_DIR = before
    types = tuple(map(numba.typeof, examples))
    try:
        return function.compile(types)
    except (OSError, EOFError, pickle.UnpicklingError):
        # A damaged cache or a full disk costs a compilation, and no more.
        cache.discard()
        return function.compile(types)
