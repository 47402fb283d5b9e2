"""The handle through which scripts, tests and the command line drive a testbed."""

import json
import secrets
import socket
import subprocess
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any, Self

from meshloom_schemas.errors import InputError
from meshloom_schemas.files import load, validate
from meshloom_schemas.limits import MAX_MBPS
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.emulation import control, kernel
from meshloom_testbed.emulation.configs import with_stated_rules
from meshloom_testbed.emulation.devices import Fault
from meshloom_testbed.emulation.errors import TestbedError
from meshloom_testbed.emulation.launch import Lifeline, launch
from meshloom_testbed.emulation.options import Options
from meshloom_testbed.emulation.status import Service, Status

POLL_S = 0.2
_LOOPBACK_ONLY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Testbed:
    """A mesh of network namespaces. `Testbed.up` starts one, and `Testbed(name)` joins one that is up."""

    __test__ = False

    def __init__(self, name: str) -> None:
        self.name = name
        self._lifeline: Lifeline | None = None

    @classmethod
    def up(
        cls, scenario: Scenario | Mapping[str, Any] | Path | str, name: str | None = None, **options: Any
    ) -> Self:
        """Start a testbed, which ends with this process at the latest. See `Options` for the options."""
        if isinstance(scenario, Path | str):
            scenario = load(Scenario, Path(scenario))
        elif not isinstance(scenario, Scenario):
            scenario = validate(Scenario, scenario, "the scenario")
        testbed = cls(secrets.token_hex(4) if name is None else name)
        checked = validate(Options, options, "the testbed's options")
        testbed._lifeline = launch(testbed.name, scenario, with_stated_rules(checked, scenario))
        return testbed

    def detach(self) -> None:
        """Let the testbed outlive this process."""
        self._ask("detach")

    def down(self) -> None:
        """End the testbed, and return when nothing of it is left."""
        if self._lifeline is None:
            self._ask("down")
            while self.name in control.names():
                time.sleep(0.02)
        elif self._lifeline.process.poll() is None:
            with suppress(InputError):
                self._ask("down")
                self._lifeline.process.wait()
        if self._lifeline is not None:
            self._lifeline.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.down()

    # Reading state

    def status(self) -> Status:
        data, pid = control.ask(self.name, "status")
        if data["token_file"]:
            data["token_file"] = f"/proc/{pid}/root{data['token_file']}"
        return Status.model_validate(data)

    def address(self, node: str, *, host: bool = False, ipv6: bool = False) -> str:
        """Return the address of a router, or of the host behind it."""
        return str(self._ask("address", node=node, host=host, ipv6=ipv6))

    def log(self, node: str) -> str:
        return str(self._ask("log", node=node))

    def service_log(self, service: Service) -> str:
        return str(self._ask("log", service=service))

    def api(self, path: str, method: str = "GET", body: object = None) -> Any:
        """Call the controller's HTTP API with the token, and return the JSON that it answers."""
        status = self.status()
        if status.url is None or status.token_file is None:
            raise InputError("this testbed runs no controller")
        headers = {
            "Authorization": f"Bearer {status.token_file.read_text()}",
            "Content-Type": "application/json",
        }
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"{status.url}/{path.lstrip('/')}", data, headers, method=method)
        try:
            with _LOOPBACK_ONLY.open(request, timeout=30) as answer:
                return json.loads(answer.read() or "null")
        except urllib.error.HTTPError as error:
            raise TestbedError(f"{path}: {error.code} {error.read().decode(errors='replace')}") from None
        except (OSError, HTTPException) as error:
            raise TestbedError(f"the controller does not answer: {error}") from None

    def plan(self) -> Plan:
        return Plan.model_validate(self.api("/api/plan"))

    def wait_until_in_sync(self, timeout: float = 120, progress: Callable[[str], None] | None = None) -> None:
        """Wait until the controller is at rest, and every running agent runs its part of the plan."""
        deadline = time.monotonic() + timeout
        while waiting_for := self._unsettled():
            if time.monotonic() > deadline:
                raise TestbedError(f"not in sync after {timeout:g} s: {waiting_for}")
            if progress:
                progress(waiting_for)
            time.sleep(POLL_S)

    def _unsettled(self) -> str:
        status = self.status()
        self._raise_for_failures(status)
        try:
            mesh, nodes = self.api("/api/status"), self.api("/api/nodes")
        except TestbedError as error:
            return str(error)
        running = [name for name, node in status.nodes.items() if node.agent == "running"]
        in_sync = {node["id"] for node in nodes if node["online"] and node["in_sync"]}
        if late := [name for name in running if name not in in_sync]:
            return f"waiting for {len(late)} of {len(running)} agents, among them {', '.join(late[:5])}"
        return "a change is under way" if mesh["solving"] or mesh["phase"] != "idle" else ""

    def _raise_for_failures(self, status: Status) -> None:
        for service, state in status.services.items():
            if state == "failed":
                raise TestbedError(f"the {service} has ended:\n{self.service_log(service)[-2000:]}")
        for name, node in status.nodes.items():
            if node.agent == "failed":
                raise TestbedError(f"the agent of node {name!r} has ended:\n{self.log(name)[-2000:]}")

    # Running commands

    def command(self, node: str, command: Sequence[str], *, host: bool = False) -> list[str]:
        """Return the command line that runs `command` on a router, or on the host behind it."""
        if isinstance(command, str) or not command:
            raise InputError("give the command as a list of the program and its arguments")
        namespace, pid = control.ask(self.name, "namespace", node=node, host=host)
        enter = ["nsenter", f"--target={pid}", "--mount", "--pid", f"--wd={Path.cwd()}"]
        return [*enter, "ip", "netns", "exec", namespace, *command]

    def exec(
        self, node: str, command: Sequence[str], *, host: bool = False, timeout: float | None = 60
    ) -> subprocess.CompletedProcess[str]:
        """Run a command to its end, and return its exit code and output."""
        with self.spawn(node, command, host=host) as process:
            output, errors = process.communicate(timeout=timeout)
        return subprocess.CompletedProcess(command, process.returncode, output, errors)

    @contextmanager
    def spawn(
        self, node: str, command: Sequence[str], *, host: bool = False
    ) -> Iterator[subprocess.Popen[str]]:
        """Run a command in the background, with its output in pipes, until the block ends."""
        pipe = subprocess.PIPE
        with subprocess.Popen(
            self.command(node, command, host=host),
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            text=True,
            errors="replace",
            process_group=0,
        ) as process:
            try:
                yield process
            finally:
                # nsenter must live to reap its child: an unreaped one would keep the testbed from ending.
                while process.poll() is None:
                    kernel.kill_group_members(process.pid)
                    time.sleep(0.01)
                # A signal from the caller ends only nsenter. A command that exits may leave a daemon.
                if process.returncode < 0:
                    kernel.kill_group_members(process.pid)

    def socket(
        self, node: str, family: int, kind: int, *, host: bool = False, protocol: int = 0
    ) -> socket.socket:
        """Return a socket that lives on a router, or on the host behind it."""
        namespace, pid = control.ask(self.name, "namespace", node=node, host=host)
        with kernel.inside(namespace, root=f"/proc/{pid}/root"):
            return socket.socket(family, kind, protocol)

    # Faults

    def cut(self, a: str, b: str, *, one_way: bool = False) -> None:
        """Lose every frame between two nodes. Their drivers go on listing each other."""
        self._ask("impair", source=a, target=b, one_way=one_way, cut=True)

    def degrade(
        self, a: str, b: str, *, mbps: float | None = None, loss: float | None = None, one_way: bool = False
    ) -> None:
        """Give a link another rate, which drivers report, or random loss, which they do not."""
        if mbps is None and loss is None:
            raise InputError("say how to degrade the link: give mbps, loss or both")
        if mbps is not None and not 0.01 <= mbps <= MAX_MBPS:
            raise InputError(f"mbps must be from 0.01 to {MAX_MBPS:.0f}, not {mbps}; to stop a link, cut it")
        if loss is not None and not 0 <= loss <= 1:
            raise InputError(f"loss is a share from 0 to 1, not {loss}")
        given = {key: value for key, value in {"mbps": mbps, "loss": loss}.items() if value is not None}
        self._ask("impair", source=a, target=b, one_way=one_way, **given)

    def restore(self, a: str, b: str) -> None:
        self._ask("impair", source=a, target=b, one_way=False, cut=False, mbps=None, loss=0.0)

    def kill(self, node: str) -> None:
        """Cut the power of a router and its host. They lose their processes, routes and channels."""
        self._ask("kill", node=node)

    def kill_agent(self, node: str) -> None:
        self._ask("kill_program", node=node)

    def start(self, node: str) -> None:
        """Boot a router if it is off, and start its agent if that is not running."""
        self._ask("start", node=node)

    def kill_service(self, service: Service) -> None:
        self._ask("kill_program", service=service)

    def start_service(self, service: Service) -> None:
        self._ask("start_service", service=service)

    def tune(self, node: str, radio: str, channel: int) -> None:
        """Retune a radio without telling its agent."""
        self._ask("tune", node=node, radio=radio, channel=channel)

    def break_radio(self, node: str, radio: str, fault: Fault | None, channels: Sequence[int] = ()) -> None:
        """Keep a radio off `channels`, or off all others. With `lie` it reports success. None repairs it."""
        self._ask("break_radio", node=node, radio=radio, fault=fault, channels=list(channels))

    def _ask(self, request: str, **arguments: Any) -> Any:
        return control.ask(self.name, request, **arguments)[0]
