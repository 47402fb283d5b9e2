"""`meshloom export` and `meshloom schema`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from meshloom_schemas.errors import InputError

export = Typer(no_args_is_help=True, help="Print a plan in another tool's format.")


@export.command()
def uci(
    scenario_file: Annotated[Path, Argument(metavar="SCENARIO")],
    plan_file: Annotated[Path, Argument(metavar="PLAN")],
    node: Annotated[str | None, Option(help="Print only this node's settings.")] = None,
    device: Annotated[
        list[str] | None,
        Option(
            metavar="RADIO=SECTION", help="A radio's wifi-device section, as in mesh0=radio1. Repeatable."
        ),
    ] = None,
    live: Annotated[bool, Option("--live", help="The plan was made with --live.")] = False,
) -> None:
    """Print a shell script that saves the plan's channels as OpenWrt UCI settings."""
    from meshloom_controller.exporters.uci import uci_script
    from meshloom_controller.planning.model.network import Network
    from meshloom_controller.planning.model.verify import verify
    from meshloom_schemas.files import load
    from meshloom_schemas.plan import Plan
    from meshloom_schemas.scenario import Scenario

    if any("=" not in pair for pair in device or ()):
        raise InputError("--device: write RADIO=SECTION, as in mesh0=radio1")
    scenario, plan = load(Scenario, scenario_file), load(Plan, plan_file)
    scenario = scenario.with_live_defaults() if live else scenario
    if faults := verify(Network(scenario), plan).faults:
        raise InputError(f"{plan_file}: the plan does not fit {scenario_file}: {faults[0]}")
    if not plan.radios:
        raise InputError(f"{plan_file}: the plan gives no radio a channel")
    devices = {radio: section for radio, _, section in (pair.rpartition("=") for pair in device or ())}
    sys.stdout.buffer.write(uci_script(scenario, plan, devices, node).encode())
    if not scenario.keep_connected:
        print(
            "The scenario does not set keep_connected, so these channels may split the mesh.", file=sys.stderr
        )


def schema(
    name: Annotated[
        str | None, Argument(help="scenario, plan, config, or a wire message. Without it, list the names.")
    ] = None,
    write: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write to FOLDER/NAME.json; all if no name.")
    ] = None,
) -> None:
    """Print the JSON Schema of a file format or wire message."""
    from meshloom_schemas.json_schema import FORMATS, schema_text

    if name is not None and name not in FORMATS:
        raise InputError(f"there is no schema {name!r}; the names are {', '.join(FORMATS)}")
    if write is None:
        print(schema_text(name) if name else "\n".join(FORMATS) + "\n", end="")
        return
    try:
        write.mkdir(parents=True, exist_ok=True)
        for each in [name] if name else FORMATS:
            (write / f"{each}.json").write_text(schema_text(each), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write: {error.strerror}") from None
