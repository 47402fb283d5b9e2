"""A QEMU guest with Debian's kernel: the real 802.11 stack on mac80211_hwsim, and SRv6.

It sees this machine's files, as they were when first read. What it writes stays in its own memory.
Its clock advances 2 ns for each instruction, and with real time while it is idle. So its timers see the same
processor, about as fast as a router's, however busy this machine is. Only waits on this side must be long.

To try something in it: python -m tests.support.guest 'iw dev'
"""

import json
import platform
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.guest_image import image

GUEST_ADDRESS = "10.0.2.15/24"
HOST_ADDRESS = "10.0.2.100"
"""Where the guest's eth0 finds the forwarded ports."""
_QEMU = "qemu-system-x86_64"
_BOOT = "console=ttyS0 quiet oops=panic panic=-1"
# With random addresses, QEMU would translate each program anew at every start.
_QUICK_UNDER_EMULATION = (
    "norandmaps mitigations=off init_on_alloc=0 tsc=reliable clocksource=tsc cryptomgr.notests"
)


class Guest:
    def __init__(self, channel, console, radios):
        self.unused_radios = list(range(radios))
        """The numbers of the phys that no test has taken."""
        self._channel, self._console = channel, console
        self._replies = channel.makefile("rb")

    def run(self, script, *, check=True, timeout=300):
        """Run a shell script as root, stopping at its first failure, and return all its output."""
        self._channel.settimeout(timeout)
        try:
            self._channel.sendall(json.dumps(script).encode() + b"\n")
            status, output = json.loads(self._replies.readline())
        except (OSError, ValueError) as error:
            console = self._console.read_text(errors="replace")[-4000:]
            raise AssertionError(f"the guest did not answer {script!r}: {error}\n{console}") from None
        assert status == 0 or not check, f"{script!r} gave status {status}:\n{output}"
        return output


@contextmanager
def guest(*, radios=0, host_ports=()):
    """Boot a guest. Its network reaches the given ports of this machine's loopback and nothing else."""
    if platform.machine() != "x86_64" or not (shutil.which(_QEMU) and shutil.which("apt-get")):
        pytest.skip("needs Debian on x86-64, with qemu-system-x86")
    with tempfile.TemporaryDirectory(prefix="meshloom-guest-") as folder:
        console, (ours, theirs) = Path(folder, "console"), socket.socketpair()
        with ours, console.open("w") as log:
            with theirs:
                process = subprocess.Popen(
                    _command(radios, host_ports, theirs.fileno()),
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=[theirs.fileno()],
                )
            try:
                booted = Guest(ours, console, radios)
                booted.run("ip link set lo up", timeout=240)
                yield booted
            finally:
                process.kill()
                process.wait()


def _command(radios, host_ports, channel):
    files = image()
    server = Path(__file__).with_name("guest_server.py")
    boot = f'{_BOOT} {_QUICK_UNDER_EMULATION} radios={radios} -- "{sys.executable}" -S "{server}"'
    shared = "security_model=none,readonly=on,multidevs=remap"
    forwards = [
        f"guestfwd=tcp:{HOST_ADDRESS}:{port}-cmd:{files.busybox} nc 127.0.0.1 {port}" for port in host_ports
    ]
    return [
        *(_QEMU, "-accel", "tcg", "-smp", "1", "-m", "1024", "-nodefaults", "-no-reboot"),
        *("-icount", "shift=1,sleep=on"),
        *("-display", "none", "-serial", "stdio"),
        *("-kernel", files.kernel, "-initrd", files.initramfs, "-append", boot),
        *("-virtfs", f"local,path=/,mount_tag=host,{shared}"),
        *("-virtfs", f"local,path={files.modules},mount_tag=modules,{shared}"),
        *("-chardev", f"socket,id=commands,fd={channel}"),
        *("-device", "virtio-serial-pci", "-device", "virtserialport,chardev=commands"),
        *("-netdev", ",".join(["user,id=net,restrict=on,ipv6=off", *forwards])),
        *("-device", "virtio-net-pci,netdev=net,romfile="),
    ]


if __name__ == "__main__":
    with guest(radios=4) as running:
        print(running.run(sys.argv[1], check=False, timeout=600), end="")
