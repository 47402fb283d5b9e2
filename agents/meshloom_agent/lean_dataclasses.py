"""Import dataclasses without `inspect`, which brings a parser and a disassembler: 1.4 MiB never used here.

This changes dataclasses for the whole process, so only the zipapp calls it.
"""

import sys
from importlib import import_module
from types import ModuleType


def import_dataclasses() -> None:
    if "inspect" in sys.modules:
        return
    stub = sys.modules["inspect"] = ModuleType("inspect")
    vars(stub).update(
        # The signature only goes into the docstring of a class that has none.
        signature=lambda _: "",
        get_annotations=lambda cls: vars(cls).get("__annotations__", {}),
    )
    try:
        import_module("dataclasses")
    finally:
        del sys.modules["inspect"]
    # Whatever else a version of dataclasses needs comes from the real module.
    vars(stub)["__getattr__"] = lambda name: getattr(import_module("inspect"), name)
