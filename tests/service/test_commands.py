import json
import shlex
import sys
from dataclasses import replace

import pytest
from paho.mqtt import publish

from meshloom.cli import main
from meshloom_schemas.codec import encode
from meshloom_schemas.topics import Topics
from meshloom_schemas.wire import Running
from meshloom_testbed.broker import LOOPBACK, find_mosquitto, free_port
from tests.support.service_rig import ODD, running_mesh
from tests.support.service_samples import REPORT
from tests.support.waiting import eventually

pytestmark = [pytest.mark.integration, pytest.mark.skipif(not find_mosquitto(), reason="needs mosquitto")]


@pytest.fixture
def meshloom(monkeypatch, capsys):
    def run(*arguments, status=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["meshloom", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return err if status else json.loads(out) if "--json" in arguments else out

    for name in ("CONFIG", "URL", "TOKEN", "TOKEN_FILE"):
        monkeypatch.delenv(f"MESHLOOM_{name}", raising=False)
    return run


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    with running_mesh(tmp_path_factory.mktemp("commands")) as rig:
        yield rig


@pytest.fixture
def rig(mesh, meshloom, monkeypatch):
    monkeypatch.setenv("MESHLOOM_CONFIG", str(mesh.config))
    mesh.settled()
    return mesh


def test_status_nodes_and_routes_show_the_mesh_with_names_intact(rig, meshloom):
    assert "4 of 4 online, 4 in sync" in meshloom("status")
    assert f"{ODD}  in sync" in meshloom("nodes")
    assert len(meshloom("nodes", "--json")) == 4
    assert "a->c" in meshloom("routes", "--node", "a")
    assert "no node 'z'" in meshloom("routes", "--node", "z", status=2)


def test_a_demand_is_planned_explained_and_removed(rig, meshloom):
    plan_id = rig.settled()
    assert "asks for 500 Mbit/s" in meshloom("demand", "add", "too/big", ODD, "b", "0.5 Gbit/s")
    plan_id = rig.settled(after=plan_id)
    assert "UNSERVED" in meshloom("routes")
    assert meshloom("routes", "--json")["unserved"]["too/big"] > 0
    assert "too/big" in meshloom("history", "--last", 3)
    assert meshloom("demand", "remove", "too/big", "--json")["intent"]["demands"] == []
    rig.settled(after=plan_id)
    assert "unknown demand" in meshloom("demand", "remove", "too/big", status=2)


def test_a_pinned_radio_moves_to_its_channel(rig, meshloom):
    meshloom("pin", "b", "mesh1", 44)
    eventually(lambda: "mesh1=44 (pinned)" in meshloom("nodes"))
    plan_id = rig.settled()
    assert "mesh1 of b to channel 44" in meshloom("status")
    assert "may not use channel 48" in meshloom("pin", "b", "mesh1", 48, status=2)
    assert meshloom("unpin", "b", "mesh1", "--json")["intent"]["pins"] == []
    rig.settled(after=plan_id)


def test_a_drain_is_shown_replayed_and_rolled_back(rig, meshloom, tmp_path):
    first, routes = rig.settled(), meshloom("routes", "--json")["routes"]
    relay = routes[0]["nodes"][1]
    meshloom("drain", relay)
    second = rig.settled(after=first)
    assert meshloom("routes", "--node", relay, "--json")["routes"] == []
    assert meshloom("diff") == meshloom("diff", first, second)
    assert "demand a->c" in meshloom("diff")

    replay = shlex.split(meshloom("snapshot", tmp_path / "a b").splitlines()[-1])
    assert "--previous" in replay
    replayed = meshloom(*replay[1:], "--json", "--time-limit", 30)
    assert replayed["routes"]
    assert all(relay not in route["nodes"] for route in replayed["routes"])
    assert "not empty" in meshloom("snapshot", tmp_path / "a b", status=2)

    assert "which is drained" in meshloom("rollback", status=2)
    meshloom("pause")
    assert "paused" in meshloom("undrain", relay)
    meshloom("rollback")
    rig.settled(after=second)
    assert meshloom("routes", "--json")["routes"] == routes
    assert meshloom("resume", "--json")["mode"] == "active"
    assert meshloom("pause", "--json")["mode"] == "paused"
    meshloom("resume")
    assert "is online" in meshloom("forget", relay, status=2)


def test_an_absent_node_can_be_forgotten(rig, meshloom):
    def state():
        return {node["id"]: node["online"] for node in meshloom("nodes", "--json")}.get("visitor")

    report = replace(REPORT, interval_s=0.2, running=Running(), traffic=(), prefixes=(), ports=())
    publish.single(Topics().report("visitor"), encode(report), hostname=LOOPBACK, port=rig.broker_port)
    eventually(lambda: state() is False)
    eventually(lambda: rig.post("forget", node="visitor")[0] == 200)
    assert state() is None


def test_address_and_token_come_from_options_or_the_environment(mesh, meshloom, monkeypatch):
    url = f"{LOOPBACK}:{mesh.port}"
    assert "needs the token" in meshloom("resume", "--url", url, status=2)
    meshloom("resume", "--url", url, "--token-file", mesh.folder / "state" / "token")
    monkeypatch.setenv("MESHLOOM_URL", f"http://{url}/")
    monkeypatch.setenv("MESHLOOM_TOKEN", mesh.token)
    meshloom("resume")
    monkeypatch.setenv("MESHLOOM_TOKEN", "x" * 20)
    assert "wrong token" in meshloom("resume", status=2)
    assert "no controller answers" in meshloom("status", "--url", f"{LOOPBACK}:{free_port()}", status=1)
    assert "expected an address" in meshloom("status", "--url", f"{LOOPBACK}:port", status=2)


def test_observe_only_publishes_nothing_until_a_plan_is_approved(tmp_path, meshloom):
    with running_mesh(tmp_path, observe_only=True) as rig:
        proposed = eventually(lambda: rig.get("/api/status")["proposed_plan_id"])
        config = ("--config", rig.config)
        assert f"meshloom approve {proposed}" in meshloom("status", *config)
        assert f"From no plan to plan {proposed}" in meshloom("diff", *config)
        assert rig.get("/api/plan")["routes"]
        assert "not waiting for approval" in meshloom("approve", proposed + 5, *config, status=2)
        assert rig.metric("meshloom_messages_published_total") == 0
        meshloom("approve", proposed, *config)
        assert rig.settled() == proposed
