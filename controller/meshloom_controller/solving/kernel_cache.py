"""Where the compiled kernel is kept between runs.

Numba notices a change only in the file that defines a function, not in the files that it calls into.
So the folder's name is a digest of all that the machine code depends on, and cannot be stale.
"""

import hashlib
import os
import pickle
import shutil
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from meshloom_controller.planning.model import utility
from meshloom_controller.planning.solvers.anneal import kernel as kernel_package


@cache
def folder() -> Path | None:
    """Return the first usable folder, or None if the kernel must be compiled in every process."""
    roots = [os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("CACHE_DIRECTORY", "").split(":")[0]]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    if Path(user).is_absolute():
        roots.append(f"{user}/meshloom")
    name = f"kernel-{_digest()}"
    for root in filter(None, roots):
        path = Path(root, name)
        with suppress(OSError):
            path.mkdir(parents=True, exist_ok=True)
            if os.access(path, os.W_OK):
                return path
    return None


def kernel_is_cached() -> bool:
    """Say whether `warm_up` will be quick. Each of numba's files appears whole or not at all."""
    from meshloom_controller.planning.solvers.anneal.entry_points import ENTRIES

    path = folder()
    return path is not None and len(list(path.glob("*/*.nbc"))) >= len(ENTRIES)


def warm_up() -> None:
    """Load the kernel from the cache, or compile it and store it there."""
    import numba

    from meshloom_controller.planning.solvers.anneal.entry_points import ENTRIES, kernel

    if kernel.cache_info().currsize or (path := folder()) is None:
        kernel()
        return
    # The setting is global, and read only here: other users of numba keep their own cache.
    settings: Any = numba.config
    before, settings.CACHE_DIR = settings.CACHE_DIR, str(path)
    try:
        for function in ENTRIES:
            function.enable_caching()
    finally:
        settings.CACHE_DIR = before
    for _ in ENTRIES:
        try:
            kernel()
            return
        except (OSError, EOFError, pickle.UnpicklingError):
            # A damaged cache or a full disk costs a compilation, and no more.
            shutil.rmtree(path, ignore_errors=True)
    kernel()


def _digest() -> str:
    import llvmlite.binding
    import numba.core.codegen
    import numpy as np

    processor = llvmlite.binding.get_host_cpu_name(), numba.core.codegen.get_host_cpu_features()
    options = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "OPT", "BOUNDSCHECK")]
    versions = sys.version, numba.__version__, np.__version__
    digest = hashlib.sha256(repr((processor, options, versions)).encode())
    for source in [*sorted(Path(kernel_package.__file__).parent.glob("*.py")), Path(utility.__file__)]:
        digest.update(f"{source} {source.stat().st_mtime_ns}".encode() + source.read_bytes())
    return digest.hexdigest()[:20]
