"""How functions are compiled, and the small tools that all of them use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from meshloom_controller.planning.solvers.anneal.kernel.layout import Table

Function = TypeVar("Function", bound=Callable[..., Any])

# Without reference counting, passing a tuple of arrays costs no atomic operations.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def entry(function: Function) -> Function:
    """Compile a function that Python calls."""
    return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """Compile a function that only the kernel calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def merged(function: Function) -> Function:
    """Compile a function only as a part of its callers: numba compiles all callees again at each level."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@inlined
def lowest(mask: int) -> int:
    return int(trailing_zeros(mask))


@intrinsic  # type: ignore[untyped-decorator]
def _population(typing_context: Any, mask: Any) -> Any:
    return mask(mask), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@inlined
def count_bits(mask: int) -> int:
    return int(_population(mask))


@inlined
def uniform(run: Table) -> float:
    """Draw from [0, 1) with the high bits of a 64-bit linear congruential generator."""
    run.random = run.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(run.random >> np.uint64(32))) * 2.0**-32


@inlined
def below(run: Table, end: int) -> int:
    return int(uniform(run) * end)


@inlined
def any_bit(run: Table, mask: int) -> int:
    for _ in range(below(run, count_bits(mask))):
        mask &= mask - 1
    return lowest(mask)


@inlined
def push(heap: Table, size: int, key: float, item: int) -> int:
    """Add to a binary heap, and return its new size."""
    place = size
    while place > 0 and heap[(place - 1) >> 1].key > key:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place].key, heap[place].item = key, item
    return size + 1


@inlined
def pop(heap: Table, size: int) -> int:
    """Remove the first entry of a binary heap, and return its new size."""
    size -= 1
    place, child = 0, 1
    while child < size:
        child += heap[child + 1].key < heap[child].key
        if heap[child].key >= heap[size].key:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = heap[size]
    return size
