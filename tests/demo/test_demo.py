import asyncio
import json
import re
import signal
import subprocess
import time
import urllib.error
import urllib.request

import psutil
import pytest

from meshloom_agent.settings import Timing
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.service.daemon import Daemon
from meshloom_controller.service.tasks import end
from meshloom_schemas.config import HttpConfig, MqttConfig, TimingConfig
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.broker import mosquitto
from meshloom_testbed.generator import lab
from meshloom_testbed.simulated.fleet import Fleet
from meshloom_testbed.simulated.mesh import SimulatedMesh, controller_config
from tests.support.demo import DEMO, fetch, running_demo, until
from tests.support.worlds import mesh

pytestmark = pytest.mark.integration


def test_the_default_demo_shows_a_link_fail_and_heal_and_then_ends():
    done = subprocess.run(DEMO, capture_output=True, text=True, check=True)
    story = (
        r"All 20 agents.*Cutting the link.*\(lost\).*is down.*All 20 agents.*\(delivered\).*is up.*20 of 20"
    )
    assert re.search(story, done.stdout, re.DOTALL), done.stdout
    assert all(a == b for a, b in re.findall(r"(\d+) of (\d+) arrive", done.stdout))
    assert done.stderr == ""


def test_a_file_runs_on_the_embedded_broker_and_nothing_is_left_after_ctrl_c(tmp_path):
    data = json.dumps(mesh("abc", "ac", demands=[("ac", 2)]).to_data())
    path = tmp_path / "odd names.json"
    path.write_text(data.replace('"a"', '"Dach/Süd #1+"').replace('"b"', '"007"'))
    with running_demo(str(path), "--embedded-broker") as (process, port):
        until(lambda: "meshloom_agents_in_sync 3\n" in fetch(port, "/metrics"), process)
        scenario = Scenario.model_validate_json(fetch(port, "/api/scenario"))
        assert verify(Network(scenario), Plan.model_validate_json(fetch(port, "/api/plan"))).faults == []

        cut = {"source": "c", "target": "Dach/Süd #1+", "cut": True}
        with pytest.raises(urllib.error.HTTPError, match="401"):
            fetch(port, "/api/demo/link", cut)
        fetch(port, "/api/demo/link", cut, json.loads(fetch(port, "/api/demo"))["token"])
        until(lambda: "007" in json.loads(fetch(port, "/api/plan"))["routes"][0]["nodes"], process)

        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        assert psutil.wait_procs(children, timeout=10)[1] == []


def test_a_packet_for_every_route_walks_through_the_tables_that_the_agents_got_over_mqtt(tmp_path):
    scenario = lab(15, 8, channels=4, mbps=(2, 6), seed=2)
    routers = SimulatedMesh(scenario, time.monotonic, Timing(report_s=1, dead_after_s=4))

    async def converge(port):
        config = controller_config(scenario)
        settings = {
            "state_dir": tmp_path,
            "mqtt": MqttConfig(port=port),
            "http": HttpConfig(port=0),
            "timing": TimingConfig(settle_s=1, missed_reports=20),
            "planning": config.planning.model_copy(update={"time_limit_s": 1}),
        }
        async with Daemon(config.model_copy(update=settings)) as daemon, asyncio.timeout(200):
            fleet = asyncio.create_task(Fleet(routers, port).run())
            while sum(node.in_sync for node in daemon.core.view(time.monotonic()).nodes) < 15:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            await end(fleet)
            return daemon.core.running.plan

    with mosquitto() as port:
        plan = asyncio.run(converge(port))

    assert plan.channels_used > 1
    pairs = {(route.nodes[0], route.nodes[-1]) for route in plan.routes}
    walked = {(walk.fate, walk.nodes, walk.channels) for pair in pairs for walk in routers.walks(*pair)}
    assert walked == {("delivered", route.nodes, route.channels) for route in plan.routes}


def test_a_demo_that_is_killed_leaves_no_broker_behind():
    with running_demo() as (process, port):
        until(lambda: fetch(port, "/healthz"), process)
        children = psutil.Process(process.pid).children()
        assert "mosquitto" in [child.name() for child in children]
        process.kill()
        _, left = psutil.wait_procs(children, timeout=10)
        assert [child for child in left if child.status() != psutil.STATUS_ZOMBIE] == []
