"""The service manager's notification protocol, as in sd_notify(3). Without systemd it does nothing."""

import os
import socket
import time

import structlog

log = structlog.get_logger()


class Notifier:
    def __init__(self) -> None:
        # Taken out of the environment, so that the solver's process cannot notify systemd too.
        self._address = os.environ.pop("NOTIFY_SOCKET", "")
        period = os.environ.pop("WATCHDOG_USEC", "")
        is_ours = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.watchdog_s = int(period) / 1e6 if is_ours and period.isdecimal() else 0.0
        """How long systemd waits for a sign of life; 0 if it does not."""

    def send(self, *assignments: str) -> None:
        if not self._address:
            return
        address = "\0" + self._address[1:] if self._address.startswith("@") else self._address
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto("\n".join(assignments).encode(), address)
        except OSError as error:
            log.warning("cannot notify systemd", error=str(error))

    def reloading(self) -> None:
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
