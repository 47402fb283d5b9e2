"""A controller process on a real mosquitto, with light agents."""

import json
import os
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection

from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.load.stub_agents import StubAgents
from meshloom_testbed.broker import LOOPBACK, free_port, mosquitto
from tests.support.waiting import eventually

ODD = '[bold]Süd "2"'
SQUARE = Scenario.model_validate(
    {
        "channels": [36, 40, 44],
        "nodes": [{"id": name, "radios": 2} for name in ("a", "b", "c", ODD)],
        "links": [
            {"source": a, "target": b, "mbps": mbps}
            for a, b, mbps in (("a", "b", 50), ("b", "c", 50), ("a", ODD, 20), (ODD, "c", 20))
        ],
        "demands": [{"id": "d", "source": "a", "target": "c", "mbps": 1}],
    }
)
QUICK = {
    "planning": {"time_limit_s": 1},
    "timing": {"settle_s": 0.3, "retune_after_s": 0.2, "missed_reports": 20},
}


def fetch(port, path, method="GET", body=None, **headers):
    """Return status and text. The status is 0 while nothing listens."""
    with closing(HTTPConnection(LOOPBACK, port, timeout=30)) as connection:
        try:
            connection.request(method, path, body, headers)
        except ConnectionRefusedError:
            return 0, ""
        response = connection.getresponse()
        return response.status, response.read().decode()


class Rig:
    def __init__(self, folder, broker_port, **settings):
        self.folder, self.broker_port, self.port = folder, broker_port, free_port()
        self.config = folder / "controller.json"
        self.configure(**settings)

    def configure(self, **settings):
        addresses = {"mqtt": {"port": self.broker_port}, "http": {"port": self.port}, "state_dir": "state"}
        self.config.write_text(json.dumps(QUICK | addresses | settings))

    @contextmanager
    def running(self, **environment):
        command = [sys.executable, "-m", "meshloom", "controller", "--config", self.config]
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | environment)
        try:
            eventually(lambda: self.process.poll() is not None or self.fetch("/healthz")[0] == 200)
            assert self.process.poll() is None
            yield self
        finally:
            self.process.kill()
            self.process.wait()
            print(self.log)

    def agents(self):
        return StubAgents(SQUARE, self.broker_port, report_s=0.5)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    @property
    def token(self):
        return (self.folder / "state" / "token").read_text().strip()

    def fetch(self, *arguments, **headers):
        return fetch(self.port, *arguments, **headers)

    def get(self, path):
        status, text = self.fetch(path)
        assert status == 200, text
        return json.loads(text)

    def post(self, name, **body):
        path = f"/api/commands/{name}"
        return self.fetch(path, "POST", json.dumps(body), Authorization=f"Bearer {self.token}")

    def metric(self, series):
        samples = dict(line.rsplit(" ", 1) for line in self.fetch("/metrics")[1].splitlines())
        return float(samples[series])

    def settled(self, after=0):
        """Wait until all agents run a plan newer than `after`, and return its id."""

        def plan_in_sync():
            status = self.get("/api/status")
            done = status["counts"]["in_sync"] == len(SQUARE.nodes) and not status["solving"]
            return done and status["plan_id"] > after and status["plan_id"]

        return eventually(plan_in_sync)


@contextmanager
def running_mesh(folder, **settings):
    with mosquitto() as port, Rig(folder, port, **settings).running() as rig, rig.agents():
        yield rig
