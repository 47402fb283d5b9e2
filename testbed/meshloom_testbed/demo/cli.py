"""`meshloom demo`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def demo(
    file: Annotated[Path | None, typer.Argument(help="A scenario. By default, a mesh of 20 routers.")] = None,
    http_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="P", help="For the map and the API; by default a free one."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(min=0, metavar="S", help="Stop after this many seconds.")
    ] = None,
    fail_link: Annotated[
        bool | None,
        typer.Option(
            "--fail-link/--no-fail-link", help="Cut a busy link and restore it. On unless a file is given."
        ),
    ] = None,
    embedded_broker: Annotated[
        bool, typer.Option("--embedded-broker", help="Use the embedded broker even if mosquitto is there.")
    ] = False,
) -> None:
    """Run a broker, the controller and one simulated agent for each node, without root."""
    from meshloom_schemas.files import load
    from meshloom_schemas.scenario import Scenario
    from meshloom_testbed.demo.run import DemoOptions, run
    from meshloom_testbed.generator import lab

    scenario = load(Scenario, file) if file else lab(20, 8, mbps=(0.5, 1.5), seed=3)
    # Without a terminal, a file, a port or a duration, the demo exits after its scripted steps.
    stay = sys.stdout.isatty() or any(given is not None for given in (file, http_port, duration))
    run(
        DemoOptions(
            scenario,
            http_port or 0,
            duration,
            file is None if fail_link is None else fail_link,
            stay,
            embedded_broker,
        )
    )
