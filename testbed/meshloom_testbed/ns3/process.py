"""Compile the ns-3 program on first use, and run it.

ns-3 is under the GPL, so the program ships as source and runs as a process of its own.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

from meshloom_schemas.errors import InputError

Progress = Callable[[str, float], None]
"""Takes what is being done, and the share of it that is done."""

_SOURCES = Path(__file__).parent / "program"
_LIBRARIES = ("wifi", "internet", "virtual-net-device", "propagation", "mobility", "network", "core")
_INSTALL = "On Debian 12, run: apt install g++ libns3-dev libgsl-dev libsqlite3-dev libxml2-dev"


class SimulatorError(InputError):
    """ns-3 is missing, or it failed."""


def quiet(_what: str, _share: float) -> None:
    """Show no progress."""


def run(script: str, what: str, progress: Progress = quiet, *, remember: bool = False) -> list[list[str]]:
    """Return the words of each line of results. A run is repeatable, so `remember` may keep it on disk."""
    program = compiled(progress)
    kept = program.with_name(hashlib.sha256(script.encode()).hexdigest()[:32] + ".txt")
    if remember and kept.exists():
        text = kept.read_text()
    else:
        text = _execute(program, script, lambda share: progress(what, share))
        if remember:
            with tempfile.NamedTemporaryFile("w", dir=kept.parent, delete=False) as draft:
                draft.write(text)
            Path(draft.name).replace(kept)
    return [line.split() for line in text.splitlines()]


def _execute(program: Path, script: str, progress: Callable[[float], None]) -> str:
    lines = []
    with tempfile.TemporaryFile("w+") as given, tempfile.TemporaryFile("w+") as complaints:
        given.write(script)
        given.seek(0)
        with subprocess.Popen(
            [program], stdin=given, stdout=subprocess.PIPE, stderr=complaints, text=True
        ) as ns3:
            try:
                for line in ns3.stdout or ():
                    if line.startswith("progress "):
                        progress(float(line.split()[1]))
                    else:
                        lines.append(line)
            except BaseException:
                ns3.kill()
                raise
        if ns3.returncode or lines[-1:] != ["end\n"]:
            complaints.seek(0)
            reason = complaints.readline().strip() or f"exit status {ns3.returncode}"
            raise SimulatorError(f"ns-3 stopped before the end of the run: {reason}")
    progress(1.0)
    return "".join(lines[:-1])


def compiled(progress: Progress = quiet) -> Path:
    compiler = shutil.which(name := os.environ.get("CXX") or "g++")
    if compiler is None:
        raise SimulatorError(f"simulating needs ns-3 and a C++ compiler, and there is no {name}. {_INSTALL}")
    program = _cache_folder(f"ns3-{_digest(compiler)}") / "simulate"
    if program.exists():
        return program
    with program.with_name("lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not program.exists():
            progress("Compiling the ns-3 program, once", 0.0)
            _compile(compiler, program)
            progress("Compiling the ns-3 program, once", 1.0)
    return program


def _compile(compiler: str, program: Path) -> None:
    draft = program.with_name("draft")
    # Debian's pkg-config files for ns-3 are broken, so the libraries are named here.
    libraries = [f"-lns3-{name}" for name in _LIBRARIES]
    command = [compiler, "-std=c++17", "-O1", str(_SOURCES / "main.cc"), "-o", str(draft), *libraries]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "error" in line or "cannot" in line]
        reason = errors[0] if errors else f"exit status {done.returncode}"
        raise SimulatorError(
            f"simulating needs ns-3 3.37, and compiling against it failed. {_INSTALL}\n{reason}"
        )
    draft.replace(program)


@cache
def _digest(compiler: str) -> str:
    """Cover the sources and the installed ns-3, so that neither can change under a compiled program."""
    found = subprocess.run([compiler, "-print-file-name=libns3-wifi.so"], capture_output=True, text=True)
    library = Path(found.stdout.strip()).resolve()
    digest = hashlib.sha256(f"{library} {library.stat().st_size}".encode() if library.is_file() else b"")
    for source in sorted(_SOURCES.iterdir()):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _cache_folder(name: str) -> Path:
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    folder = Path(user, "meshloom", name).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except OSError:
        pass
    raise SimulatorError(f"cannot write the ns-3 program to {folder}; set XDG_CACHE_HOME to another folder")
