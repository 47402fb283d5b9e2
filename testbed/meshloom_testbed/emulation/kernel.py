"""The few kernel services that the testbed needs: namespaces, TAP devices and `ip`."""

import ctypes
import fcntl
import os
import resource
import signal
import struct
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from meshloom_testbed.emulation.errors import TestbedError

CLONE_NEWNET = 0x40000000
TUNSETIFF = 0x400454CA
TUNSETCARRIER = 0x400454E2
IFF_TAP = 0x0002
IFF_NO_PI = 0x1000


def run(command: list[str], text: str = "") -> str:
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if done.returncode:
        raise TestbedError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout


def ip(commands: Iterable[str]) -> None:
    run(["ip", "-batch", "-"], "\n".join(commands) + "\n")


@contextmanager
def inside(namespace: str, root: str = "") -> Iterator[None]:
    """Move the calling thread, and the programs that it starts, into a network namespace."""
    with Path("/proc/thread-self/ns/net").open() as home, Path(f"{root}/run/netns", namespace).open() as away:
        _enter(away.fileno())
        try:
            yield
        finally:
            _enter(home.fileno())


def _enter(namespace: int) -> None:
    # os.setns needs Python 3.12.
    if ctypes.CDLL(None, use_errno=True).setns(namespace, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")


def set_sysctls(values: Mapping[str, int]) -> None:
    for name, value in values.items():
        Path("/proc/sys/net", name).write_text(str(value))


def open_tap(name: str) -> int:
    """Make a TAP device that lasts as long as the descriptor."""
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP | IFF_NO_PI))
    return tap


def set_carrier(tap: int, on: bool) -> None:
    fcntl.ioctl(tap, TUNSETCARRIER, struct.pack("i", on))


def kill_all_in(namespace: str) -> None:
    for pid in run(["ip", "netns", "pids", namespace]).split():
        with suppress(ProcessLookupError):
            os.kill(int(pid), signal.SIGKILL)


def allow_many_files() -> None:
    """Lift the usual limit of 1,024 descriptors, since each port takes one."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))


def kill_group_members(leader: int) -> None:
    """Kill all of a process group but its leader."""
    for pid in (int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdecimal()):
        with suppress(ProcessLookupError):
            if pid != leader and os.getpgid(pid) == leader:
                os.kill(pid, signal.SIGKILL)
