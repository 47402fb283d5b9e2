"""A real mosquitto on the config that `meshloom init` writes."""

import os
import re
import signal
import socket
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from meshloom_controller.provision import mesh
from meshloom_controller.provision.folder import MeshFolder
from meshloom_testbed.broker import LOOPBACK, find_mosquitto, free_port, serving


class SecureBroker:
    def __init__(self, root):
        self.folder, self.port = MeshFolder(root), three_free_ports()
        mesh.create(self.folder, [LOOPBACK], self.port, "meshloom")
        config = self.folder.broker_config
        config.write_text(re.sub(r"(?m)^listener \d+$", rf"\g<0> {LOOPBACK}", config.read_text()))
        self.running = ExitStack()

    def restart(self, config=None):
        self.running.close()
        command = [find_mosquitto(), "-c", os.fspath(config or self.folder.broker_config)]
        self.running.enter_context(serving(command, self.port + 2))

    def reload(self):
        config = os.fspath(self.folder.broker_config)
        (process,) = (child for child in psutil.Process().children() if config in child.cmdline())
        process.send_signal(signal.SIGHUP)


@contextmanager
def secure_broker():
    if not find_mosquitto():
        pytest.skip("mosquitto is not installed")
    # Not pytest's folder, which is closed to the user that mosquitto becomes.
    with tempfile.TemporaryDirectory(prefix="meshloom-") as name:
        Path(name).chmod(0o755)
        broker = SecureBroker(Path(name, "my mesh"))
        with broker.running:
            broker.restart()
            yield broker


def three_free_ports():
    while True:
        port = free_port()
        with suppress(OSError, OverflowError), ExitStack() as held:
            for offset in range(3):
                held.enter_context(socket.create_server((LOOPBACK, port + offset)))
            return port
