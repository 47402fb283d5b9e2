"""`meshloom controller`."""

from typing import Annotated

import typer

from meshloom_controller.cli.local import Config, say


def controller(
    config: Config,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the config and the files that it names.")
    ] = False,
    take_over: Annotated[
        bool,
        typer.Option(
            "--take-over", help="At the start, take the mesh from a controller that has another store."
        ),
    ] = False,
) -> None:
    """Run the controller until SIGTERM. SIGHUP reloads its config."""
    if check:
        from meshloom_controller.service.settings import check_secrets, load_config

        check_secrets(load_config(config))
        say(f"{config}: valid")
        return
    import asyncio

    from meshloom_controller.service.process import run

    asyncio.run(run(config, take_over=take_over))
