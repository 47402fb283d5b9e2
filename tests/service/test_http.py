import asyncio
import json
import shutil
import socket
import subprocess
from types import SimpleNamespace

import pytest

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.service.http.changes import COMMANDS
from meshloom_controller.service.http.server import serving
from meshloom_schemas.config import HttpConfig
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.broker import LOOPBACK, find_mosquitto, free_port
from tests.support.service_rig import ODD, fetch, running_mesh

pytestmark = [pytest.mark.integration, pytest.mark.skipif(not find_mosquitto(), reason="needs mosquitto")]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with running_mesh(tmp_path_factory.mktemp("http"), log_level="debug", log_format="json") as rig:
        rig.settled()
        yield rig


def test_health_is_told_while_the_control_loop_is_blocked():
    control = SimpleNamespace(config=SimpleNamespace(http=HttpConfig(port=free_port())), is_alive=False)

    async def ask_without_yielding():
        async with serving(control, str, ()) as port:
            return fetch(port, "/healthz")

    assert asyncio.run(ask_without_yielding()) == (503, "the control loop is stuck\n")


def test_the_served_plan_is_valid_for_the_served_scenario(rig):
    scenario, plan = rig.get("/api/scenario"), rig.get("/api/plan")
    assert verify(Network(Scenario.model_validate(scenario)), Plan.model_validate(plan)).valid
    assert plan["routes"]
    assert rig.metric("meshloom_channels_used") == plan["channels_used"]
    newest = rig.get("/api/history")[0]
    assert newest["created"] > 0
    assert rig.get(f"/api/history/{newest['id']}") == {"summary": newest, "scenario": scenario, "plan": plan}


def test_the_mesh_is_served_as_lists_as_netjson_and_as_a_page(rig):
    assert {node["id"] for node in rig.get("/api/nodes")} == {"a", "b", "c", ODD}
    assert len(rig.get("/api/links")) == 4
    assert rig.get("/api/netjson")["type"] == "NetworkGraph"
    assert "<title>" in rig.fetch("/")[1]


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_promtool_finds_no_fault_in_the_metrics(rig):
    text = rig.fetch("/metrics")[1]
    done = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("name", [*COMMANDS, "rollback"])
def test_no_command_runs_without_the_token(rig, name):
    path = f"/api/commands/{name}"
    assert rig.fetch(path, "POST")[0] == rig.fetch(f"{path}?token={rig.token}", "POST")[0] == 401
    for wrong in ("Bearer ", "Bearer ü", f"Bearer {rig.token[:-1]}", f"Basic {rig.token}"):
        assert rig.fetch(path, "POST", Authorization=wrong)[0] == 401
    assert rig.fetch(path, Authorization=f"Bearer {rig.token}")[0] == 405


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9750", 200),
        ("[::1]:9750", 200),
        ("127.0.0.1", 200),
        ("rebound.example", 403),
        ("localhost.rebound.example:9750", 403),
        ("127.0.0.1.rebound.example", 403),
    ],
)
def test_on_loopback_only_local_host_names_are_served(rig, host, status):
    assert rig.fetch("/api/status", Host=host)[0] == status


def test_a_page_from_another_site_cannot_post(rig):
    bearer = f"Bearer {rig.token}"
    for origin, status in (
        ("http://other.example", 403),
        ("null", 403),
        (f"http://{LOOPBACK}:{rig.port}", 200),
    ):
        assert rig.fetch("/api/commands/resume", "POST", Authorization=bearer, Origin=origin)[0] == status


@pytest.mark.parametrize(
    ("name", "body", "status", "cause"),
    [
        ("drain", "{", 400, "not JSON"),
        ("drain", "[" * 10_000, 400, "not JSON"),
        ("drain", " " * 100_000, 413, "Too Large"),
        ("drain", '{"nod": "a"}', 400, "nod"),
        ("drain", '{"node": "z"}', 409, "unknown node 'z'"),
        ("drain", '{"node": "\\ud800"}', 400, "node"),
        ("drain", '{"\\ud800": 1}', 400, "drain"),
        ("add-demand", '{"id": "x", "source": "a", "target": "b", "mbps": NaN}', 400, "mbps"),
        ("rollback", '{"plan_id": 999}', 404, "not in the history"),
        ("rollback", '{"plan_id": 99999999999999999999}', 400, "plan_id"),
        ("explode", "", 404, "no such command"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_bad_command_is_refused_with_its_cause(rig, name, body, status, cause):
    answer = rig.fetch(f"/api/commands/{name}", "POST", body, Authorization=f"Bearer {rig.token}")
    assert (answer[0], cause in json.loads(answer[1])["error"]) == (status, True), answer


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/api/history/999", 404),
        ("/api/history/" + "9" * 30, 400),
        ("/api/diff?to=1%20OR%201", 400),
        ("/x", 404),
    ],
)
def test_a_bad_query_is_refused(rig, path, status):
    assert rig.fetch(path)[0] == status


def test_the_token_is_private_and_never_logged(rig):
    assert rig.post("resume")[0] == 200
    with socket.create_connection((LOOPBACK, rig.port)) as connection:
        connection.sendall(f"GET / HTTP/1.1\r\nAuthorization : Bearer {rig.token}\r\n\r\n".encode())
        assert b" 400 " in connection.recv(100)
    rig.fetch("/healthz")
    assert rig.token not in rig.log
    assert any(json.loads(line).get("kind") == "command" for line in rig.log.splitlines() if line[:1] == "{")
    assert (rig.folder / "state" / "token").stat().st_mode & 0o077 == 0
