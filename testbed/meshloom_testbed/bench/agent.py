"""`meshloom bench agent`: the agent's memory and CPU at rest, beside a bare Python that imports paho."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from meshloom_testbed.emulation.testbed import Testbed

_NODES = "abcd"
_SCENARIO = {
    "channels": [36, 40, 44, 48],
    "nodes": [{"id": node, "radios": 2} for node in _NODES],
    "links": [{"source": a, "target": b, "mbps": 20} for a, b in combinations(_NODES, 2)],
    "demands": [{"id": a + b, "source": a, "target": b, "mbps": 1} for a, b in ("ab", "bc", "cd", "da")],
}
_TLS_PORT = 8883
_IW_STARTS_A_SECOND = 2 * (2 / 5 + 1 / 15 + 3 / 60)
"""For two radios: channel and peers for each report, the survey, and the legal channels."""
_BASELINE = """
import sys
sys.path.append(sys.argv[1])
if sys.implementation.cache_tag != sys.argv[2]:
    import zipimport
    from meshloom_agent.precompile import precompile
    precompile(zipimport.zipimporter(sys.argv[1]), ["paho/mqtt/client.py"])
import paho.mqtt.client
print(open("/proc/self/status").read())
"""


def agent(
    duration: Annotated[float, typer.Option(min=5, help="Seconds at rest over which CPU is counted.")] = 60.0,
    python: Annotated[
        Path,
        typer.Option(
            exists=True, dir_okay=False, show_default=False, help="The routers' Python, if not this one."
        ),
    ] = Path(sys.executable),
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Measure the agent's memory and CPU at rest, with two radios and three neighbours. Needs root."""
    from meshloom_testbed.emulation.errors import TestbedError

    try:
        with tempfile.TemporaryDirectory(prefix="meshloom-bench-") as folder:
            figures = {
                name: round(value, 2) for name, value in _measure(Path(folder), duration, python).items()
            }
    except TestbedError as error:
        sys.exit(f"meshloom: {error}")
    lines = (f"{name:32}{value:g}" for name, value in figures.items())
    print(json.dumps(figures, indent=2) if as_json else "\n".join(lines))


def _measure(folder: Path, duration: float, interpreter: Path) -> dict[str, float]:
    from meshloom_testbed.emulation.testbed import Testbed

    zipapp = folder / "agent.pyz"
    subprocess.run([sys.executable, "-m", "meshloom", "zipapp", zipapp], check=True, capture_output=True)
    python = [str(interpreter.absolute()), "-IS"]
    bare = [*python, "-c", _BASELINE, str(zipapp), sys.implementation.cache_tag]
    baseline = _peak_mib(subprocess.check_output(bare, text=True))
    figures = {"zipapp_kb": zipapp.stat().st_size / 1000, "python_with_paho_mib": baseline}
    variants = {"plain": "a", "tls": "b"}
    with Testbed.up(_SCENARIO) as testbed, ExitStack() as running:
        testbed.wait_until_in_sync()
        for variant, node in variants.items():
            config = testbed.exec(node, ["cat", _find_agent(testbed, node)[1]]).stdout
            testbed.kill_agent(node)
            if variant == "tls":
                config = _through_tls(testbed, node, config, folder, running)
            (path := folder / f"{node}.toml").write_text(config)
            running.enter_context(testbed.spawn(node, [*python, str(zipapp), "--config", str(path)]))
        print(f"Letting the agents settle, then measuring for {duration:g} s.", file=sys.stderr)
        time.sleep(10)
        pids = {node: _find_agent(testbed, node)[0] for node in variants.values()}
        before = {node: _cpu_s(testbed, node, pid) for node, pid in pids.items()}
        time.sleep(duration)
        for variant, node in variants.items():
            peak = _peak_mib(testbed.exec(node, ["cat", f"/proc/{pids[node]}/status"]).stdout)
            figures[f"{variant}_peak_mib"] = peak
            figures[f"{variant}_to_python_with_paho"] = peak / baseline
            figures[f"{variant}_cpu_percent"] = (
                100 * (_cpu_s(testbed, node, pids[node]) - before[node]) / duration
            )
        _require_in_sync(testbed)
    return figures | _cost_of_iw()


def _require_in_sync(testbed: "Testbed") -> None:
    from meshloom_testbed.emulation.errors import TestbedError

    if late := [node["id"] for node in testbed.api("/api/nodes") if not (node["online"] and node["in_sync"])]:
        raise TestbedError(f"the mesh was not at rest: out of sync are {', '.join(late)}")


def _through_tls(testbed: "Testbed", node: str, config: str, folder: Path, running: ExitStack) -> str:
    """Put a broker with TLS on the node, bridged to the testbed's, and return a config that uses it."""
    from meshloom_controller.provision import certificates
    from meshloom_testbed.broker import LOOPBACK, find_mosquitto
    from meshloom_testbed.emulation.configs import BROKER_PORT
    from meshloom_testbed.emulation.inventory import BROKER_ADDRESS

    authority = certificates.new_authority()
    server = certificates.new_server(authority, [LOOPBACK])
    (ca := folder / "ca.crt").write_bytes(authority.certificate_pem)
    (pair := folder / "server.pem").write_bytes(server.certificate_pem + server.key_pem)
    (bridge := folder / "mosquitto.conf").write_text(
        f"user root\nlog_dest none\nallow_anonymous true\nlistener {_TLS_PORT} {LOOPBACK}\n"
        f"certfile {pair}\nkeyfile {pair}\nconnection up\naddress {BROKER_ADDRESS}:{BROKER_PORT}\n"
        "topic +/v1/node/+/report out\ntopic +/v1/node/+/desired in 1\ntopic +/v1/directory in 1\n"
    )
    running.enter_context(testbed.spawn(node, [str(find_mosquitto()), "-c", str(bridge)]))
    mqtt = f"mqtt = {{host = '{LOOPBACK}', port = {_TLS_PORT}, ca_file = '{ca}'}}"
    return re.sub(r'(?m)^"?mqtt"? = .*$', lambda _: mqtt, config)


def _find_agent(testbed: "Testbed", node: str) -> tuple[str, str]:
    """Return the process id of a node's agent, as the node sees it, and the path of its config."""
    from meshloom_testbed.emulation.errors import TestbedError

    for pid in testbed.exec(node, ["sh", "-c", "ip netns pids $(ip netns identify)"]).stdout.split():
        command = testbed.exec(node, ["cat", f"/proc/{pid}/cmdline"]).stdout.split("\0")
        if "--config" in command:
            return pid, command[command.index("--config") + 1]
    raise TestbedError(f"no agent runs on node {node}")


def _cpu_s(testbed: "Testbed", node: str, pid: str) -> float:
    """With the tools that the process has run."""
    fields = testbed.exec(node, ["cat", f"/proc/{pid}/stat"]).stdout.rpartition(")")[2].split()
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


def _peak_mib(status: str) -> float:
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def _cost_of_iw() -> dict[str, float]:
    """Emulated radios need no iw, so estimate what starting it adds on real ones."""
    from meshloom_agent.shell import Shell, find_tool

    if find_tool("iw") is None:
        return {}
    starts, before = 200, sum(os.times()[:4])
    for _ in range(starts):
        Shell().read(["iw", "--version"])
    return {"starting_iw_cpu_percent": 100 * _IW_STARTS_A_SECOND * (sum(os.times()[:4]) - before) / starts}
