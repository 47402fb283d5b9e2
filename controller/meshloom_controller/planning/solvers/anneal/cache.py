"""Where the compiled kernel is kept between runs.

Numba notices a change only in the file that defines a function, not in the files that it calls into.
So the folder's name is a digest of all that the machine code depends on, and cannot be stale.
"""

import hashlib
import os
import shutil
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding
import numba.core.codegen
import numpy as np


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


def functions_stored() -> int:
    """Count numba's files of machine code, each of which appears whole or not at all."""
    path = folder()
    return len(list(path.glob("*/*.nbc"))) if path else 0


def discard() -> None:
    """Empty a folder that numba could not read or write."""
    if path := folder():
        shutil.rmtree(path, ignore_errors=True)


def _digest() -> str:
    processor = llvmlite.binding.get_host_cpu_name(), numba.core.codegen.get_host_cpu_features()
    options = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "OPT", "BOUNDSCHECK")]
    versions = sys.version, numba.__version__, np.__version__
    digest = hashlib.sha256(repr((processor, options, versions)).encode())
    for source in sorted((Path(__file__).parent / "kernel").glob("*.py")):
        digest.update(f"{source} {source.stat().st_mtime_ns}".encode() + source.read_bytes())
    return digest.hexdigest()[:20]
