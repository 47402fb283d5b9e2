"""Quick deep copies of a running simulation. A fork would cost more in page faults than a short run takes."""

import io
import pickle
from collections.abc import Sequence
from types import CellType, FunctionType
from typing import Any, Generic, TypeVar

from meshloom_agent.backends import PortReading
from meshloom_agent.settings import Settings
from meshloom_controller.effects import Event
from meshloom_controller.planning.model.network import Network
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.records import PlanRecord
from meshloom_testbed.radios import RadioModel
from meshloom_testbed.simulated.forwarding import Walk

T = TypeVar("T")
_UNCHANGING = (Layout, PlanRecord, Network, RadioModel, Event, PortReading, Settings, Walk, type)
"""Besides all that `meshloom_schemas` defines."""


class Snapshot(Generic[T]):
    """Its copies share what never changes: messages, plans, layouts and configs."""

    def __init__(self, original: T) -> None:
        self._shared: list[object] = []
        file = io.BytesIO()
        _Writer(file, self._shared).dump(original)
        self._pickled = file.getvalue()

    def copy(self) -> T:
        copied: T = _Reader(io.BytesIO(self._pickled), self._shared).load()
        return copied


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: list[object]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._shared = shared

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _UNCHANGING) or type(value).__module__.startswith("meshloom_schemas."):
            self._shared.append(value)
            return _shared_object, (len(self._shared) - 1,)
        if isinstance(value, FunctionType) and "<" in value.__qualname__:
            # A local function has no name to be pickled by. Its cells may lead back to it, so come last.
            self._shared.append(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return _empty_closure, (_Reference(len(self._shared) - 1),), cells, None, None, _fill_cells
        if isinstance(value, _Reference):
            return _shared_object, (int(value),)
        return NotImplemented


class _Reader(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, shared: Sequence[object]) -> None:
        super().__init__(file)
        self._shared = shared

    def find_class(self, module: str, name: str) -> Any:
        return (
            self._shared.__getitem__ if name == _shared_object.__name__ else super().find_class(module, name)
        )


class _Reference(int):
    """The index of a shared object."""


def _shared_object(index: int) -> object:
    raise pickle.UnpicklingError("only its snapshot can read this")


def _empty_closure(like: FunctionType) -> FunctionType:
    cells = tuple(CellType() for _ in like.__closure__ or ())
    return FunctionType(like.__code__, like.__globals__, like.__name__, like.__defaults__, cells)


def _fill_cells(function: FunctionType, contents: Sequence[object]) -> None:
    for cell, content in zip(function.__closure__ or (), contents, strict=True):
        cell.cell_contents = content
