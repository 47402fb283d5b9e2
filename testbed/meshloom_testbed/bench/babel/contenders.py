"""Bring a scenario up under babeld or under Meshloom, ready for traffic."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path

from meshloom_agent.settings import Timing
from meshloom_schemas.config import TimingConfig
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.emulation.errors import TestbedError
from meshloom_testbed.emulation.inventory import Inventory, Site
from meshloom_testbed.emulation.medium import RETUNE_S
from meshloom_testbed.emulation.options import Control, Options
from meshloom_testbed.emulation.testbed import Testbed

HELLO_S = Timing().probe_s
"""As often as Meshloom probes. With its default of 4 s, babeld would lose on recovery by that alone."""
LEARNING_S = 20 * HELLO_S
"""babeld rates a link by its last 16 hellos."""
PATIENCE_S = 120


@contextmanager
def meshloom(
    scenario: Scenario,
    control: Control = "management",
    *,
    beside_babeld: bool = False,
    logs: Path | None = None,
) -> Iterator[Testbed]:
    agent = {"routing_daemon": "babeld"} if beside_babeld else {}
    with Testbed.up(scenario, control=control, agent=agent, logs=logs) as testbed, ExitStack() as daemons:
        if beside_babeld:
            daemons.enter_context(running_babeld(testbed, scenario))
        testbed.wait_until_in_sync(PATIENCE_S)
        if beside_babeld:
            time.sleep(LEARNING_S)
        _wait_for_routes(testbed, scenario)
        yield testbed


@contextmanager
def babeld(scenario: Scenario, *, spread: bool) -> Iterator[Testbed]:
    with Testbed.up(scenario, control="none") as testbed, under_babeld(testbed, scenario, spread=spread):
        yield testbed


@contextmanager
def under_babeld(testbed: Testbed, scenario: Scenario, *, spread: bool) -> Iterator[None]:
    """Tune the radios by hand, and wait until babeld routes all demands."""
    channels = fixed_channels(scenario, spread=spread)
    for node, radios in channels.items():
        for radio, channel in radios.items():
            testbed.tune(node, radio, channel)
    has_agents = testbed.status().control != "none"
    with running_babeld(testbed, scenario, None if has_agents else channels):
        time.sleep(RETUNE_S + LEARNING_S)
        _wait_for_routes(testbed, scenario)
        yield


@contextmanager
def running_babeld(
    testbed: Testbed, scenario: Scenario, channels: Mapping[str, Mapping[str, int]] | None = None
) -> Iterator[None]:
    """Without `channels`, babeld is not told where the radios are, since Meshloom moves them."""
    with ExitStack() as daemons:
        for site in Inventory(scenario, Options()).sites:
            daemons.enter_context(
                testbed.spawn(site.id, _command(site, channels[site.id] if channels else {}))
            )
        yield


def fixed_channels(scenario: Scenario, *, spread: bool) -> dict[str, dict[str, int]]:
    """Put radio N on the Nth channel everywhere if `spread`, or else every radio on the first."""
    return {site.id: _channels(site, spread) for site in Inventory(scenario, Options()).sites}


def wait_for_rest(testbed: Testbed) -> None:
    """A link that returns is planned with once nothing has changed for `settle_s`."""
    time.sleep(TimingConfig().settle_s + 1)
    testbed.wait_until_in_sync(PATIENCE_S)


def _channels(site: Site, spread: bool) -> dict[str, int]:
    radios = [port for port in site.ports if port.role == "radio"]
    return {
        port.name: port.channels[n % len(port.channels) if spread else 0] for n, port in enumerate(radios)
    }


def _command(site: Site, channels: Mapping[str, int]) -> list[str]:
    statements = [
        # Keep update-interval at its default of four hellos. At 16 s, routes took up to 78 s to return.
        f"default hello-interval {HELLO_S}",
        "smoothing-half-life 0",
        # Prefer routes that change channel from hop to hop.
        *(["diversity true"] if channels else []),
        *(
            f"interface {port.name} type wireless" + (f" channel {channels[port.name]}" if channels else "")
            for port in site.ports
            if port.role == "radio"
        ),
        *(f"interface {port.name} type wired" for port in site.ports if port.role == "wired"),
        "redistribute local deny",
        "redistribute ip 10.0.0.0/8 eq 24 allow",
    ]
    files = [
        "-c",
        "/dev/null",
        "-I",
        "",
        "-S",
        f"/run/babeld{site.index}",
        "-L",
        f"/run/babeld{site.index}.log",
    ]
    return ["babeld", *files, *(word for statement in statements for word in ("-C", statement))]


def _wait_for_routes(testbed: Testbed, scenario: Scenario) -> None:
    deadline = time.monotonic() + PATIENCE_S
    for demand in scenario.demands:
        ping = ["ping", "-c1", "-W1", testbed.address(demand.target, host=True)]
        while testbed.exec(demand.source, ping, host=True).returncode:
            if time.monotonic() > deadline:
                raise TestbedError(f"no route from {demand.source!r} to {demand.target!r} in {PATIENCE_S} s")
            time.sleep(0.5)


BASELINES = ("babeld, one channel", "babeld, channel N")
MESHLOOM = "Meshloom"
CONTENDERS: dict[str, Callable[[Scenario], AbstractContextManager[Testbed]]] = {
    BASELINES[0]: partial(babeld, spread=False),
    BASELINES[1]: partial(babeld, spread=True),
    MESHLOOM: meshloom,
}
