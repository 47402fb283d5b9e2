import asyncio
import json
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from aiohttp import web
from paho.mqtt import publish, subscribe

from meshloom_controller.service.daemon import Daemon
from meshloom_controller.service.settings import load_config
from meshloom_schemas.codec import encode
from meshloom_schemas.topics import Topics
from meshloom_testbed.broker import LOOPBACK, find_mosquitto, free_port, mosquitto
from tests.support.service_rig import Rig, fetch, running_mesh
from tests.support.service_samples import REPORT
from tests.support.waiting import eventually

pytestmark = [pytest.mark.integration, pytest.mark.skipif(not find_mosquitto(), reason="needs mosquitto")]
DEMAND = {"id": "video", "source": "c", "target": "a", "mbps": 2}


def retained_state(port, node):
    return json.loads(subscribe.simple(Topics().desired(node), hostname=LOOPBACK, port=port).payload)


def test_after_kill_9_the_controller_takes_up_its_plan_and_its_orders(tmp_path):
    with mosquitto() as port, (rig := Rig(tmp_path, port)).agents():
        with rig.running():
            plan_id, plan = rig.settled(), rig.get("/api/plan")
            assert rig.post("pause")[0] == rig.post("add-demand", **DEMAND)[0] == 200
        with rig.running():
            assert (rig.settled(), rig.get("/api/plan")) == (plan_id, plan)
            intent = rig.get("/api/status")["intent"]
            assert (intent["paused"], intent["demands"][0]["id"]) == (True, "video")
            rig.process.terminate()
            assert rig.process.wait(30) == 0
    assert "controller stopped" in rig.log


def test_the_controller_outlives_its_broker_and_restores_what_was_retained(tmp_path):
    with Rig(tmp_path, free_port()).running() as rig:
        eventually(lambda: "Connection refused" in rig.fetch("/readyz")[1])
        assert rig.fetch("/readyz")[0] == rig.fetch("/api/plan")[0] == rig.fetch("/api/scenario")[0] == 503
        with mosquitto(rig.broker_port), rig.agents():
            rig.settled()
            before = retained_state(rig.broker_port, "a")
        eventually(lambda: rig.fetch("/readyz")[0] == 503)
        with mosquitto(rig.broker_port):
            assert retained_state(rig.broker_port, "a") == before
            assert rig.fetch("/readyz") == (200, "ok\n")


def test_nothing_is_sent_while_the_store_fails_and_all_goes_on_afterwards(tmp_path):
    with running_mesh(tmp_path) as rig:
        plan_id, before = rig.settled(), retained_state(rig.broker_port, "c")
        with closing(sqlite3.connect(tmp_path / "state" / "meshloom.sqlite")) as intruder:
            intruder.execute("BEGIN IMMEDIATE")
            status, text = rig.post("add-demand", **DEMAND)
            assert (status, "if the store recovers" in text) == (503, True)
            assert "Nothing was changed" in rig.post("pause")[1]
            assert "cannot write the store" in rig.fetch("/readyz")[1]
            assert "cannot write the store" in rig.get("/api/status")["reason"]
            assert (rig.fetch("/healthz")[0], rig.metric("meshloom_store_writable")) == (200, 0)
            assert retained_state(rig.broker_port, "c") == before
        rig.settled(after=plan_id)
        assert retained_state(rig.broker_port, "c")["tables"]["flows"]
        assert rig.log.count("nothing is sent until") == 1


def test_systemd_hears_of_readiness_and_reloads_and_a_bad_file_keeps_the_old_config(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, mosquitto() as port:
        name = f"meshloom-test-{port}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)

        def news():
            while (message := systemd.recv(200).decode()) == "WATCHDOG=1":
                pass
            return message

        def reload():
            rig.process.send_signal(signal.SIGHUP)
            assert news().startswith("RELOADING=1\nMONOTONIC_USEC=")
            assert news() == "READY=1"

        rig = Rig(tmp_path, port, observe_only=True)
        with rig.running(NOTIFY_SOCKET=f"@{name}", WATCHDOG_USEC="20000000"), rig.agents():
            assert (systemd.recv(200), systemd.recv(200)) == (b"READY=1", b"WATCHDOG=1")
            eventually(lambda: rig.get("/api/status")["proposed_plan_id"])
            rig.configure(observe_onyl=False)
            reload()
            assert "observe_onyl" in rig.log
            eventually(lambda: "observe_onyl" in str(rig.get("/api/status")["warnings"]))
            assert (rig.get("/api/status")["mode"], rig.metric("meshloom_config_valid")) == ("observing", 0)
            old_token = rig.token
            (tmp_path / "state" / "token").unlink()
            rig.configure(mqtt={"port": port, "prefix": "other"})
            reload()
            rig.settled()
            eventually(lambda: "mqtt.prefix needs a restart" in str(rig.get("/api/status")["warnings"]))
            assert rig.metric("meshloom_config_valid") == 1
            assert rig.fetch("/api/commands/pause", "POST", Authorization=f"Bearer {old_token}")[0] == 401
            assert rig.post("pause")[0] == 200
            rig.process.terminate()
            assert news() == "STOPPING=1"


def test_bad_messages_from_the_broker_are_counted_and_do_no_harm(tmp_path):
    topics = Topics()
    with mosquitto() as port:
        publish.single(topics.report("ghost"), encode(REPORT), 1, retain=True, hostname=LOOPBACK, port=port)
        with Rig(tmp_path, port).running() as rig, rig.agents():
            rig.settled()
            payloads = [b" " * 1_000_000, b"[" * 100, b'{"v": 2}', *[b"\xff"] * 300]
            publish.multiple([(topics.report("faulty"), each) for each in payloads], LOOPBACK, port)
            for reason in ("retained", "oversized", "too_deep", "version", "malformed", "too_frequent"):
                series = f'meshloom_messages_dropped_total{{reason="{reason}"}}'
                eventually(lambda series=series: rig.metric(series))
            assert rig.metric("meshloom_agents_known") == rig.metric("meshloom_agents_in_sync") == 4
            assert rig.log.count("message dropped") == 6


def test_a_store_or_port_in_use_stops_a_second_controller_with_the_cause(tmp_path):
    with Rig(tmp_path, free_port()).running() as rig:
        for state_dir, cause in (("state", "another controller is using"), ("other", "cannot listen on")):
            rig.configure(state_dir=state_dir)
            command = [sys.executable, "-m", "meshloom", "controller", "--config", rig.config]
            done = subprocess.run(command, capture_output=True, text=True, timeout=90)
            assert (done.returncode, cause in done.stderr, "Traceback" in done.stderr) == (2, True, False)


def test_an_embedded_daemon_serves_extra_routes_and_raises_what_crashed_it(tmp_path):
    async def hello(_):
        return web.Response(text="hello")

    def on_event(event):
        raise RuntimeError(event.kind)

    async def embed(rig):
        async with Daemon(
            load_config(rig.config), on_event=on_event, routes=[web.get("/x", hello)]
        ) as daemon:
            assert await asyncio.to_thread(fetch, daemon.http_port, "/x") == (200, "hello")
            with rig.agents():
                await daemon.wait()

    with mosquitto() as port, pytest.raises(RuntimeError, match="node_online"):
        asyncio.run(embed(Rig(tmp_path, port, http={"port": 0})))
