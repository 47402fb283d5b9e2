"""Start a testbed's supervisor in namespaces of its own."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from meshloom_controller.solving.kernel_cache import kernel_is_cached, warm_up
from meshloom_schemas.errors import InputError
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.broker import LOOPBACK, find_mosquitto
from meshloom_testbed.emulation import configs, control
from meshloom_testbed.emulation.errors import TestbedError
from meshloom_testbed.emulation.inventory import Inventory
from meshloom_testbed.emulation.options import Options

_PACKAGES = {"unshare": "util-linux", "nsenter": "util-linux", "ip": "iproute2", "nft": "nftables"}
# The shell is the new process 1, which reaps orphans. The `exit` keeps it from becoming the supervisor.
_ISOLATED = [
    *("unshare", "--net", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child"),
    *("sh", "-c", '"$@"; exit', "meshloom-testbed"),
    *(sys.executable, "-P", "-m", "meshloom_testbed.emulation.supervisor"),
]


@dataclass(frozen=True, slots=True)
class Lifeline:
    """The testbed ends when this connection closes, as it does when its owner dies."""

    connection: socket.socket
    process: subprocess.Popen[bytes]

    def release(self) -> None:
        self.connection.close()
        self.process.wait()


def missing() -> str | None:
    """Say what this machine lacks to run a testbed, or return None if nothing."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "a testbed needs Linux and root"
    if not Path("/dev/net/tun").exists():
        return "a testbed needs /dev/net/tun: load the tun module, or pass the device into the container"
    lacking = {package for program, package in _PACKAGES.items() if not shutil.which(program)}
    lacking |= set() if find_mosquitto() else {"mosquitto"}
    return f"a testbed needs the packages {', '.join(sorted(lacking))}" if lacking else None


def launch(name: str, scenario: Scenario, options: Options) -> Lifeline:
    """Return once every namespace is built and every program started."""
    control.address(name)
    options = _checked(scenario, options)
    if lack := missing():
        raise TestbedError(lack)
    if options.control != "none":
        _compile_planner()
    with tempfile.TemporaryFile("w+") as errors:
        with _claim(name) as requests, _listen(options.http_port) as http:
            ours, theirs = socket.socketpair()
            with theirs:
                passed = [each.fileno() for each in (theirs, requests, http)]
                # Its own process group, so that Ctrl-C reaches only the owner.
                process = subprocess.Popen(
                    [*_ISOLATED, *map(str, passed)],
                    stdin=subprocess.DEVNULL,
                    stdout=errors,
                    stderr=errors,
                    pass_fds=passed,
                    process_group=0,
                )
        lifeline = Lifeline(ours, process)
        try:
            control.write(ours, {"name": name, "scenario": scenario.to_data(), "options": options.to_data()})
            control.read(ours)
            control.ask(name, "status")
        except BaseException as error:
            lifeline.release()
            if not isinstance(error, ConnectionError | InputError):
                raise
            errors.seek(0)
            raise TestbedError(f"the testbed did not start: {errors.read().strip()}") from None
    return lifeline


def _checked(scenario: Scenario, options: Options) -> Options:
    inventory = Inventory(scenario, options)
    if options.control != "none":
        configs.controller_config(inventory, Path("/"), options.http_port)
    if options.logs is None:
        return options
    try:
        options.logs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{options.logs}: cannot keep logs there: {error.strerror}") from None
    if options.logs.resolve().is_relative_to("/run"):
        raise InputError(f"{options.logs}: cannot keep logs there: a testbed has a /run of its own")
    return options.model_copy(update={"logs": options.logs.resolve()})


def _compile_planner() -> None:
    """A controller makes do with rough plans while it compiles, and a short test would see only those."""
    if not kernel_is_cached():
        print("Compiling the planner's search. This happens only once.", file=sys.stderr)
        warm_up()


def _claim(name: str) -> socket.socket:
    address = control.address(name)
    requests = socket.socket(socket.AF_UNIX)
    try:
        requests.bind(address)
    except OSError:
        requests.close()
        raise InputError(
            f"a testbed named {name!r} is up already: take it down, or use another name"
        ) from None
    return requests


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {os.strerror(error.errno or 0)}") from None
