"""Compiles the zipapp's modules in a child process, where its bytecode is for another Python.

Compiling takes about 9 MiB that the allocator never gives back. A child gives it back by exiting.
"""

import marshal
import os
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from zipimport import zipimporter


class _Compiled:
    """An import finder and loader that serves each module once, and then drops its bytecode."""

    def __init__(self, archive: str, bytecode: dict[str, bytes]) -> None:
        self._archive, self._bytecode = archive, bytecode

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        file = f"{name.replace('.', '/')}.py"
        if file not in self._bytecode:
            return None
        return ModuleSpec(name, self, origin=f"{self._archive}/{file}", loader_state=file)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        exec(marshal.loads(self._bytecode.pop(module.__spec__.loader_state)), vars(module))


def precompile(archive: zipimporter, files: list[str]) -> None:
    """Make these modules of the archive import without compiling. After a failure they import as usual."""
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb") as results, os.fdopen(writer, "wb") as channel:
        try:
            child = os.fork()
        except OSError:
            return
        if not child:
            try:
                channel.write(marshal.dumps({file: _bytecode(archive, file) for file in files}))
                channel.flush()
            finally:
                os._exit(0)
        channel.close()
        try:
            sys.meta_path.insert(0, _Compiled(archive.archive, marshal.load(results)))
        except (EOFError, ValueError):
            return
        finally:
            os.waitpid(child, 0)


def _bytecode(archive: zipimporter, file: str) -> bytes:
    return marshal.dumps(compile(archive.get_data(file), file, "exec", dont_inherit=True, optimize=2))
