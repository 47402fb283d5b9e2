"""The process that holds a testbed, started by `launch` in new process, mount and network namespaces.

When it ends, for whatever reason, the kernel kills every other process there and frees every namespace,
device and file. So there is no clean-up code that could fail to run.
"""

import os
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from meshloom_schemas.errors import InputError
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.broker import LOOPBACK
from meshloom_testbed.emulation import control, kernel
from meshloom_testbed.emulation.deployment import Deployment
from meshloom_testbed.emulation.errors import TestbedError
from meshloom_testbed.emulation.inventory import Inventory
from meshloom_testbed.emulation.options import Options


class Supervisor:
    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._detached = False

    def serve(self, listener: socket.socket) -> None:
        self._deployment.bring_up()
        while True:
            connection, _ = listener.accept()
            with connection, suppress(OSError, ValueError, TestbedError):
                connection.settimeout(10)
                control.peer(connection)
                message = control.read(connection)
                control.write(connection, self._answer(message["request"], message["arguments"]))
                if message["request"] == "down":
                    self._deployment.stop_programs()
                    os._exit(0)

    def watch_owner(self, owner: socket.socket) -> None:
        """End the testbed when the process that started it ends, unless that let go of it first."""
        with suppress(OSError):
            owner.recv(1)
        if not self._detached:
            os._exit(0)

    def _answer(self, request: str, arguments: dict[str, Any]) -> dict[str, Any]:
        self._detached |= request == "detach"
        if request in ("detach", "down"):
            return {"result": None}
        try:
            return {"result": getattr(self._deployment, request)(**arguments)}
        except (InputError, TestbedError, OSError) as error:
            return {"error": str(error), "bad_input": isinstance(error, InputError)}


def _forward_http(listener: socket.socket) -> None:
    """Join each connection on the machine's loopback to the same port on the testbed's."""
    while True:
        outer, _ = listener.accept()
        _in_background(_join, outer, listener.getsockname()[1])


def _join(outer: socket.socket, port: int) -> None:
    with suppress(OSError), outer, socket.create_connection((LOOPBACK, port)) as inner:
        upstream = _in_background(_copy, outer, inner)
        _copy(inner, outer)
        upstream.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65536):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


def _in_background(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _give_up(failure: threading.ExceptHookArgs) -> None:
    if isinstance(failure.exc_value, TestbedError | OSError):
        print(failure.exc_value, file=sys.stderr, flush=True)
    else:
        traceback.print_exception(failure.exc_value)
    os._exit(1)


def main() -> None:
    owner, requests, http = (socket.socket(fileno=int(number)) for number in sys.argv[1:])
    threading.excepthook = _give_up
    order = control.read(owner)
    inventory = Inventory(
        Scenario.model_validate(order["scenario"]), Options.model_validate(order["options"])
    )
    kernel.run(["mount", "-t", "tmpfs", "-o", "mode=755", "meshloom-testbed", "/run"])
    kernel.allow_many_files()
    deployment = Deployment(order["name"], inventory, http.getsockname()[1])
    supervisor = Supervisor(deployment)
    # Clients learn which process to join from the one that last called listen.
    requests.listen(64)
    control.write(owner, {})
    _in_background(supervisor.watch_owner, owner)
    _in_background(supervisor.serve, requests)
    _in_background(_forward_http, http)
    deployment.tap_loop.run()


if __name__ == "__main__":
    main()
