"""The agent's process against a real mosquitto, with each paho and as a zipapp."""

import ast
import io
import os
import shutil
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from meshloom._zipapp import build
from meshloom_agent.config import load
from meshloom_agent.doctor.checks import check_broker
from meshloom_controller.provision import nodes
from meshloom_schemas.codec import encode
from meshloom_schemas.topics import Topics
from meshloom_schemas.wire import Desired
from meshloom_testbed.broker import find_mosquitto, free_port, mosquitto
from tests.support.agent_process import MODULE, WAIT_S, Watcher, running_agent, write_config
from tests.support.secure_broker import secure_broker

pytestmark = [pytest.mark.integration, pytest.mark.skipif(not find_mosquitto(), reason="needs mosquitto")]

TOPICS = Topics()
REPORT, DESIRED = TOPICS.report("a"), TOPICS.desired("a")
DEBIAN_PAHO = Path("/usr/lib/python3/dist-packages/paho")
# What OpenWrt packages apart from python3-light, but for urllib.
SEPARATE = (
    "asyncio cgi ctypes dbm decimal email logging lzma multiprocessing sqlite3 unicodedata uuid xml _hashlib"
)
TOO_LARGE = "ast dis"
"""These come with `inspect`, and would take the agent over its memory."""


def without(modules, zipapp):
    launch = f"""
import runpy, sys
class Absent:
    def find_spec(name, *_):
        if name in {modules.split()}:
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, Absent)
runpy.run_path({os.fspath(zipapp)!r}, run_name="__main__")"""
    return sys.executable, "-IS", "-c", launch


@pytest.fixture(scope="module")
def zipapp(tmp_path_factory):
    (path := tmp_path_factory.mktemp("zipapp") / "agent.pyz").write_bytes(build())
    return path


@pytest.fixture(params=["installed paho", "Debian's paho", "zipapp on OpenWrt's modules"])
def flavour(request, tmp_path, zipapp):
    if request.param == "Debian's paho":
        if not DEBIAN_PAHO.exists():
            pytest.skip("needs python3-paho-mqtt")
        (tmp_path / "paho").symlink_to(DEBIAN_PAHO)
        return {"PYTHONPATH": str(tmp_path)}
    return {"command": without(f"{SEPARATE} {TOO_LARGE}", zipapp)} if "zipapp" in request.param else {}


@pytest.fixture
def port():
    with mosquitto() as port:
        yield port


def desired(version):
    return encode(Desired("controller", 1, version, f"digest{version}"))


def runs(version):
    return lambda report: report["running"]["version"] == version


def test_it_follows_desired_state_survives_bad_messages_and_says_farewell(tmp_path, port, flavour):
    with Watcher(port) as watcher:
        watcher.retain(DESIRED, desired(1))
        with running_agent(write_config(tmp_path, "a", port=port, host="localhost"), **flavour) as agent:
            boot = watcher.next(REPORT, runs(1))["boot"]
            for payload in (
                b"",
                b"{",
                b'{"v": 2}',
                b"[" * 50_000,
                b" " * 6_000_000,
                *[b"\xff"] * 30,
                desired(2),
            ):
                watcher.retain(DESIRED, payload)
            watcher.next(REPORT, runs(2))
            agent.stop()
        assert watcher.next(TOPICS.farewell("a"))["boot"] == boot
    assert agent.log.count("dropped a message") == agent.log.count("cut short") == 1
    assert agent.log.count("connected to the broker") == 1


def test_it_waits_for_a_broker_and_comes_back_after_its_restart(tmp_path, flavour):
    port = free_port()
    with running_agent(write_config(tmp_path, "a", port=port), **flavour) as agent:
        agent.wait_for_log("Connection refused")
        for _ in range(2):
            with mosquitto(port), Watcher(port) as watcher:
                assert watcher.next(REPORT)


def test_a_killed_agent_leaves_its_will_and_its_successor_resumes_from_the_snapshot(tmp_path, port):
    config = write_config(tmp_path, "a", port=port)
    with Watcher(port) as watcher:
        watcher.retain(DESIRED, desired(7))
        with running_agent(config):
            first = watcher.next(REPORT, runs(7))
            watcher.next(REPORT)
            second = subprocess.run(
                [*MODULE, "--config", config], capture_output=True, text=True, timeout=WAIT_S
            )
            assert (second.returncode, "an agent is running" in second.stderr) == (2, True)
        assert watcher.next(TOPICS.farewell("a"))["boot"] == first["boot"]
        watcher.retain(DESIRED, b"")
        with running_agent(config):
            report = watcher.next(REPORT)
    assert report["boot"] != first["boot"]
    assert report["running"]["digest"] == "digest7"


@pytest.mark.parametrize("password", [False, True], ids=["certificate", "password"])
def test_it_logs_in_over_tls(tmp_path, flavour, password):
    with secure_broker() as broker:
        bundle = nodes.issue(broker.folder, "a", password=password, replace=False)
        broker.restart()
        keys = {"cert_file": bundle / "node.crt", "key_file": bundle / "node.key", "port": broker.port}
        if password:
            keys = {"password_file": bundle / "password", "port": broker.port + 1}
        with running_agent(
            write_config(tmp_path, "a", ca_file=bundle / "ca.crt", **keys), **flavour
        ) as agent:
            agent.wait_for_log("connected to the broker")
            agent.stop()


@pytest.mark.parametrize(
    ("trusted", "cause"), [("ca.crt", "it refused"), ("controller.crt", "certificate verify failed")]
)
def test_a_wrong_password_or_authority_is_explained_without_the_secret(tmp_path, flavour, trusted, cause):
    (tmp_path / "password").write_text("s3cret")
    with secure_broker() as broker:
        keys = {"port": broker.port + 1, "ca_file": broker.folder.broker / trusted}
        with running_agent(write_config(tmp_path, "a", password_file="password", **keys), **flavour) as agent:
            agent.wait_for_log(cause)
    assert "s3cret" not in agent.log
    assert "connected" not in agent.log


@pytest.mark.parametrize("fault", ["revoked", "absent"])
def test_a_refused_client_certificate_is_called_that_by_the_agent_and_the_doctor(tmp_path, fault):
    with secure_broker() as broker:
        bundle = nodes.issue(broker.folder, "a", password=False, replace=False)
        shutil.copytree(bundle, tmp_path, dirs_exist_ok=True)
        nodes.revoke(broker.folder, "a")
        broker.restart()
        keys = {"cert_file": "node.crt", "key_file": "node.key"} if fault == "revoked" else {}
        config = write_config(tmp_path, "a", port=broker.port, ca_file="ca.crt", **keys)
        with running_agent(config) as agent:
            agent.wait_for_log("cannot connect")
        ((verdict, finding),) = check_broker(load(config), None)
    assert "client certificate" in agent.log
    assert verdict == "PROBLEM"
    assert (
        "refused the client certificate: " + ("it is revoked" if keys else "this port needs one") in finding
    )


def test_a_server_that_is_silent_or_no_broker_stops_neither_the_watchdog_nor_the_agent(tmp_path, flavour):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as init,
    ):
        init.bind("")
        for sock in server, init:
            sock.settimeout(WAIT_S)
        config = write_config(tmp_path, "a", port=server.getsockname()[1])
        with running_agent(config, NOTIFY_SOCKET=f"@{init.getsockname()[1:].decode()}", **flavour) as agent:
            with server.accept()[0] as silent:
                assert [init.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
                silent.sendall(b"\x30\x01xHTTP/1.1 400 Bad Request\r\n\r\n")
            server.accept()[0].close()
            agent.stop()


def test_the_zipapp_is_small_and_holds_the_licences(zipapp):
    assert zipapp.stat().st_size < 500_000
    names = zipfile.ZipFile(io.BytesIO(zipapp.read_bytes())).namelist()
    assert {"licences/paho-mqtt/edl-v10", "licences/meshloom/LICENSE"} <= set(names)


def test_shortening_the_zipapps_sources_keeps_their_meaning_and_their_line_numbers(zipapp):
    def statements(source):
        tree = ast.parse(source)
        kinds = ast.Assign, ast.AugAssign, ast.Return, ast.Call, ast.Compare, ast.ImportFrom
        return [(node.lineno, ast.dump(node)) for node in ast.walk(tree) if isinstance(node, kinds)]

    archive, agents = zipfile.ZipFile(zipapp), Path(__file__).parents[2] / "agents"
    for path in agents.rglob("*.py"):
        packed = archive.read(path.relative_to(agents).as_posix())
        assert statements(packed) == statements(path.read_bytes()), path


def test_a_zipapp_built_by_another_python_is_compiled_outside_the_agents_process(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("importlib.util.MAGIC_NUMBER", b"\x00\x0d\r\n")
        patch.setattr(sys.implementation, "cache_tag", "cpython-310")
        (path := tmp_path / "agent.pyz").write_bytes(build())
    *python, launch = without(SEPARATE, path)
    watch = """import os, sys
def note(event, arguments, agent=os.getpid()):
    if event == "compile" and os.getpid() == agent:
        print("compiled", arguments[1])
sys.addaudithook(note)"""
    command = [*python, watch + launch, "check", "--config", write_config(tmp_path, "a")]
    output = subprocess.check_output(command, text=True)
    compiled = {Path(line).name for line in output.splitlines() if line.endswith(".py")}
    assert "is valid" in output
    assert compiled == {"__main__.py", "__init__.py", "precompile.py"}


@pytest.mark.parametrize(("module", "package"), [("urllib", "python3-urllib"), ("ssl", "python3-openssl")])
def test_a_missing_module_is_named_with_its_package(tmp_path, zipapp, module, package):
    command = [*without(module, zipapp), "check", "--config", write_config(tmp_path, "a", ca_file="ca.crt")]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode
    assert package in result.stderr
    assert "Traceback" not in result.stderr
