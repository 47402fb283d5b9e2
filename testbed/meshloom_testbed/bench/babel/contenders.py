"""Bring a scenario up under babeld or under Meshloom, ready for traffic."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial

from meshloom_agent.settings import Timing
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
    scenario: Scenario, control: Control = "management", *, beside_babeld: bool = False
) -> Iterator[Testbed]:
    agent = {"routing_daemon": "babeld"} if beside_babeld else {}
    with Testbed.up(scenario, control=control, agent=agent) as testbed, ExitStack() as daemons:
        for site in Inventory(scenario, Options()).sites if beside_babeld else ():
            radios = dict.fromkeys(_channels(site, spread=False), "interfering")
            daemons.enter_context(testbed.spawn(site.id, _command(site, radios)))
        testbed.wait_until_in_sync(PATIENCE_S)
        if beside_babeld:
            time.sleep(LEARNING_S)
        _wait_for_routes(testbed, scenario)
        yield testbed


@contextmanager
def babeld(scenario: Scenario, *, spread: bool) -> Iterator[Testbed]:
    """Put radio N on the Nth channel everywhere if `spread`, or else every radio on the first."""
    sites = Inventory(scenario, Options()).sites
    with Testbed.up(scenario, control="none") as testbed, ExitStack() as daemons:
        for site in sites:
            channels = _channels(site, spread)
            for radio, channel in channels.items():
                testbed.tune(site.id, radio, channel)
            daemons.enter_context(testbed.spawn(site.id, _command(site, channels)))
        time.sleep(RETUNE_S + LEARNING_S)
        _wait_for_routes(testbed, scenario)
        yield testbed


def _channels(site: Site, spread: bool) -> dict[str, int]:
    radios = [port for port in site.ports if port.role == "radio"]
    return {
        port.name: port.channels[n % len(port.channels) if spread else 0] for n, port in enumerate(radios)
    }


def _command(site: Site, channels: Mapping[str, int | str]) -> list[str]:
    statements = [
        # Prefer routes that change channel from hop to hop.
        "diversity true",
        # Changes are sent at once, so full dumps can keep their usual period and spare the air.
        f"default hello-interval {HELLO_S} update-interval 16",
        *(f"interface {radio} type wireless channel {channel}" for radio, channel in channels.items()),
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
