"""Run the controller under load, and sample it from outside."""

import json
import random
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from meshloom_controller.cli.client import Client, Unavailable
from meshloom_schemas.scenario import Scenario
from meshloom_testbed import generator
from meshloom_testbed.bench.load.stub_agents import StubAgents
from meshloom_testbed.broker import LOOPBACK, free_port, mosquitto

SAMPLE_S = 1.0
"""Between scrapes of /metrics while the controller is busy."""
QUIET_SAMPLE_S = 15.0
"""The same at rest: the interval in the supplied Prometheus config."""
FAULT_S = 60.0
NOTICE_S = 8.0
"""How long after a fault samples stay frequent, so that they catch the repair."""


class TrialError(RuntimeError):
    pass


@dataclass(frozen=True, slots=True)
class Sample:
    at: float
    scrape_s: float
    metrics: dict[str, float]
    controller_cpu_s: float
    baseline_cpu_s: float
    controller_bytes: int
    planner_bytes: int
    reports_sent: int

    def total(self, name: str) -> float:
        return sum(value for series, value in self.metrics.items() if series.partition("{")[0] == name)

    @property
    def solving(self) -> bool:
        return bool(self.metrics["meshloom_solving"])

    @property
    def at_rest(self) -> bool:
        return not self.solving and bool(self.metrics['meshloom_rollout_phase{phase="idle"}'])


@dataclass(frozen=True, slots=True)
class Trial:
    """The samples of one run of the benchmark."""

    start: list[Sample]
    """From the first report until every agent runs the first plan."""
    soak: list[Sample]
    """Empty if that did not happen in time."""


class _Setup:
    """The broker, the controller, the baseline subscriber and the stub agents."""

    def __init__(self, stack: ExitStack, scenario: Scenario, report_s: float) -> None:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="meshloom-load-")))
        port, http_port = stack.enter_context(mosquitto()), free_port()
        config = folder / "controller.json"
        settings = {
            "max_nodes": len(scenario.nodes),
            "log_level": "error",
            "mqtt": {"host": LOOPBACK, "port": port},
            "http": {"host": LOOPBACK, "port": http_port},
            "planning": {"interference": scenario.interference.to_data()},
            "state_dir": "state",
        }
        config.write_text(json.dumps(settings))
        self._client = Client(config, None, None)
        self._controller = stack.enter_context(_python("meshloom", "controller", "--config", str(config)))
        self._baseline = stack.enter_context(_python(f"{__package__}.baseline", str(port)))
        self._wait_until_ready()
        self.agents = stack.enter_context(StubAgents(scenario, port, report_s, sends_traffic=True))

    def sample(self) -> Sample:
        began = time.monotonic()
        text = self._client.text("/metrics")
        now = time.monotonic()
        mesh_wide = re.findall(r"^(meshloom_(?!node_|link_)\S+) (\S+)$", text, re.MULTILINE)
        return Sample(
            at=now,
            scrape_s=now - began,
            metrics={series: float(value) for series, value in mesh_wide},
            controller_cpu_s=sum(self._controller.cpu_times()[:2]),
            baseline_cpu_s=sum(self._baseline.cpu_times()[:2]),
            controller_bytes=self._controller.memory_info().rss,
            planner_bytes=sum(map(_resident, self._controller.children(recursive=True))),
            reports_sent=self.agents.reports_sent,
        )

    def cut_a_used_link(self, rng: random.Random) -> None:
        if routes := self._client.get("/api/plan")["routes"]:
            self.agents.cut(*rng.choice(routes)["nodes"][:2])

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline and self._controller.poll() is None:
            with suppress(Unavailable):
                if self._client.get("/api/status")["ready"]:
                    return
            time.sleep(0.2)
        raise TrialError("the controller did not start")


def run(agents: int, report_s: float, soak_s: float, patience_s: float, tell: Callable[[str], None]) -> Trial:
    with ExitStack() as stack:
        setup = _Setup(stack, generator.city(agents), report_s)
        start = [setup.sample()]
        while not (start[-1].at_rest and start[-1].metrics["meshloom_agents_in_sync"] == agents):
            if start[-1].at - start[0].at > patience_s:
                return Trial(start, [])
            time.sleep(SAMPLE_S)
            start.append(setup.sample())
            tell(_progress("start", start))
        return Trial(start, _soak(setup, soak_s, tell))


def _soak(setup: _Setup, seconds: float, tell: Callable[[str], None]) -> list[Sample]:
    rng, samples = random.Random(0), [setup.sample()]
    fault_at, end = samples[0].at + QUIET_SAMPLE_S, samples[0].at + seconds
    watch_until = 0.0
    while (now := time.monotonic()) < end:
        if now >= fault_at:
            setup.cut_a_used_link(rng)
            fault_at, watch_until = fault_at + FAULT_S, now + NOTICE_S
        is_quiet = samples[-1].at_rest and now > watch_until
        time.sleep(min(end - now, QUIET_SAMPLE_S if is_quiet else SAMPLE_S))
        samples.append(setup.sample())
        tell(_progress("soak", samples))
    return samples


def _progress(stage: str, samples: list[Sample]) -> str:
    last = samples[-1]
    online, in_sync = (last.metrics[f"meshloom_agents_{state}"] for state in ("online", "in_sync"))
    doing = "solving" if last.solving else "at rest" if last.at_rest else "rolling out"
    return (
        f"{stage} {last.at - samples[0].at:4.0f} s: {online:.0f} online, {in_sync:.0f} in sync, {doing}, "
        f"{last.controller_bytes >> 20} MiB, /metrics in {last.scrape_s:.2f} s"
    )


def _resident(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.NoSuchProcess:
        return 0


@contextmanager
def _python(module: str, *arguments: str) -> Iterator[psutil.Popen]:
    process = psutil.Popen([sys.executable, "-m", module, *arguments], process_group=0)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            process.terminate()
            try:
                process.wait(15)
            except (subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.kill()
