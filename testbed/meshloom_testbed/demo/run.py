"""Putting the demo's parts together."""

import asyncio
import resource
import signal
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from meshloom_agent.settings import Timing
from meshloom_controller.service.daemon import Daemon
from meshloom_controller.service.logs import configure_logging
from meshloom_controller.service.settings import token_path
from meshloom_controller.service.tasks import end
from meshloom_controller.solving.kernel_cache import kernel_is_cached, warm_up
from meshloom_schemas.config import ControllerConfig, HttpConfig, MqttConfig, TimingConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_NODES
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.broker import find_mosquitto, mosquitto
from meshloom_testbed.demo.embedded_broker import embedded_broker
from meshloom_testbed.demo.link_control import LinkControl
from meshloom_testbed.demo.progress import ProgressPrinter
from meshloom_testbed.simulated.fleet import Fleet
from meshloom_testbed.simulated.mesh import USUAL_CHANNELS, USUAL_RADIOS, SimulatedMesh, controller_config

NODES_AT_FULL_SPEED = 100
"""All agents share one processor here, so a larger mesh gets slower timers."""


@dataclass(frozen=True, slots=True)
class DemoOptions:
    scenario: Scenario
    http_port: int
    duration_s: float | None
    fail_link: bool
    stay: bool
    """Keep running after the scripted steps."""
    embedded: bool


def run(options: DemoOptions) -> None:
    scenario = options.scenario
    if not scenario.nodes:
        raise InputError("the scenario has no nodes")
    slowdown = max(1.0, len(scenario.nodes) / NODES_AT_FULL_SPEED)
    timing = Timing(report_s=min(3.0 * slowdown, 10.0), probe_s=0.5 * slowdown, dead_after_s=2.5 * slowdown)
    mesh = SimulatedMesh(scenario, time.monotonic, timing)
    if not kernel_is_cached():
        print("Compiling the planner's search kernel. This takes up to a minute, once.", flush=True)
        warm_up()
    _allow_open_files(4 * len(scenario.nodes) + 256)
    # ProgressPrinter shows the controller's events, so only errors are logged.
    configure_logging("error", "text")
    embedded = options.embedded or not find_mosquitto()
    with ExitStack() as stack:
        port = stack.enter_context(embedded_broker() if embedded else mosquitto())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="meshloom-demo-")))
        settings = {
            "state_dir": folder,
            "max_nodes": MAX_NODES,
            "mqtt": MqttConfig(port=port),
            "http": HttpConfig(port=options.http_port),
            "timing": TimingConfig(settle_s=2.0 * slowdown, step_timeout_s=20.0 * slowdown),
        }
        config = controller_config(scenario).model_copy(update=settings)
        asyncio.run(_run_services(options, mesh, config, "the embedded broker" if embedded else "mosquitto"))


async def _run_services(
    options: DemoOptions, mesh: SimulatedMesh, config: ControllerConfig, broker: str
) -> None:
    progress = ProgressPrinter(mesh)
    links = LinkControl(mesh.air, progress.say)
    daemon = Daemon(config, on_event=progress.on_event, routes=links.routes())
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, daemon.stop)
    if options.duration_s is not None:
        loop.call_later(options.duration_s, daemon.stop)
    async with daemon:
        progress.say(
            f"Started {broker} on port {config.mqtt.port}, the controller, and {len(mesh.routers)} agents."
        )
        progress.say(f"The live map is at {daemon.url}/")
        for note in _differences_from_file(options.scenario):
            progress.say(note)
        parts = [
            asyncio.create_task(Fleet(mesh, config.mqtt.port).run(), name="fleet"),
            asyncio.create_task(_run_steps(options, daemon, progress, links), name="steps"),
        ]
        for part in parts:
            part.add_done_callback(lambda _: daemon.stop())
        await daemon.wait()
        view = daemon.core.view(time.monotonic())
        # Before anything is printed, which fails if the reader has gone.
        await end(*parts)
        progress.say(
            f"Stopping with {sum(node.in_sync for node in view.nodes)} of {len(mesh.routers)} agents in sync."
        )


async def _run_steps(
    options: DemoOptions, daemon: Daemon, progress: ProgressPrinter, links: LinkControl
) -> None:
    running = await progress.until_in_sync(daemon.core)
    if options.fail_link:
        await progress.fail_and_heal(daemon.core, links, running)
    if not options.stay:
        return
    progress.say("Click a link on the map to cut or restore it. Ctrl-C stops the demo.")
    progress.say(f"  Commands: meshloom status --url {daemon.url}")
    progress.say(f"  Those that change something also need --token-file {token_path(daemon.config)}")
    while True:
        await progress.until_in_sync(daemon.core)


def _differences_from_file(scenario: Scenario) -> list[str]:
    """Say where a live mesh cannot follow the file."""
    notes = []
    if scenario.model == "exclusive" or any(demand.paths for demand in scenario.demands):
        notes.append("A live mesh has no exclusive model, and finds its own paths.")
    if scenario.channels is None or any(node.radios is None for node in scenario.nodes):
        notes.append(
            f"Where the file sets no limit: {USUAL_RADIOS} radios and {len(USUAL_CHANNELS)} channels."
        )
    return notes


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
