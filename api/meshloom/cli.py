"""The `meshloom` command: the subcommands of the controller and the testbed, put together."""

import io
import os
import sys
from typing import Annotated

import typer

from meshloom._simulating import simulate
from meshloom._zipapp import zipapp
from meshloom_controller.cli import controller, exporting, importing, inspecting, plan, provisioning, steering
from meshloom_schemas.errors import InputError
from meshloom_testbed.bench import cli as bench
from meshloom_testbed.demo.cli import demo
from meshloom_testbed.emulation import cli as testbed

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command("import")(importing.import_topology)
app.add_typer(exporting.export, name="export")
app.command()(exporting.schema)
app.command()(demo)
app.command()(plan.plan)
app.command()(plan.check)
app.command()(simulate)
app.command()(controller.controller)
app.command()(zipapp)
app.add_typer(provisioning.app)
app.add_typer(inspecting.app)
app.add_typer(steering.app)
app.add_typer(bench.app, name="bench")
app.add_typer(testbed.app, name="testbed")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"meshloom {version('meshloom')}")
        raise typer.Exit


@app.callback()
def meshloom(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan and run routes and channels for a multi-radio wireless mesh."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Ids may hold letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="meshloom")
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except InputError as error:
        print(f"meshloom: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        # Python would otherwise fail again at exit, on output that is still buffered.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        if not isinstance(error, BrokenPipeError):
            place = f"{error.filename}: " if error.filename else ""
            print(f"meshloom: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)
